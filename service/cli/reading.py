"""Reading a command's files."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from service.cli.terminal import progress_bar
from service.errors import InputError
from service.events.fields import parse_time
from service.files.history import Located, read_history
from service.files.mapping import Mapping


def size_of(paths: Sequence[Path]) -> int:
    return sum(path.stat().st_size for path in paths if path.is_file())


def read_files(paths: Sequence[Path], mapping: Mapping) -> list[Located]:
    with progress_bar("Reading", size_of(paths), long_from=1 << 20) as advance:
        history = read_history(paths, mapping, advance)
    if not history:
        cause = "no row meets --where" if mapping.conditions else "no events"
        raise InputError(f"{', '.join(map(str, paths))}: {cause}")
    return history


def parse_as_of(text: str) -> datetime:
    try:
        return parse_time(text)
    except ValueError as error:
        raise InputError(f"--as-of {text}: {error}") from None
