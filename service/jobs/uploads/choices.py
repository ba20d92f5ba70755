"""What the user has said about uploaded files, and the same as a command line's flags."""

import shlex
from typing import Annotated, Any

from pydantic import BaseModel, Field

from service.errors import InputError
from service.files.layout import flag
from service.files.roles import Role
from service.jobs.uploads.outcome import MOST_TABLES

_OF_ASSETS = {
    "asset": "Machine",
    "time": "Time",
    "usage": "Usage",
    "sensor": "Sensor name",
    "value": "Value",
    "state": "Grade or state",
    "id": "Work order",
    "mode": "Failure mode",
    "tags.class": "Class",
}
_OF_SALES = {"product": "Product", "vintage": "Ship date", "serial": "Serial number"}
_OF_CLAIMS = _OF_SALES | {"time": "Failure date", "count": "Claims", "mode": "Failure mode", "cost": "Cost"}
_OF_ROLES: dict[Role, dict[str, str]] = {
    "failure": _OF_ASSETS | {name: name.title() for name in ("cost", "downtime", "component", "description")},
    "sales": _OF_SALES | {"units": "Units"},
    "claims": _OF_CLAIMS,
    "warranty": _OF_CLAIMS | {"units": "Units", "age": "Age", "status": "Failed or running"},
    "fleet": {name: name.title() for name in ("fleet", "period", "installed", "removed", "failures")},
    "life": {"group": "Group", "age": "Age", "status": "Failed or running", "count": "Units"}
    | {"mode": "Failure mode", "last_good": "Age when last seen sound", "entered": "Age when first seen"},
    "unused": {},
}
_LISTS = {"map": "maps", "set": "sets", "recode": "recodes", "where": "wheres"}
_SINGLES = ("planned", "preset", "timezone", "dates", "decimal", "encoding", "header")
_SWITCHES = ("wide", "gaps")
_CONTROLS = ("dates", "decimal", "timezone")
_Short = Annotated[str, Field(max_length=1000)]


def fields_of(role: Role) -> dict[str, str]:
    """Those that the page has a list of columns for, with their labels."""
    return _OF_ROLES.get(role, _OF_ASSETS)


def subject_of(role: Role) -> str:
    return next(iter(fields_of(role)), "asset")


class Choices(BaseModel):
    """For one table. Each is empty where its contents are to decide."""

    kind: Role = ""
    columns: dict[_Short, _Short] = Field(default_factory=dict, description="By field.")
    asset: _Short = Field("", description="The one machine, product or fleet that all rows are of.")
    dates: _Short = ""
    decimal: _Short = ""
    timezone: _Short = ""
    flags: str = Field("", max_length=10_000)
    more: _Short = Field("", description="Flags to add, from a button that answers a question or a doubt.")

    def after(self, before: "Choices") -> "Choices":
        """With each thing said in one place. A flag that has a control moves into it, unless that was just changed."""
        said, rest = self.model_copy(deep=True, update={"more": ""}), list[str]()
        said.columns = {name: column for name, column in self.columns.items() if column}
        if self.kind != before.kind and fields_of(self.kind) != fields_of(before.kind):
            said.columns = {name: each for name, each in said.columns.items() if name in fields_of(self.kind)}
        try:
            pairs = [(*pair, False) for pair in _pairs(self.flags)] + [(*p, True) for p in _pairs(self.more)]
        except InputError:
            return said  # Reading it says what is wrong.
        for name, value, is_pressed in pairs:
            field, equals, given = (part.strip() for part in value.partition("="))
            control = name if name in _CONTROLS else {"asset": "asset", "type": "kind"}.get(field, "")
            if name == "map" and equals and field in _SHOWN:
                if is_pressed or self.columns.get(field, "") == before.columns.get(field, ""):
                    said.columns[field] = given
            elif name in _CONTROLS or (name == "set" and (field == "asset" or value in _KINDS)):
                if is_pressed or getattr(self, control) == getattr(before, control):
                    setattr(said, control, value if name in _CONTROLS else given)
            elif flag(name, value) not in rest:
                rest.append(flag(name, value))
        if said.asset and said.asset != before.asset:
            said.columns = {name: each for name, each in said.columns.items() if name not in _SUBJECTS}
        elif said.columns.keys() & _SUBJECTS:
            said.asset = ""
        said.flags = " ".join(rest)
        return said

    def options(self, role: Role) -> dict[str, Any]:
        """The fields of the library's `Options`."""
        found: dict[str, Any] = {name: [] for name in _LISTS.values()}
        found["maps"] += [f"{field}={column}" for field, column in self.columns.items() if column]
        found["sets"] += [f"{subject_of(role)}={self.asset}"] * bool(self.asset)
        found["sets"] += [text for text in _KINDS if text == f"type={self.kind}"]
        found |= {name: getattr(self, name) or None for name in _CONTROLS}
        for name, value in _pairs(self.flags):
            if name in _LISTS:
                found[_LISTS[name]].append(value)
            elif name == "header" and not (value.isdecimal() and len(value) < 10):
                raise InputError(f"--header {value}: expected the number of a line")
            else:
                found[name] = name in _SWITCHES or (int(value) if name == "header" else value)
        return found


_SUBJECTS = {"asset", "product", "fleet", "group"}
_KINDS = ("type=failure", "type=reading")
_SHOWN = {*_OF_ASSETS, *(field for fields in _OF_ROLES.values() for field in fields)}


class Answers(BaseModel):
    """The whole page's form. Numbers are as they were typed, so that a wrong one is shown again."""

    tables: dict[_Short, Choices] = Field(default_factory=dict, max_length=MOST_TABLES)
    skip_bad: bool = False
    target: _Short = ""
    confidence: _Short = ""
    horizon: _Short = ""
    window: _Short = ""
    notice: _Short = ""
    price: _Short = ""
    planned_cost: _Short = ""
    failure_cost: _Short = ""
    lead_time: _Short = ""
    service_level: _Short = ""
    shape: _Short = ""

    def of(self, table: str) -> Choices:
        return self.tables.get(table) or Choices()

    def after(self, before: "Answers") -> "Answers":
        tables = {key: own.after(before.of(key)) for key, own in self.tables.items()}
        return self.model_copy(update={"tables": {k: own for k, own in tables.items() if own != Choices()}})

    def reads_as(self, other: "Answers") -> bool:
        return (self.tables, self.skip_bad) == (other.tables, other.skip_bad)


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
