"""The `forewarn` command. Commands import what they need when run, so that `--help` is quick."""

import gc
import io
import logging
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from service.cli import (
    analyze,
    backtest,
    backup,
    dead_letters,
    demo,
    fleet,
    kernels,
    life,
    maintenance,
    outlook,
    processes,
    send,
    simulate,
    topics,
    trial_alarm,
    warranty,
)
from service.cli.file_flags import with_skip_file
from service.cli.terminal import note
from service.errors import ForewarnError

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    demo.demo,
    analyze.inspect,
    analyze.analyze,
    backtest.backtest,
    outlook.outlook,
    maintenance.maintenance,
    life.life,
    warranty.warranty,
    fleet.fleet,
    processes.serve,
    processes.worker,
    send.send,
    simulate.simulate,
    backup.backup,
    backup.restore,
):
    app.command()(command)
app.command("compile")(kernels.compile_kernels)
app.command("test-alarm")(trial_alarm.send_test_alarm)
app.add_typer(dead_letters.app, name="dead-letters")
app.add_typer(topics.app, name="topics")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"forewarn {version('forewarn')}")
        raise typer.Exit


@app.callback()
def _forewarn(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """The earliest warning of failing equipment, at a false-alarm rate that you choose."""


class _NoPandas:
    """Arrow imports pandas wherever it is installed, which takes a fifth of a second. No command needs it."""

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def run() -> None:
    """`main`, in a process that does nothing else."""
    sys.meta_path.insert(0, _NoPandas())
    try:
        main()
    finally:
        gc.freeze()  # Or Python would walk every object once more on its way out.


def main() -> None:
    # State and histories are millions of objects with no cycles, which the collector would keep walking.
    gc.set_threshold(200_000, 50, 100)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For a name that the terminal's encoding lacks.
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("service").setLevel(logging.INFO)
    kernels.announce_compiling()
    try:
        kernels.adopt_shipped_kernels()
        app(with_skip_file(sys.argv[1:]), prog_name="forewarn")
    except ForewarnError as error:
        note(f"forewarn: {error}")
        sys.exit(error.exit_code)
    except BrokenPipeError:
        # The reader, such as `head`, has all it wants. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
