"""Python's arguments, as the library takes them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypedDict

from service.config.load import load_config
from service.config.model import Config
from service.errors import AmbiguousError, InputError, Option
from service.files.layout import Layout
from service.library.reading import Options, layout_of, parse_as_of

Data = Any
"""A path, a pandas, Polars or Arrow table, a dictionary of columns, a list of any of those, or a list of rows."""
Configuration = str | PathLike[str] | Mapping[str, Any] | None
"""A TOML file, or what one would hold."""


class ReadOptions(TypedDict, total=False):
    """How to read a table, where its contents do not tell. Each is the flag of the same name."""

    map: Mapping[str, str]
    set: Mapping[str, object]
    recode: Mapping[str, Mapping[str, object]]
    where: str | Sequence[str]
    planned: str
    wide: bool
    gaps: bool
    preset: Literal["sap-pm", "maximo", "pi"]
    timezone: str
    dates: Literal["dmy", "mdy", "ymd"]
    decimal: Literal[".", ","]
    encoding: str
    sheet: str | Sequence[str]
    header: int
    skip_bad: str | PathLike[str]


def sources_of(data: Data) -> list[Any]:
    if isinstance(data, Mapping) and data and all(hasattr(each, "columns") for each in data.values()):
        return list(data.values())  # As pandas gives a workbook's sheets.
    if isinstance(data, list) and data and all(map(_is_a_row, data)):
        names = dict.fromkeys(name for row in data for name in row)
        return [{name: [row.get(name) for row in data] for name in names}]
    each = list(data) if isinstance(data, list | tuple) else [data]
    if not each:
        raise InputError("no file or table was given")
    return [Path(one).expanduser() if isinstance(one, str | PathLike) else one for one in each]


def _is_a_row(item: object) -> bool:
    """As against a dictionary of columns."""
    return isinstance(item, Mapping) and any(
        isinstance(cell, str | int | float | date) for cell in item.values()
    )


def config_of(config: Configuration) -> Config:
    if not isinstance(config, str | PathLike | Mapping | None):
        raise InputError(f"config: expected a path or a dictionary (got {type(config).__name__})")
    return load_config(Path(config) if isinstance(config, str | PathLike) else config)


def time_of(as_of: str | date | None) -> datetime | None:
    return parse_as_of(None if as_of is None else str(as_of))


@contextmanager
def layout_for(how: ReadOptions) -> Iterator[Layout]:
    if unknown := sorted(how.keys() - ReadOptions.__annotations__.keys()):
        raise InputError(
            f"no option {unknown[0]!r}; those for reading are {', '.join(ReadOptions.__annotations__)}"
        )
    given: dict[str, Any] = {name: value for name, value in how.items() if value is not None}
    recodes = _pairs("recode", given.pop("recode", {}))
    options = Options(
        [f"{field}={column}" for field, column in _pairs("map", given.pop("map", {}))],
        [f"{field}={value}" for field, value in _pairs("set", given.pop("set", {}))],
        [f"{field}:{old}={new}" for field, own in recodes for old, new in _pairs(f"recode[{field!r}]", own)],
        _texts(given.pop("where", ())),
        sheets=_texts(given.pop("sheet", ())),
        skip_bad=Path(given.pop("skip_bad")) if "skip_bad" in given else None,
        **given,
    )
    try:
        with layout_of(options, lambda _: None) as layout:
            yield layout
    except AmbiguousError as error:
        answers = [f"{meaning}, pass {_keywords(own)}" for meaning, own in error.choices.items()]
        raise InputError("\n".join([str(error), *answers])) from None


def _pairs(name: str, value: object) -> list[tuple[Any, Any]]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name}: expected a dictionary (got {value!r})")
    return list(value.items())


def _texts(value: Any) -> list[str]:
    return [str(each) for each in value] if isinstance(value, list | tuple) else [str(value)]


def _keywords(options: Sequence[Option]) -> str:
    found: dict[str, Any] = {}
    for name, value in options:
        key, _, rest = value.partition("=")
        if name == "recode":
            field, _, old = key.partition(":")
            found.setdefault(name, {}).setdefault(field, {})[old] = rest
        else:
            found[name] = found.get(name, {}) | {key: rest} if name in ("map", "set") else value
    return ", ".join(f"{name}={value!r}" for name, value in found.items())
