"""Cases as a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import chain

from fastapi.responses import StreamingResponse

from service.alarms.wording import DAY
from service.events.fields import format_time
from service.files.skipped import as_text
from service.storage.cases.log import Entry
from service.storage.cases.views import CaseView

CASE_COLUMNS = (
    "subject",
    "status",
    "severity",
    "summary",
    "onset",
    "time",
    "usage",
    "ended",
    "days_left",
    "usage_left",
    "monitors",
    "sensors",
    "episodes",
    "acknowledged",
    "owner",
    "verdict",
    "repairs",
    "notes",
    "tags",
    "id",
)
_AFTER_A_BREAK = re.compile(r'([;\t\r\n][ "]*)(?=[=+@-])')


def spreadsheet(
    rows: Iterable[Mapping[str, object]], name: str, columns: Sequence[str] = CASE_COLUMNS
) -> StreamingResponse:
    """With the mark by which Excel knows UTF-8. No cell can be run as a formula."""
    lines = chain([b"\xef\xbb\xbf" + _line(columns)], (_line(map(row.get, columns)) for row in rows))
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return StreamingResponse(lines, media_type="text/csv", headers=headers)


def row_of(case: CaseView) -> dict[str, object]:
    return (
        vars(case)
        | left_cells((case.remaining or {}).get("median"), case.is_timed)
        | {
            "monitors": ", ".join(dict.fromkeys(episode.monitor for episode in case.episodes)),
            "sensors": ", ".join(
                dict.fromkeys(episode.sensor for episode in case.episodes if episode.sensor)
            ),
            "episodes": case.episode_count,
            "repairs": "\n".join(_entry(entry) for entry in case.log if entry.kind == "repair"),
            "notes": "\n".join(_entry(entry) for entry in case.log if entry.kind == "note"),
            "tags": tags_cell(case.tags),
        }
    )


def left_cells(left: float | None, timed: bool, suffix: str = "") -> dict[str, object]:
    if left is None:
        return {}
    return {f"days_left{suffix}": round(left / DAY, 2)} if timed else {f"usage_left{suffix}": left}


def tags_cell(tags: Mapping[str, str]) -> str:
    return ", ".join(f"{name}={value}" for name, value in tags.items())


def _entry(entry: Entry) -> str:
    return " ".join(
        filter(None, [f"{entry.date or entry.at:%Y-%m-%d}", entry.who and f"({entry.who})", entry.text])
    )


def _line(cells: Iterable[object]) -> bytes:
    csv.writer(text := io.StringIO()).writerow(
        format_time(cell) if isinstance(cell, datetime) else _safe(cell) if isinstance(cell, str) else cell
        for cell in cells
    )
    return text.getvalue().encode()


def _safe(cell: str) -> str:
    """A spreadsheet that is set to semicolons begins a new cell after one, even within quotes."""
    return _AFTER_A_BREAK.sub(r"\1'", as_text(cell))
