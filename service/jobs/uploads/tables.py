"""The tables in some uploaded files, and how each would be read."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from service.errors import AmbiguousError, ForewarnError, InputError
from service.files.formats.source import Source
from service.files.layout import Layout, flag
from service.files.roles import Role, roles_of
from service.files.table import Stated, Table
from service.jobs.uploads import outcome
from service.jobs.uploads.choices import Answers, Choices, subject_of
from service.jobs.uploads.outcome import Seen
from service.library.inspection import inspect, inspect_lives, inspect_warranty
from service.library.reading import Options, layout_of

OF_WARRANTY = ("sales", "claims", "warranty")
_ROWS, _COLUMNS, _LETTERS, _SERIES, _NOTES = 6, 200, 60, 12, 30
_FLAG = re.compile(r"""--(?:where|planned|map|set|recode) (?:(?:'[^']*'|"'")+|[\w@%+=:,./-]*[\w%])""")
_LACKING = {
    "sales": "these are sales. Add the file of their claims, or choose another role",
    "claims": "these are claims. Add the file of what was sold, or choose another role",
}


@dataclass
class Part:
    """One file, or one sheet of a workbook that has several."""

    key: str
    path: Path
    sheet: str | None
    choices: Choices
    role: Role = ""

    @property
    def name(self) -> str:
        return f"{self.path}, sheet {self.sheet}" if self.sheet else str(self.path)

    def stated(self, shared: Layout) -> Stated:
        """What is noted of it goes to `shared`."""
        options = Options(**self.choices.options(self.role), sheets=[self.sheet] if self.sheet else None)
        with layout_of(options, shared.tell) as own:
            notes = {
                name: getattr(shared, name)
                for name in ("notes", "doubts", "unused", "taken", "skip", "finds_planned")
            }
            role = self.role if self.role in (*OF_WARRANTY, "fleet", "life") else None
            layout = replace(own, constants=own.constants | shared.constants, role=role, **notes)
        return Stated(self.path, layout, self.name)


def parts_of(files: Sequence[str], answers: Answers) -> list[Part]:
    parts = []
    for number, path in enumerate(map(Path, files)):
        sheets: Sequence[str | None] = []
        with suppress(InputError):  # Reading it gives the same error.
            sheets = Source(path, Layout(), (), lambda _: None).sheet_names()
        for at, sheet in enumerate(sheets if len(sheets) > 1 else [None]):
            parts.append(Part(key := f"{number}-{at}", path, sheet, answers.of(key)))
    if len(parts) > outcome.MOST_TABLES:
        raise InputError(f"there are {len(parts):,} sheets, and the limit here is {outcome.MOST_TABLES}")
    return parts


def inspect_parts(parts: list[Part], shared: Layout) -> dict[str, Seen]:
    """Gives each its role too. A sheet that holds no table that we can read, such as a cover, is not used."""
    seen, stated = {part.key: _first_rows(part) for part in parts}, {}
    for part in parts:
        part.role = part.choices.kind
        try:
            stated[part.key] = part.stated(Layout())
        except InputError as error:
            seen[part.key].error = str(error)
    readable = [part for part in parts if part.key in stated]
    roles = roles_of(list(stated.values()), [part.role for part in readable])
    for part, role in zip(readable, roles, strict=True):
        part.role = role
    for group in _read_together(readable):
        _inspect(
            group,
            Layout(skips_repeats=True, skip=shared.skip, finds_planned="if priced"),
            [seen[part.key] for part in group],
        )
    for part in parts:
        own = seen[part.key]
        is_no_table = own.error and part.role in ("", "events")
        if part.sheet and is_no_table and part.choices == Choices() and not _is_alone(part, parts, seen):
            part.role, own.notes, own.error, own.choices = "unused", [own.error or ""], None, {}
        own.role = part.role
    return seen


def _is_alone(part: Part, parts: list[Part], seen: dict[str, Seen]) -> bool:
    """Whether no other sheet of its workbook can be read either."""
    return not any(other.path == part.path and seen[other.key].lines for other in parts)


def _read_together(parts: list[Part]) -> Iterator[list[Part]]:
    if joined := [part for part in parts if part.role in _LACKING]:
        yield joined
    yield from ([part] for part in parts if part.role not in (*_LACKING, "unused"))


def _first_rows(part: Part) -> Seen:
    """Even where the choices are wrong, so that the columns can still be chosen from."""
    plain = Stated(part.path, Layout(sheets=[part.sheet] if part.sheet else ()), part.name)
    for attempt in (part.stated, lambda _: plain):
        with suppress(InputError):
            table = Table(attempt(Layout()), Layout(), lambda _: None)
            rows = [row.cells for row in itertools.islice(table.source.rows(), _ROWS)]
            names = list(dict.fromkeys(name for row in rows for name in row))[:_COLUMNS]
            cells = [
                ["" if row.get(name) is None else str(row[name])[:_LETTERS] for name in names] for row in rows
            ]
            return Seen(name=part.name, columns=dict.fromkeys(names, ""), rows=cells)
    return Seen(name=part.name)


def _inspect(group: list[Part], layout: Layout, seen: list[Seen]) -> None:
    roles, failure = {part.role for part in group}, None
    try:
        if len(roles) == 1 and group[0].role in _LACKING:
            raise InputError(_LACKING[group[0].role])
        sources = [part.stated(layout) for part in group]
        read = {"life": inspect_lives} | dict.fromkeys(OF_WARRANTY, inspect_warranty)
        found = read.get(group[0].role, inspect)(sources, layout)
    except ForewarnError as error:
        failure = error
    for part, own in zip(group, seen, strict=True):
        taken = layout.taken.get(own.name, {})
        own.columns = {name: taken.get(name, "") for name in own.columns}
        doubts, notes = (_about(own, seen, texts) for texts in (layout.doubts, layout.notes))
        own.doubts = {text: _flags_in(text) for text in doubts[:_NOTES]}
        own.notes = [note for note in notes if note not in doubts][:_NOTES]
        if failure is None:
            own.lines, own.kinds = found.lines(), set(found.events)
            counts = itertools.islice(found._counts().items(), _SERIES)
            own.series = [(key.subject, key.sensor, text) for key, text in counts]
            own.names_all_columns = group[0].role != "warranty"
            own.can_load = found._is_history
            own.doubts |= {text: [] for text in _doubts_on_loading(part, set(taken.values()), found.last)}
        elif _about(own, seen, [str(failure)]):
            own.error = _about(own, seen, [str(failure)])[0]
            answers = failure.choices.items() if isinstance(failure, AmbiguousError) else ()
            own.choices = {text: " ".join(flag(*each) for each in flags) for text, flags in answers}


def _doubts_on_loading(part: Part, fields: set[str], last: object) -> Iterator[str]:
    subject = subject_of(part.role)
    if fields and not (subject in fields or part.choices.asset or part.role in ("claims", "life")):
        yield (
            f"no column names the {'machine' if subject == 'asset' else subject}, so it is named after the file."
            " Name it below, or the next export will be taken for another"
        )
    if isinstance(last, datetime) and part.role != "fleet" and last > datetime.now(UTC) + timedelta(days=31):
        yield f"the latest date, {last:%Y-%m-%d}, lies in the future. If it was mistyped, put it right before loading"


def _about(own: Seen, group: list[Seen], texts: list[str]) -> list[str]:
    """Those that name no other table, less its own name."""
    others = tuple(f"{each.name}{mark}" for each in group if each is not own for mark in (":", ", line"))
    return [text.removeprefix(f"{own.name}: ") for text in texts if not text.startswith(others)]


def _flags_in(doubt: str) -> list[str]:
    """Those that it suggests and that can be used as they stand."""
    return [each for each in _FLAG.findall(doubt) if not re.search(r"\b(COLUMN|NAME|WORD)\b", each)]
