"""forewarn dead-letters"""

from pathlib import Path
from typing import Annotated

import typer

from service.cli import options

app = typer.Typer(
    no_args_is_help=True, help="See and re-send the events that could not be used.", rich_markup_mode=None
)


@app.command("list")
def list_letters(
    broker: options.Broker = None,
    url: options.Url = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write them here, to mend and `send`.")
    ] = None,
    config: options.ConfigFile = None,
    prefix: options.Prefix = None,
) -> None:
    """Count the dead letters by reason."""
    from service.cli.dead_letter_work import print_reasons
    from service.cli.sending import destination

    print_reasons(destination(config, broker, prefix, url).service, url, out)


@app.command()
def resend(
    broker: options.Broker = None,
    url: options.Url = None,
    config: options.ConfigFile = None,
    prefix: options.Prefix = None,
) -> None:
    """Try them all again. What still fails becomes a dead letter anew, so nothing is lost."""
    from service.cli.dead_letter_work import resend_all
    from service.cli.sending import destination

    resend_all(destination(config, broker, prefix, url), url)
