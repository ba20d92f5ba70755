"""forewarn fleet"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from service.cli import options
from service.cli.file_flags import reads_files

if TYPE_CHECKING:
    from service.files.layout import Layout


class Method(StrEnum):
    LIKELIHOOD = "likelihood"
    LEAST_SQUARES = "least-squares"


@reads_files
def fleet(
    layout: "Layout",
    file: Annotated[Path, Argument(metavar="FILE", help="Columns: year, installed, removed, failures.")],
    horizon: Annotated[int | None, Option(help="Periods to forecast.  [default: 5]")] = None,
    target: Annotated[float | None, Option(help="The most failures wanted in a period.")] = None,
    confidence: Annotated[
        float | None, Option(help="That each period meets the target.  [default: 0.9]")
    ] = None,
    replace: Annotated[
        str | None,
        Option(metavar="N[,N...]", help="Also forecast under this plan: one amount, or one a period."),
    ] = None,
    method: Annotated[
        Method, Option(help="least-squares is the published method, with Poisson ranges.")
    ] = Method.LIKELIHOOD,
    name: Annotated[
        str | None, Option("--fleet", metavar="NAME", help="Which, if the file has several.")
    ] = None,
    as_json: options.AsJson = False,
    report: options.Report = None,
    as_csv: Annotated[bool, Option("--csv", help="Print the table as CSV.")] = False,
    config: options.ConfigFile = None,
) -> None:
    """Forecast a fleet's failures from its totals, and say how much to replace."""
    from service.cli import fleet_output
    from service.config.load import load_config
    from service.library.fleet import Question, forecast_fleet

    question = Question(name, horizon, target, confidence, replace, method.value)
    found = forecast_fleet(file, layout, load_config(config), question)
    if report:
        found.write_report(report)
    if as_json:
        fleet_output.print_json(found.report)
    elif as_csv:
        fleet_output.print_csv(found)
    else:
        fleet_output.print_report(found.report)
