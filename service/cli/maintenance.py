"""`forewarn maintenance`: what the work orders add up to."""

from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from service.cli import options
from service.cli.file_flags import reads_files
from service.cli.terminal import console, give, plain_table, print_table, progress_bar

if TYPE_CHECKING:
    from service.files.layout import Layout
    from service.library.maintenance import Maintenance

_MOST_ASSETS, _MOST_MODES = 30, 12


@reads_files
def maintenance(
    layout: "Layout",
    files: options.Files,
    config: options.ConfigFile = None,
    price: Annotated[
        str | None, Option(metavar="COST", help="Of a new machine: say at what age each should be replaced.")
    ] = None,
    by: Annotated[
        str | None,
        Option(
            metavar="mode|component|text",
            help="What to group orders by.  [default: the first that most have]",
        ),
    ] = None,
    rank: Annotated[Literal["cost", "downtime", "failures"], Option(help="What to rank by.")] = "cost",
    currency: Annotated[
        str | None, Option(metavar="CODE", help="Of several, the one to rank by.  [default: the commonest]")
    ] = None,
    as_json: options.AsJson = False,
    report: options.Report = None,
) -> None:
    """Rank assets and failure modes by cost, downtime and failures, and forecast the next quarter."""
    from service.config.load import load_config
    from service.library import maintenance as library
    from service.maintenance.review import Question

    question = Question.parse(price, by, rank, currency)
    found = library.maintenance(files, layout, load_config(config), question, progress_bar)
    give(found, report, None if as_json else _print)


def _print(found: "Maintenance") -> None:
    from service.maintenance.telling import asset_cells, mode_cells, table_of

    out, card = console(), found._card
    out.print("\n".join(found.lines()), end="\n\n")
    assets = [asset_cells(row, card.currency) for row in card.assets[:_MOST_ASSETS]]
    modes = [mode_cells(row, card) for row in card.modes[:_MOST_MODES]]
    for rows, total in ((assets, len(card.assets)), (modes, len(card.modes))):
        if table := table_of(rows):
            print_table(plain_table(table[0], table[1:]))
        if total > len(rows):
            out.print(f"And {total - len(rows):,} more (--json lists all).", end="\n\n")
