"""What the process that reads files is asked, and what it answers."""

from typing import Literal

from pydantic import BaseModel

from service.files.roles import Role

Task = Literal["inspect", "analyze", "backtest", "maintenance", "life", "load"]

LARGEST_FILE_BYTES = 64 << 20
LONGEST_SECONDS = 600
MOST_MEMORY_BYTES = 4 << 30
MOST_EVENTS_LOADED = 5_000_000
MOST_KEPT, KEPT_SECONDS = 8, 3600
MOST_FILES, MOST_TABLES = 12, 36

EVENTS, SKIPPED, OUTCOME = "events.jsonl", "skipped.csv", "outcome.json"


def report_file(task: Task, number: int) -> str:
    return f"{task}-{number}.html"


class Seen(BaseModel):
    """One file, or one sheet of a workbook."""

    name: str
    role: Role = ""
    columns: dict[str, str] = {}
    """Each column, and the field that it gives, or nothing."""
    rows: list[list[str]] = []
    lines: list[str] = []
    series: list[tuple[str, str, str]] = []
    notes: list[str] = []
    doubts: dict[str, list[str]] = {}
    """Each with the flags that it suggests."""
    error: str | None = None
    choices: dict[str, str] = {}
    """Where the error is a question: the flags that give each answer."""
    names_all_columns: bool = False
    """Whether a column with no field is unused. In a warranty table it may hold a month's claims."""
    kinds: set[str] = set()
    """The types of its events."""
    can_load: bool = False


class Finding(BaseModel):
    title: str
    lines: list[str] = []
    doubts: list[str] = []
    error: str | None = None


class Outcome(BaseModel):
    tables: dict[str, Seen] = {}
    """Empty if they were not read again."""
    findings: list[Finding] | None = None
    """Of an analysis, each has a report. None if the task was not done, since a table could not be read."""
    events: int = 0


def in_use(tables: dict[str, Seen]) -> list[Seen]:
    return [table for table in tables.values() if table.role != "unused"]


def has_orders(table: Seen) -> bool:
    return table.role != "life" and bool(table.kinds & {"failure", "work"})


def possible_tasks(tables: dict[str, Seen]) -> set[Task]:
    used = in_use(tables)
    if not used or any(table.error for table in used):
        return set()
    can_backtest = {"reading", "failure"} <= {kind for table in used for kind in table.kinds}
    able: dict[Task, bool] = {
        "analyze": True,
        "maintenance": any(map(has_orders, used)),
        "life": any(table.role == "life" or has_orders(table) for table in used),
        "backtest": can_backtest,
        "load": all(t.can_load for t in used),
    }
    return {task for task, is_possible in able.items() if is_possible}
