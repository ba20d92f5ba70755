"""`forewarn backtest`: hold the alarms against the failures that really happened."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from service.cli import options
from service.cli.file_flags import reads_files
from service.cli.terminal import console, give, plain_table, print_table, progress_bar

if TYPE_CHECKING:
    from service.files.layout import Layout
    from service.library.backtest import Backtest

_MOST_LISTED = 1000


@reads_files
def backtest(
    layout: "Layout",
    files: options.Files,
    config: options.ConfigFile = None,
    window: Annotated[
        str | None,
        Option(
            metavar="SPAN",
            help="A message counts if it came this long before a failure, or less: 45d, or a usage."
            "  [default: 60d; on usage, half the median life]",
        ),
    ] = None,
    notice: Annotated[
        str | None, Option(metavar="SPAN", help="And at least this long before it.  [default: 0]")
    ] = None,
    failure_cost: Annotated[
        float | None, Option(metavar="AMOUNT", help="What a failure costs.  [default: as in the log]")
    ] = None,
    inspection_cost: Annotated[
        float | None,
        Option(metavar="AMOUNT", help="What it costs to look into a case. Gives the money saved."),
    ] = None,
    no_rivals: Annotated[bool, Option("--no-rivals", help="Leave out the threshold, EWMA and PCA.")] = False,
    as_json: options.AsJson = False,
    report: options.Report = None,
) -> None:
    """Replay readings, and say which failures were caught, how early, and how many cases were needless."""
    from service.backtest.terms import Question
    from service.cli.analysis_output import raise_refusals
    from service.config.load import load_config
    from service.library import backtest as library

    question = Question.parse(window, notice, failure_cost, inspection_cost)
    found = library.backtest(files, layout, load_config(config), question, not no_rivals, progress_bar)
    give(found, report, None if as_json else _print)
    raise_refusals(found.refusals)


def _print(found: "Backtest") -> None:
    from service.backtest import card

    out, (verdict, *sentences) = console(), found.lines()
    out.print("\n".join([verdict, *found.inspection.lines()]), end="\n\n")
    headings, *rows = (list(map(found._in_unit, row)) for row in card.failures_table(found._card))
    print_table(plain_table([">" * (name == "Lead") + name for name in headings], rows[:_MOST_LISTED]))
    if len(rows) > _MOST_LISTED:
        out.print(f"And {len(rows) - _MOST_LISTED:,} more (--json lists all).", end="\n\n")
    # With a column for each method, it fits a narrow terminal.
    (_, *methods), *rows = (
        list(map(found._in_unit, row)) for row in zip(*card.methods_table(found._card), strict=True)
    )
    print_table(plain_table(["Method", *(f">{name}" for name in methods)], rows))
    out.print("\n".join(sentences))
