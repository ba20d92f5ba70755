"""forewarn warranty"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from service.cli import options
from service.cli.file_flags import reads_files

if TYPE_CHECKING:
    from service.files.layout import Layout


@reads_files
def warranty(
    layout: "Layout",
    file: Annotated[
        list[Path],
        Argument(
            metavar="FILE...",
            help="Events, a Nevada chart, a table of months in service, units or vintages, or sales and claims.",
        ),
    ],
    as_of: Annotated[str | None, Option(metavar="DATE", help="Use what was known by then.")] = None,
    as_json: options.AsJson = False,
    report: options.Report = None,
    acceptable: Annotated[
        float | None, Option(help="Failures per unit-month.  [default: from early history]")
    ] = None,
    unacceptable: Annotated[float | None, Option(help="[default: twice the acceptable rate]")] = None,
    horizon: Annotated[
        str, Option(metavar="MONTHS", help="How far to forecast, or warranty for all that is still to come.")
    ] = "12",
    length: Annotated[
        str | None, Option("--warranty", metavar="LENGTH", help="The age at which it ends, such as 3y.")
    ] = None,
    warranty_usage: Annotated[
        str | None, Option(metavar="USAGE", help="The usage at which it ends, such as 60000km or 36000mi.")
    ] = None,
    top: Annotated[int, Option(min=1, help="How many products the table shows.")] = 20,
    product: Annotated[
        str | None, Option(metavar="NAME", help="Show one product's vintages, returns to come, and tags.")
    ] = None,
    by: Annotated[list[str] | None, Option(metavar="TAG", help="An overview by one tag, or by two.")] = None,
    config: options.ConfigFile = None,
) -> None:
    """Rank products by the severity of their warranty claims."""
    from service.cli import warranty_output
    from service.cli.terminal import progress_bar
    from service.config.load import load_config
    from service.library.reading import parse_as_of
    from service.library.warranty.ranking import parse_warranty_horizon, rank, with_terms

    loaded = with_terms(
        load_config(config),
        acceptable_rate=acceptable,
        unacceptable_rate=unacceptable,
        warranty=length,
        warranty_usage=warranty_usage,
    )
    found = rank(
        file, layout, loaded, parse_as_of(as_of), product, progress_bar, parse_warranty_horizon(horizon)
    )
    ranking = found.products
    if report:
        found.write_report(report)
    if as_json:
        warranty_output.print_json(ranking)
    elif product:
        warranty_output.print_product(ranking[0])
    elif by:
        warranty_output.print_overview(ranking, by)
    else:
        warranty_output.print_ranking(ranking, top)
