"""forewarn backup, and forewarn restore"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from service.cli import options

BackupFile = Annotated[Path, Argument(metavar="FILE")]


def backup(
    file: BackupFile,
    data: options.Data = None,
    database: options.Database = None,
    config: options.ConfigFile = None,
) -> None:
    """Copy the database of a `serve`, running or not, to a new file."""
    from service.config.load import load_config
    from service.storage.backup import back_up

    back_up(load_config(config, data=data, database=database).service, file)


def restore(
    file: BackupFile,
    data: options.Data = None,
    database: options.Database = None,
    config: options.ConfigFile = None,
) -> None:
    """Put a backup, or a data folder, into a new data folder or an empty PostgreSQL database."""
    from service.config.load import load_config
    from service.storage import backup

    backup.restore(file, load_config(config, data=data, database=database).service)
