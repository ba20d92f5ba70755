"""What the user has said about an uploaded file, and the same as a command line's flags."""

import shlex
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from service.errors import InputError

_LISTS = {"map": "maps", "set": "sets", "recode": "recodes", "where": "wheres", "sheet": "sheets"}
_SINGLES = ("preset", "timezone", "dates", "decimal", "encoding", "header")
_SWITCHES = ("wide", "gaps")
_Short = Annotated[str, Field(max_length=1000)]


class Choices(BaseModel):
    """Each is empty where the file's contents are to decide."""

    kind: Literal["", "failure", "reading"] = ""
    columns: dict[_Short, _Short] = Field(default_factory=dict, description="By field.")
    asset: _Short = ""
    dates: _Short = ""
    decimal: _Short = ""
    timezone: _Short = ""
    skip_bad: bool = False
    flags: str = Field("", max_length=10_000)

    def options(self) -> dict[str, Any]:
        """The fields of the library's `Options`."""
        found: dict[str, Any] = {name: [] for name in _LISTS.values()}
        found["maps"] += [f"{field}={column}" for field, column in self.columns.items() if column]
        found["sets"] += [
            f"{name}={value}" for name, value in (("type", self.kind), ("asset", self.asset)) if value
        ]
        found |= {name: getattr(self, name) or None for name in ("dates", "decimal", "timezone")}
        for name, value in _pairs(self.flags):
            if name in _LISTS:
                found[_LISTS[name]].append(value)
            elif name == "header" and not (value.isdecimal() and len(value) < 10):
                raise InputError(f"--header {value}: expected the number of a line")
            else:
                found[name] = name in _SWITCHES or (int(value) if name == "header" else value)
        return found


def _pairs(text: str) -> list[tuple[str, str]]:
    try:
        words = iter(shlex.split(text))
    except ValueError:
        raise InputError("other options: a quotation mark is not closed") from None
    pairs = []
    for word in words:
        name, equals, value = word.removeprefix("--").partition("=")
        if not word.startswith("--") or name not in (*_LISTS, *_SINGLES, *_SWITCHES):
            known = ", ".join(f"--{each}" for each in (*_LISTS, *_SINGLES, *_SWITCHES))
            raise InputError(f"other options: {word!r} is not one of {known}")
        if not (name in _SWITCHES or equals or (value := next(words, ""))):
            raise InputError(f"other options: --{name} needs a value")
        pairs.append((name, value))
    return pairs
