"""What the process that reads a file is asked, and what it answers."""

from typing import Literal

from pydantic import BaseModel

Task = Literal["inspect", "analyze", "load"]

LARGEST_FILE_BYTES = 64 << 20
LONGEST_SECONDS = 600
MOST_MEMORY_BYTES = 4 << 30
MOST_EVENTS_LOADED = 5_000_000
MOST_KEPT, KEPT_SECONDS = 8, 3600

REPORT, EVENTS, SKIPPED, OUTCOME = "report.html", "events.jsonl", "skipped.csv", "outcome.json"


class Outcome(BaseModel):
    columns: dict[str, str] = {}
    """Each column, and the field that it gives, or nothing."""
    rows: list[list[str]] = []
    lines: list[str] = []
    series: list[tuple[str, str, str]] = []
    notes: list[str] = []
    doubts: list[str] = []
    remedies: dict[str, list[str]] = {}
    """For each doubt, the flags that it suggests."""
    error: str | None = None
    choices: dict[str, str] = {}
    """Where the error is a question: the flags that give each answer."""
    names_all_columns: bool = False
    """Whether a column with no field is unused. In a warranty table it may hold a month's claims."""
    can_load: bool = False
    events: int = 0
