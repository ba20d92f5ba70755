"""The tables as they are today. A change here needs a revision in `migrations`, and a test holds the two together."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Identity,
    Index,
    LargeBinary,
    MetaData,
    PrimaryKeyConstraint,
    Table,
    Text,
    false,
    text,
    true,
)
from sqlalchemy.schema import SchemaItem

METADATA = MetaData()
TEXT = Text().with_variant(Text(collation="C"), "postgresql")
"""In the order of its bytes, as SQLite and Python have it."""
_KINDS: dict[type, Any] = {str: TEXT, int: BigInteger, float: Double, bool: Boolean, bytes: LargeBinary}


def _table(name: str, key: str, /, *more: SchemaItem, **columns: Any) -> Table:
    """Each column is a type, which may be `| None`; or its default. A `sequence` numbers the rows."""
    own = [Column("sequence", BigInteger, Identity())] * (key == "sequence")
    for column, kind in columns.items():
        if isinstance(kind, bool | int | float | str):
            default = (true() if kind else false()) if isinstance(kind, bool) else str(kind)
            own.append(Column(column, _KINDS[type(kind)], nullable=False, server_default=default))
        else:
            plain, *optional = getattr(kind, "__args__", [kind])
            own.append(Column(column, _KINDS[plain], nullable=bool(optional)))
    return Table(name, METADATA, *own, *more, *[PrimaryKeyConstraint(*key.split())] * bool(key))


def _index(name: str, *columns: Any, where: str = "", unique: bool = False) -> Index:
    return Index(name, *columns, unique=unique, postgresql_where=text(where) if where else None)


marks = _table("marks", "name", name=str, value=str)

# The monitors, when they run inside `serve`.
series = _table("series", "key", key=bytes, state=bytes)
journal = _table("journal", "first_offset", first_offset=int, events=bytes)
dead_letters = _table("dead_letters", "sequence", origin=str, cause=str, reason=str, value=bytes, envelope="")
source_memory = _table("source_memory", "sequence", record=bytes)

# Alarms and cases.
alarms = _table(
    "alarms",
    "sequence",
    _index("alarms_by_id", "id", unique=True),
    _index("alarms_by_episode", "episode"),
    _index("alarms_by_subject", "subject"),
    _index("blind_alarms", "sequence", where="monitor = 'blind'"),
    id=str, episode=str, status=str, severity=str, monitor=str, subject=str, sensor=str | None, at=float | None,
    p_value=float | None, backfill=bool, words=str, body=bytes, stored_at=float | None,
)  # fmt: skip
open_episodes = _table("open_episodes", "episode", episode=str, latest=int)
acknowledgements = _table("acknowledgements", "episode", episode=str)
mutes = _table("mutes", "subject", subject=str, until=float)
cases = _table(
    "cases",
    "sequence",
    _index("cases_by_id", "id", unique=True),
    _index("cases_by_machine", "machine"),
    _index("open_cases", "is_open", where="is_open"),
    id=str, machine=str, subject=str, is_outage=bool, began=float, ended=float | None, ending=str | None,
    is_open=True, is_critical=False, time_left=float | None, culprit=str | None, acknowledged=False,
    owner=str | None, woken_by=str | None, verdict=str | None,
)  # fmt: skip
case_episodes = _table(
    "case_episodes",
    "episode",
    _index("case_episodes_by_case", "case_id", "is_open"),
    _index("case_episodes_by_subject", "subject"),
    _index("subjects_in_alarm", "subject", "is_open", where="is_open"),
    episode=str, case_id=str, subject=str, monitor=str, severity=str, is_open=bool, first=int, told=int, latest=int,
    present=str | None, time_left=float | None,
)  # fmt: skip
"""`first`, `told` and `latest` are alarms. `told` is the latest that did not resolve it."""
case_log = _table(
    "case_log",
    "sequence",
    _index("case_log_by_case", "case_id"),
    _index("case_log_by_subject", "subject"),
    case_id=str | None, subject=str, kind=str, at=float, who=str | None, text=str, date=float | None, sensors=str,
    is_only_logged=False,
)  # fmt: skip
void_cases = _table("void_cases", "case_id", case_id=str)
confirmed_episodes = _table("confirmed_episodes", "episode", episode=str)

# Delivery. In `tickets`, `outbox` and `last_sent`, `episode` names the ticket.
withheld = _table("withheld", "episode", episode=str)
backfills = _table("backfills", "subject", subject=str, at=float, caught_up=float | None)
tickets = _table(
    "tickets", "target episode",
    target=str, episode=str, queued=str, told=str | None, told_at=float | None, body=bytes | None,
)  # fmt: skip
outbox = _table(
    "outbox",
    "sequence",
    _index("outbox_by_episode", "target", "episode", "sequence"),
    _index("outbox_by_case", "target", "case_id", "is_urgent"),
    _index("outbox_in_turn", "target", text("is_urgent DESC"), "sequence", where="NOT is_behind AND NOT failed"),
    _index("outbox_postponed", "target", "sequence", where="due > 0"),
    target=str, episode=str, alarm=str, queued_at=float, body=bytes | None, case_id="", is_urgent=False,
    is_behind=False, due=0.0, attempts=0, error=str | None, failed=False,
)  # fmt: skip
last_sent = _table("last_sent", "target episode", target=str, episode=str, at=float, body=bytes)
case_news = _table("case_news", "target case_id alarm", target=str, case_id=str, alarm=str, at=float)
case_tickets = _table(
    "case_tickets", "target case_id", target=str, case_id=str, serial=int, marks=str, alarm=bytes | None
)
"""`alarm` is the last that was queued, or null once it is resolved."""
recovered_episodes = _table("recovered_episodes", "episode", episode=str, is_settled=bool)

# Series.
statuses = _table(
    "statuses",
    "subject stream sensor",
    Column("rowid", BigInteger, Identity()),
    _index("statuses_by_rowid", "rowid", unique=True),
    _index("statuses_by_phase", "phase", "stream", "false_per_month"),
    _index("tuned_sensors", "subject", "sensor", where="tuned IS NOT NULL"),
    stream=str, subject=str, sensor=str, phase=str, words=str, false_per_month=float | None, readings=int,
    silent_after=float | None, heard_at=float, idle_since=float | None, live=bool, body=bytes, tuned=str | None,
    idle_for=float,
)  # fmt: skip
subjects = _table("subjects", "subject", subject=str)
series_tags = _table(
    "series_tags",
    "",  # Three of the longest names would pass the size of a key in PostgreSQL.
    _index("tags_by_series", "subject", "stream", "sensor"),
    _index("series_by_tag", "name", "value"),
    subject=str, stream=str, sensor=str, name=str, value=str,
)  # fmt: skip
KEPT_BY_TRIGGERS = (subjects, series_tags)
"""They follow `statuses`, so that machines can be listed without reading it."""
snapshots = _table(
    "snapshots", "subject sensor slot",
    subject=str, sensor=str, slot=str, at=float | None, stored_at=float, state=bytes,
)  # fmt: skip
awaited_ticks = _table("awaited_ticks", "subject sensor", subject=str, sensor=str, at=float, due=float)
rule_changes = _table("rule_changes", "", at=float, rules=str)

# Events and readings.
events = _table(
    "events",
    "sequence",
    _index("events_by_subject", "subject", "stream", "sequence"),
    _index("events_by_origin", "origin", "stream", where="origin IS NOT NULL", unique=True),
    stream=str, subject=str, known_at=float | None, origin=str | None, stored_at=float, body=bytes,
)  # fmt: skip
readings = _table(
    "readings",
    "sequence",
    _index("readings_by_sensor", "subject", "sensor", "size", "batch"),
    subject=str, sensor=str, size=int, batch=int, points=bytes,
)  # fmt: skip
"""`batch` is the last of `unfiled_readings` that it covers."""
unfiled_readings = _table("unfiled_readings", "sequence", readings=bytes)
states = _table(
    "states", "subject sensor place",
    subject=str, sensor=str, place=int, usage=float | None, state=str, was_reset=bool,
)  # fmt: skip
"""`place` is the order of its time, or else of its usage. If it `was_reset`, its usage may have begun again."""
loads = _table(
    "loads", "sequence",
    at=float, who=str | None, files=str, summary=str | None, undone_at=float | None, undone_by=str | None,
)  # fmt: skip
loaded = _table(
    "loaded",
    "",
    _index("loaded_by_load", "load"),
    _index("loaded_by_series", "subject", "stream", "sensor"),
    load=int, stream=str, subject=str, sensor=str, began=bool, names=bytes | None,
)  # fmt: skip
"""`names` is null once the load is undone."""

# Classes.
class_members = _table("class_members", "subject stream tag name", stream=str, tag=str, name=str, subject=str)
class_standings = _table(
    "class_standings", "stream tag name subject",
    subject=str, stream=str, tag=str, name=str, observed=float, expected=float,
)  # fmt: skip
unsummarised = _table("unsummarised", "sequence", body=bytes)
summarised = _table("summarised", "subject", subject=str, body=bytes)
summaries = _table(
    "summaries", "subject meter period",
    subject=str, meter=int, period=int, usage=float | None, backfill=bool, sums=bytes,
)  # fmt: skip
"""`period` is the order of its first time, or else of its first usage."""
summary_changes = _table("summary_changes", "sequence", at=float, body=bytes)
raised_drifts = _table(
    "raised_drifts",
    "sequence",
    _index("drifts_by_id", "id", unique=True),
    _index("drifts_by_subject", "subject"),
    _index("waiting_drifts", "subject", where="waiting_since IS NOT NULL"),
    id=str, subject=str, waiting_since=float | None, patience=float | None, body=bytes,
)  # fmt: skip
outlooks = _table("outlooks", "subject", subject=str, chance=float | None, time_left=float | None, body=str)

# What running processes tell each other.
leases = _table("leases", "name", name=str, holder=str, until=float, note=str)
uploads = _table("uploads", "id", id=str, used_at=float, runner=str | None, state=bytes)
upload_parts = _table("upload_parts", "upload path part", upload=str, path=str, part=int, content=bytes)
PASSING = (leases, uploads, upload_parts, summary_changes)
"""These mean nothing to a copy of the database."""
