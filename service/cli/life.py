"""`forewarn life`: how long parts last, when to replace them, and how many to stock."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from service.cli import options
from service.cli.file_flags import reads_files
from service.cli.terminal import console, give, plain_table, print_table, progress_bar

if TYPE_CHECKING:
    from service.files.layout import Layout
    from service.library.life import LifeAnalysis

Typed = str | None
_MOST_LISTED = 30


@reads_files
def life(
    layout: "Layout",
    files: options.Files,
    config: options.ConfigFile = None,
    by: Annotated[
        Typed,
        Option(
            metavar="COLUMN",
            help="Fit each of its values apart; or none. For a log: component, mode or text.",
        ),
    ] = None,
    planned_cost: Annotated[
        Typed, Option(metavar="COST", help="Of replacing a part before it fails.")
    ] = None,
    failure_cost: Annotated[
        Typed, Option(metavar="COST", help="Of a failure, with the part and the stop.")
    ] = None,
    horizon: Annotated[
        Typed,
        Option(metavar="SPAN", help="Forecast the failures within this: 1y, or a number in the ages' unit."),
    ] = None,
    lead_time: Annotated[Typed, Option(metavar="SPAN", help="Of a spare: say how many to stock.")] = None,
    service_level: Annotated[
        Typed, Option(metavar="CHANCE", help="That the stock lasts for a lead time.  [default: 95%]")
    ] = None,
    shape: Annotated[
        Typed, Option(metavar="NUMBER", help="Assume this Weibull shape, as few failures need.")
    ] = None,
    confidence: Annotated[Typed, Option(metavar="CHANCE", help="Of every range.  [default: 90%]")] = None,
    as_of: Annotated[
        Typed,
        Option(metavar="DATE", help="Until when units with no removal date have run.  [default: the latest]"),
    ] = None,
    as_json: options.AsJson = False,
    report: options.Report = None,
) -> None:
    """Fit parts' lives, from a life table or work orders, and say when to replace them and how many to stock."""
    from service.config.load import load_config
    from service.library import life as library
    from service.library.reading import parse_as_of
    from service.parts.card import Question

    question = Question.parse(
        by, planned_cost, failure_cost, horizon, lead_time, service_level, shape, confidence
    )
    found = library.life(files, layout, load_config(config), question, parse_as_of(as_of), progress_bar)
    give(found, report, None if as_json else _print)


def _print(found: "LifeAnalysis") -> None:
    from service.maintenance.telling import table_of
    from service.parts.telling import fit_cells, mode_rows

    out, fits = console(), found.fits[:_MOST_LISTED]
    out.print("\n\n".join(found.lines()), end="\n\n")
    modes = [each for row in fits for each in mode_rows(row, found._unit)]
    for table in filter(None, map(table_of, ([fit_cells(row, found._unit) for row in fits], modes))):
        print_table(plain_table(table[0], table[1:]))
    if len(found.fits) > _MOST_LISTED:
        out.print(f"And {len(found.fits) - _MOST_LISTED:,} more (--json lists all).")
