"""forewarn analyze and forewarn inspect"""

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from typer import Option

from service.cli import options
from service.cli.file_flags import reads_files
from service.cli.terminal import progress_bar
from service.errors import InputError

if TYPE_CHECKING:
    from service.files.layout import Layout


@reads_files
def analyze(
    layout: "Layout",
    files: options.Files,
    config: options.ConfigFile = None,
    as_json: options.AsJson = False,
    as_csv: Annotated[bool, Option("--csv", help="Print every alarm as CSV, and nothing else.")] = False,
    report: options.Report = None,
    as_of: Annotated[
        str | None, Option(metavar="DATE", help="Use what was known by then, and end with a tick.")
    ] = None,
) -> None:
    """Replay history, in time order, through the live monitors."""
    from service.cli import analysis_output
    from service.config.load import load_config
    from service.library import analysis
    from service.library.reading import parse_as_of

    if as_json and as_csv:
        raise InputError("give either --json or --csv")
    found = analysis.analyze(files, layout, load_config(config), parse_as_of(as_of), progress_bar)
    if report:
        found.write_report(report)
    if as_json or as_csv:
        (analysis_output.print_json if as_json else analysis_output.print_csv)(found)
    else:
        analysis_output.print_analysis(found)
    analysis_output.raise_refusals(found.refusals)


@reads_files
def inspect(layout: "Layout", files: options.Files, as_json: options.AsJson = False) -> None:
    """Show what would be read from some files, and how."""
    from service.cli.inspection_output import print_inspection
    from service.library import inspection

    found = inspection.inspect(files, replace(layout, tell=lambda _: None), progress_bar)
    if as_json:
        print(json.dumps(found.to_dict()))
    else:
        print_inspection(found)
