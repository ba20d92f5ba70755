"""The tables. A release never edits a script here: it appends one, which upgrades older files."""

MIGRATIONS = (
    """
    CREATE TABLE series (key BLOB PRIMARY KEY, state BLOB NOT NULL);
    CREATE TABLE journal (first_offset INTEGER PRIMARY KEY, events BLOB NOT NULL);
    CREATE TABLE alarms (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        episode TEXT NOT NULL,
        status TEXT NOT NULL,
        severity TEXT NOT NULL,
        monitor TEXT NOT NULL,
        subject TEXT NOT NULL,
        sensor TEXT,
        at REAL,
        p_value REAL,
        backfill INTEGER NOT NULL,
        words TEXT NOT NULL,
        body BLOB NOT NULL
    );
    CREATE INDEX alarms_by_episode ON alarms (episode);
    CREATE INDEX alarms_by_subject ON alarms (subject);
    CREATE TABLE open_episodes (episode TEXT PRIMARY KEY, latest INTEGER NOT NULL REFERENCES alarms);
    CREATE TABLE statuses (
        stream TEXT NOT NULL,
        subject TEXT NOT NULL,
        sensor TEXT NOT NULL,
        phase TEXT NOT NULL,
        words TEXT NOT NULL,
        false_per_month REAL,
        readings INTEGER NOT NULL,
        silent_after REAL,
        heard_at REAL NOT NULL,
        idle_since REAL,
        idle_for REAL NOT NULL,
        live INTEGER NOT NULL,
        body BLOB NOT NULL,
        PRIMARY KEY (subject, stream, sensor)
    );
    CREATE TABLE dead_letters (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        origin TEXT NOT NULL,
        cause TEXT NOT NULL,
        reason TEXT NOT NULL,
        value BLOB NOT NULL
    );
    CREATE INDEX statuses_by_phase ON statuses (phase, stream, false_per_month);
    CREATE TABLE snapshots (
        subject TEXT NOT NULL,
        sensor TEXT NOT NULL,
        slot TEXT NOT NULL,
        at REAL,
        stored_at REAL NOT NULL,
        state BLOB NOT NULL,
        PRIMARY KEY (subject, sensor, slot)
    );
    CREATE TABLE events (
        sequence INTEGER PRIMARY KEY,
        stream TEXT NOT NULL,
        subject TEXT NOT NULL,
        known_at REAL,
        origin TEXT,
        stored_at REAL NOT NULL,
        body BLOB NOT NULL
    );
    CREATE INDEX events_by_subject ON events (subject, stream);
    CREATE UNIQUE INDEX events_by_origin ON events (origin, stream) WHERE origin IS NOT NULL;
    CREATE TABLE acknowledgements (episode TEXT PRIMARY KEY);
    CREATE TABLE mutes (subject TEXT PRIMARY KEY, until REAL NOT NULL);
    CREATE TABLE backfills (subject TEXT PRIMARY KEY, at REAL NOT NULL);
    CREATE TABLE withheld (episode TEXT PRIMARY KEY);
    CREATE TABLE tickets (
        target TEXT NOT NULL,
        episode TEXT NOT NULL,
        queued TEXT NOT NULL,
        told TEXT,
        told_at REAL,
        PRIMARY KEY (target, episode)
    );
    CREATE TABLE outbox (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        target TEXT NOT NULL,
        episode TEXT NOT NULL,
        alarm TEXT NOT NULL,
        queued_at REAL NOT NULL,
        due REAL NOT NULL DEFAULT 0,
        attempts INTEGER NOT NULL DEFAULT 0,
        error TEXT,
        failed INTEGER NOT NULL DEFAULT 0
    );
    CREATE INDEX outbox_by_episode ON outbox (target, episode);
    CREATE INDEX outbox_by_target ON outbox (target);
    CREATE TABLE marks (name TEXT PRIMARY KEY, value NOT NULL);
    """,
    # Format 2. The records of `series` are converted as they are read.
    """
    UPDATE alarms SET body = CAST(json_insert(CAST(body AS TEXT), '$.case', episode) AS BLOB)
    """,
    """
    CREATE TABLE awaited_ticks (
        subject TEXT NOT NULL,
        sensor TEXT NOT NULL,
        at REAL NOT NULL,
        due REAL NOT NULL,
        PRIMARY KEY (subject, sensor)
    )
    """,
    """
    CREATE TABLE class_members (
        stream TEXT NOT NULL,
        tag TEXT NOT NULL,
        name TEXT NOT NULL,
        subject TEXT NOT NULL,
        PRIMARY KEY (subject, stream, tag, name)
    ) WITHOUT ROWID
    """,
)
