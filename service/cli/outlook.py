"""`forewarn outlook`: which machines will not last."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from service.cli import options
from service.cli.file_flags import reads_files
from service.cli.terminal import console, give, plain_table, print_table, progress_bar

if TYPE_CHECKING:
    from service.files.layout import Layout
    from service.library.outlook import Outlook

_MOST_LISTED = 1000


@reads_files
def outlook(
    layout: "Layout",
    files: options.Files,
    config: options.ConfigFile = None,
    horizon: Annotated[
        str | None,
        Option(
            metavar="SPAN",
            help="Give the chance of failing within this: 60d, a date, or a usage.  [default: each machine's own]",
        ),
    ] = None,
    as_json: options.AsJson = False,
    report: options.Report = None,
) -> None:
    """Say how long each machine has left, as learnt from the readings and failures of its class."""
    from service.config.load import load_config
    from service.library import outlook as library
    from service.outlook.telling import parse_horizon

    found = library.outlook(files, layout, load_config(config), parse_horizon(horizon), progress_bar)
    give(found, report, None if as_json else _print)


def _print(found: "Outlook") -> None:
    from service.outlook.telling import percent

    out, (first, *classes) = console(), found.lines()
    out.print("\n".join([first, *found.inspection.lines()]), end="\n\n")
    if rows := found.machines[:_MOST_LISTED]:
        cells = ((row.asset, "" if row.chance is None else percent(row.chance), row.summary) for row in rows)
        print_table(plain_table(("Machine", ">Chance", "Outlook"), cells))
    if len(found.machines) > _MOST_LISTED:
        out.print(f"And {len(found.machines) - _MOST_LISTED:,} more (--json lists all).", end="\n\n")
    out.print("\n".join(classes))
