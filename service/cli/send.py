"""forewarn send"""

from typing import Annotated

from typer import Option

from service.cli import options


def send(
    files: options.Files,
    broker: options.Broker = None,
    url: options.Url = None,
    backfill: Annotated[bool, Option("--backfill", help="Mark the events as history.")] = False,
    rate: options.Rate = None,
    config: options.ConfigFile = None,
    prefix: options.Prefix = None,
    maps: options.Maps = None,
    sets: options.Sets = None,
    recodes: options.Recodes = None,
    wheres: options.Wheres = None,
) -> None:
    """Publish a file's events, in time order. Nothing is sent if a row is malformed."""
    from service.cli.reading import read_files
    from service.cli.sending import destination, send_events
    from service.files.mapping import Mapping

    settings = destination(config, broker, prefix, url)
    sets = [*(sets or ()), *(["backfill=true"] if backfill else ())]
    history = read_files(files, Mapping.parse(maps or (), sets, recodes or (), wheres or ()))
    send_events([item.event for item in history], settings, url, rate, lambda index: history[index].place)
