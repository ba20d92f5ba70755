"""Reading a command's files."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from service.cli.terminal import progress_bar
from service.errors import InputError
from service.events.fields import parse_time
from service.files.history import History, read_history
from service.files.layout import Layout


def size_of(paths: Sequence[Path]) -> int:
    return sum(path.stat().st_size for path in paths if path.is_file())


def read_files(paths: Sequence[Path], layout: Layout) -> History:
    with progress_bar("Reading", size_of(paths), long_from=1 << 20) as advance:
        history = read_history(paths, layout, advance)
    if not history:
        cause = "no row meets --where" if layout.conditions else "no events"
        raise InputError(f"{', '.join(map(str, paths))}: {cause}")
    return history


def parse_as_of(text: str) -> datetime:
    try:
        return parse_time(text)
    except ValueError as error:
        raise InputError(f"--as-of {text}: {error}") from None
