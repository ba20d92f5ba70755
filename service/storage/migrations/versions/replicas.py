"""Replicas, recovery, and an outbox that puts criticals first. Only SQLite files are older than this."""

import json

import msgspec
import sqlalchemy as sa
from alembic import op

revision, down_revision = "1", None

_TABLES = (
    "leases (name TEXT PRIMARY KEY, holder TEXT NOT NULL, until REAL NOT NULL, note TEXT NOT NULL)",
    "uploads (id TEXT PRIMARY KEY, used_at REAL NOT NULL, runner TEXT, state BLOB NOT NULL)",
    "upload_parts (upload TEXT NOT NULL, path TEXT NOT NULL, part INTEGER NOT NULL, content BLOB NOT NULL,"
    " PRIMARY KEY (upload, path, part))",
    "summary_changes (sequence INTEGER PRIMARY KEY AUTOINCREMENT, at REAL NOT NULL, body BLOB NOT NULL)",
    "last_sent (target TEXT NOT NULL, episode TEXT NOT NULL, at REAL NOT NULL, body BLOB NOT NULL,"
    " PRIMARY KEY (target, episode))",
    "recovered_episodes (episode TEXT PRIMARY KEY, is_settled INTEGER NOT NULL) WITHOUT ROWID",
)


def upgrade() -> None:
    for table in _TABLES:
        op.execute(f"CREATE TABLE {table}")
    op.create_index("blind_alarms", "alarms", ["sequence"], sqlite_where=sa.text("monitor = 'blind'"))
    _put_the_outbox_in_turn()
    _give_each_column_one_type()


def _put_the_outbox_in_turn() -> None:
    op.add_column("outbox", sa.Column("case_id", sa.Text, nullable=False, server_default=""))
    for name in ("is_urgent", "is_behind"):
        op.add_column("outbox", sa.Column(name, sa.Integer, nullable=False, server_default=sa.text("0")))
    op.drop_index("outbox_by_target")
    said = (
        "json_extract(CAST(coalesce(o.body, (SELECT body FROM alarms WHERE id = o.alarm)) AS TEXT), '$.{}')"
    )
    op.execute(
        "UPDATE outbox AS o SET case_id = coalesce((SELECT case_id FROM case_episodes WHERE episode = o.episode),"
        f" {said.format('case')}, episode), is_behind = EXISTS (SELECT 1 FROM outbox e"
        " WHERE (e.target, e.episode) = (o.target, o.episode) AND e.sequence < o.sequence)"
    )
    op.create_index("outbox_by_case", "outbox", ["target", "case_id", "is_urgent"])
    op.execute(
        "UPDATE outbox AS u SET is_urgent = 1 WHERE EXISTS (SELECT 1 FROM outbox o WHERE (o.target, o.case_id) ="
        f" (u.target, u.case_id) AND o.sequence >= u.sequence AND {said.format('severity')} = 'critical'"
        f" AND {said.format('status')} != 'resolved')"
    )
    in_turn = sa.text("is_behind = 0 AND failed = 0")
    op.create_index("outbox_in_turn", "outbox", ["target", sa.text("is_urgent DESC")], sqlite_where=in_turn)
    op.create_index("outbox_postponed", "outbox", ["target"], sqlite_where=sa.text("due > 0"))


def _give_each_column_one_type() -> None:
    """A mark becomes JSON, and the name of a machine that is queued for summing becomes a message."""
    connection = op.get_bind()
    for name, value in connection.exec_driver_sql("SELECT name, value FROM marks").all():
        connection.exec_driver_sql("UPDATE marks SET value = ? WHERE name = ?", (json.dumps(value), name))
    for number, asset in connection.exec_driver_sql(
        "SELECT * FROM unsummarised WHERE typeof(body) = 'text'"
    ).all():
        body = msgspec.msgpack.encode({"asset": asset})
        connection.exec_driver_sql("UPDATE unsummarised SET body = ? WHERE sequence = ?", (body, number))
