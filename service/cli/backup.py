"""forewarn backup, and forewarn restore"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from service.cli import options

BackupFile = Annotated[Path, Argument(metavar="FILE")]


def backup(file: BackupFile, data: options.Data = None, config: options.ConfigFile = None) -> None:
    """Copy the database of a `serve`, running or not, to a new file."""
    from service.config.load import load_config
    from service.storage.backup import back_up

    back_up(load_config(config, data=data).service.data, file)


def restore(file: BackupFile, data: options.Data = None, config: options.ConfigFile = None) -> None:
    """Make a new data folder from a backup."""
    from service.config.load import load_config
    from service.storage import backup

    backup.restore(file, load_config(config, data=data).service.data)
