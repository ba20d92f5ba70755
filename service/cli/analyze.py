"""forewarn analyze"""

from typing import Annotated

from typer import Option

from service.cli import options


def analyze(
    files: options.Files,
    config: options.ConfigFile = None,
    as_json: options.AsJson = False,
    report: options.Report = None,
    as_of: Annotated[
        str | None, Option(metavar="DATE", help="Use what was known by then, and end with a tick.")
    ] = None,
    maps: options.Maps = None,
    sets: options.Sets = None,
    recodes: options.Recodes = None,
    wheres: options.Wheres = None,
) -> None:
    """Replay history, in time order, through the live monitors."""
    from service.cli.reading import parse_as_of, read_files
    from service.config.load import load_config
    from service.files.mapping import Mapping

    loaded = load_config(config)
    until = parse_as_of(as_of) if as_of else None
    history = read_files(files, Mapping.parse(maps or (), sets or (), recodes or (), wheres or ()))

    from service.cli.replay import replay

    replay(history, loaded, until, as_json, report)
