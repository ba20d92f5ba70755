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
        Method, Option(help="least-squares is the paper's, with Poisson ranges.")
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
    from service.cli import fleet_output, fleet_planning
    from service.config.load import load_config

    name, totals = fleet_planning.read_totals(file, layout, name)
    if horizon is None and replace and "," in replace:
        horizon = replace.count(",") + 1
    rule = fleet_planning.rule_of(
        load_config(config), name, horizon=horizon, target=target, confidence=confidence
    )
    found = {"fleet": name, "method": method.value} | fleet_planning.plan(
        file, totals, rule, replace, method is Method.LEAST_SQUARES
    )
    if report:
        from service.pictures.fleet import fleet_pictures
        from service.web.console.report import Section, write_report

        write_report(report, [Section(name, fleet_pictures(found))], 1)
    (fleet_output.print_json if as_json else fleet_output.print_csv if as_csv else fleet_output.print_report)(
        found
    )
