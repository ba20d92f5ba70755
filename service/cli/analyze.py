"""forewarn analyze"""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from service.cli import options
from service.cli.file_flags import reads_files

if TYPE_CHECKING:
    from service.files.layout import Layout


@reads_files
def analyze(
    layout: "Layout",
    files: options.Files,
    config: options.ConfigFile = None,
    as_json: options.AsJson = False,
    report: options.Report = None,
    as_of: Annotated[
        str | None, Option(metavar="DATE", help="Use what was known by then, and end with a tick.")
    ] = None,
) -> None:
    """Replay history, in time order, through the live monitors."""
    from service.cli.reading import parse_as_of, read_files
    from service.config.load import load_config

    loaded = load_config(config)
    until = parse_as_of(as_of) if as_of else None
    history = read_files(files, layout)

    from service.cli.replay import replay

    replay(history, loaded, until, as_json, report)
