"""What every job that reads files shares: its options, its progress, and its history."""

import shlex
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from service.errors import InputError, LifeTableError, WarrantyTableError
from service.events.fields import parse_time
from service.files.date_order import FIRST
from service.files.formats.source import Data
from service.files.history import History, read_history
from service.files.layout import NO_STATE, NONE_PLANNED, Condition, Layout, flag, parse_pairs, parse_recodes
from service.files.presets import PRESETS
from service.files.skipped import skipped_rows
from service.files.table import Stated
from service.text import as_typed

Advance = Callable[[int], None]
Watcher = Callable[[str, int, int], AbstractContextManager[Advance]]
"""Given a task's name, its size, and the size from which it is long, it follows the task's progress."""


def unwatched(task: str, size: int, long_from: int) -> AbstractContextManager[Advance]:
    return nullcontext(lambda _: None)


@dataclass(frozen=True)
class Options:
    """How to read a file, as the flags of the same names give it."""

    maps: Iterable[str] | None = None
    sets: Iterable[str] | None = None
    recodes: Iterable[str] | None = None
    wheres: Iterable[str] | None = None
    wide: bool = False
    gaps: bool = False
    preset: str | None = None
    timezone: str | None = None
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheets: Iterable[str] | None = None
    header: int | None = None
    skip_bad: Path | None = None
    planned: str | None = None


@contextmanager
def layout_of(options: Options, tell: Callable[[str], None]) -> Iterator[Layout]:
    try:
        zone = ZoneInfo(options.timezone) if options.timezone else None
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone {options.timezone}: expected a name such as Europe/Berlin or America/Chicago"
        ) from None
    for name, choices in (("preset", list(PRESETS)), ("dates", list(FIRST)), ("decimal", [".", ","])):
        if getattr(options, name) not in (None, *choices):
            raise InputError(f"--{name} {getattr(options, name)}: expected {' or '.join(choices)}")
    maps, sets, recodes, wheres, sheets = (
        [as_typed(text) for text in texts or ()]
        for texts in (options.maps, options.sets, options.recodes, options.wheres, options.sheets)
    )
    with ExitStack() as stack:
        yield Layout(
            parse_pairs("--map", maps, "COLUMN"),
            parse_pairs("--set", sets, "VALUE"),
            parse_recodes(recodes),
            [Condition.parse(text) for text in wheres],
            planned=_planned(options.planned),
            wide=options.wide,
            gaps=options.gaps,
            preset=options.preset,
            zone=zone,
            dates=options.dates,
            decimal=options.decimal,
            encoding=options.encoding,
            sheets=sheets,
            header=options.header,
            tell=tell,
            skip=stack.enter_context(skipped_rows(options.skip_bad, tell)) if options.skip_bad else None,
        )


def _planned(text: str | None) -> Condition | None:
    if text and text.strip().casefold() == NO_STATE:
        return NONE_PLANNED
    condition = Condition.parse(as_typed(text), "--planned") if text else None
    if condition and condition.comparison not in ("=", "==", "!="):
        raise InputError(f"--planned {text}: expected COLUMN=a|b, COLUMN!=a|b or none")
    return condition


def names_of(sources: Sequence[Data]) -> str:
    return ", ".join(
        data.name if isinstance(data, Stated) else str(data) if isinstance(data, Path) else "table"
        for data in sources
    )


def reading(sources: Sequence[Data], watch: Watcher) -> AbstractContextManager[Advance]:
    size = sum(path.stat().st_size for path in sources if isinstance(path, Path) and path.is_file())
    return watch("Reading", 2 * size, 2 << 20)


def read_files(
    sources: Sequence[Data], layout: Layout, watch: Watcher = unwatched, are_unlike: bool = False
) -> History:
    try:
        with reading(sources, watch) as advance:
            history = read_history(sources, layout, advance, are_unlike)
    except WarrantyTableError as error:
        names = ["life"] * isinstance(error, LifeTableError) + ["warranty"]
        commands = "\nor, to hold it against a warranty's rate, by:\n  ".join(
            _command(n, sources, layout) for n in names
        )
        raise type(error)(f"{error}. It is read by:\n  {commands}") from None
    if not history:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in layout.unused.items())
        cause = "no row meets --where" if layout.conditions else "no events"
        raise InputError(f"{names_of(sources)}: {cause}{f' ({reasons})' * bool(reasons)}")
    return history


def _command(name: str, sources: Sequence[Data], layout: Layout) -> str:
    if not all(isinstance(data, Path) for data in sources):
        return f"forewarn.{name}(data)"
    flags = [flag("where", f"{each.column}{each.comparison}{each.value}") for each in layout.conditions]
    flags += [flag("recode", f"{field}:{old}={new}") for (field, old), new in layout.recodes.items()]
    flags += [flag("map", f"age={column}") for field, column in layout.columns.items() if field == "usage"]
    flags += [flag("sheet", sheet) for sheet in layout.sheets]
    return " ".join([shlex.join(["forewarn", name, *map(str, sources)]), *flags])


def parse_as_of(text: str | None) -> datetime | None:
    try:
        return parse_time(text) if text else None
    except ValueError as error:
        raise InputError(f"--as-of {text}: {error}") from None
