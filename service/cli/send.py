"""forewarn send"""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from service.cli import options
from service.cli.file_flags import reads_files

if TYPE_CHECKING:
    from service.files.layout import Layout


@reads_files
def send(
    layout: "Layout",
    files: options.Files,
    broker: options.Broker = None,
    url: options.Url = None,
    backfill: Annotated[bool, Option("--backfill", help="Mark the events as history.")] = False,
    skip_repeats: Annotated[
        bool,
        Option("--skip-repeats", help="Give each record that has no id one, so that it counts only once."),
    ] = False,
    rate: options.Rate = None,
    config: options.ConfigFile = None,
    prefix: options.Prefix = None,
) -> None:
    """Publish a file's events, in time order. Nothing is sent if a row is malformed."""
    from service.cli.sending import destination, send_events, with_ids
    from service.cli.terminal import progress_bar
    from service.library.reading import read_files

    settings = destination(config, broker, prefix, url).service
    if backfill:
        layout.constants["backfill"] = "true"
    history = read_files(files, layout, progress_bar)
    events = with_ids(history) if skip_repeats else history
    send_events(events, len(history), settings, url, rate, warns_of_no_ids=True)
