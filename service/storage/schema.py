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
    CREATE TABLE marks (name TEXT PRIMARY KEY, value NOT NULL);
    """,
)
