"""The formats that SQLite files had before there were revisions. Each upgrades the one before, and none may change."""

SCRIPTS = (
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
    # Cases, which `file_earlier_alarms` fills from the alarms that are there.
    """
    CREATE TABLE cases (
        sequence INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        machine TEXT NOT NULL,
        subject TEXT NOT NULL,
        is_outage INTEGER NOT NULL,
        began REAL NOT NULL,
        ended REAL,
        ending TEXT,
        is_open INTEGER NOT NULL DEFAULT 1,
        is_critical INTEGER NOT NULL DEFAULT 0,
        time_left REAL,
        culprit TEXT,
        acknowledged INTEGER NOT NULL DEFAULT 0,
        owner TEXT,
        woken_by TEXT,
        verdict TEXT
    );
    CREATE INDEX cases_by_machine ON cases (machine);
    CREATE INDEX open_cases ON cases (is_open) WHERE is_open = 1;
    CREATE TABLE case_episodes (
        episode TEXT PRIMARY KEY,
        case_id TEXT NOT NULL,
        subject TEXT NOT NULL,
        monitor TEXT NOT NULL,
        severity TEXT NOT NULL,
        is_open INTEGER NOT NULL,
        first INTEGER NOT NULL REFERENCES alarms,
        told INTEGER NOT NULL REFERENCES alarms,  -- the latest that did not resolve it
        latest INTEGER NOT NULL REFERENCES alarms,
        present TEXT,
        time_left REAL
    );
    CREATE INDEX case_episodes_by_case ON case_episodes (case_id, is_open);
    CREATE INDEX case_episodes_by_subject ON case_episodes (subject);
    CREATE INDEX subjects_in_alarm ON case_episodes (subject, is_open) WHERE is_open = 1;
    CREATE TABLE case_log (
        sequence INTEGER PRIMARY KEY,
        case_id TEXT,
        subject TEXT NOT NULL,
        kind TEXT NOT NULL,
        at REAL NOT NULL,
        who TEXT,
        text TEXT NOT NULL,
        date REAL,
        sensors TEXT NOT NULL
    );
    CREATE INDEX case_log_by_case ON case_log (case_id);
    CREATE INDEX case_log_by_subject ON case_log (subject);
    CREATE TABLE case_news (
        target TEXT NOT NULL,
        case_id TEXT NOT NULL,
        alarm TEXT NOT NULL,
        at REAL NOT NULL,
        PRIMARY KEY (target, case_id, alarm)
    ) WITHOUT ROWID;
    CREATE TABLE case_tickets (
        target TEXT NOT NULL,
        case_id TEXT NOT NULL,
        serial INTEGER NOT NULL,
        marks TEXT NOT NULL,
        alarm BLOB,  -- the last that was queued, or null once it is resolved
        PRIMARY KEY (target, case_id)
    );
    ALTER TABLE outbox ADD COLUMN body BLOB;
    ALTER TABLE tickets ADD COLUMN body BLOB;
    -- An acknowledgement no longer hides an escalation that a target is owed.
    DELETE FROM acknowledgements WHERE episode IN (
        SELECT a.episode FROM open_episodes JOIN alarms a ON sequence = latest JOIN tickets t ON t.episode = a.episode
        WHERE status = 'escalated' AND queued != a.id
    );
    ALTER TABLE alarms ADD COLUMN stored_at REAL;
    UPDATE alarms SET stored_at = (julianday() - 2440587.5) * 86400 WHERE at IS NULL AND status = 'resolved'
        AND episode IN (SELECT episode FROM alarms WHERE at IS NOT NULL);
    CREATE TABLE readings (
        sequence INTEGER PRIMARY KEY,
        subject TEXT NOT NULL,
        sensor TEXT NOT NULL,
        size INTEGER NOT NULL,
        batch INTEGER NOT NULL,  -- the last of `unfiled_readings` that it covers
        points BLOB NOT NULL
    );
    CREATE INDEX readings_by_sensor ON readings (subject, sensor, size, batch);
    CREATE TABLE unfiled_readings (sequence INTEGER PRIMARY KEY AUTOINCREMENT, readings BLOB NOT NULL);
    CREATE TABLE rule_changes (at REAL NOT NULL, rules TEXT NOT NULL);
    CREATE TABLE class_standings (
        subject TEXT NOT NULL,
        stream TEXT NOT NULL,
        tag TEXT NOT NULL,
        name TEXT NOT NULL,
        observed REAL NOT NULL,
        expected REAL NOT NULL,
        PRIMARY KEY (stream, tag, name, subject)
    ) WITHOUT ROWID;
    ALTER TABLE statuses ADD COLUMN tuned TEXT;
    CREATE INDEX tuned_sensors ON statuses (subject, sensor) WHERE tuned IS NOT NULL;
    -- These two follow `statuses`, so that machines can be listed without reading it.
    CREATE TABLE subjects (subject TEXT PRIMARY KEY) WITHOUT ROWID;
    CREATE TABLE series_tags (
        subject TEXT NOT NULL,
        stream TEXT NOT NULL,
        sensor TEXT NOT NULL,
        name TEXT NOT NULL,
        value TEXT NOT NULL,
        PRIMARY KEY (subject, stream, sensor, name)
    ) WITHOUT ROWID;
    CREATE INDEX series_by_tag ON series_tags (name, value);
    CREATE VIEW tags_in_statuses AS SELECT subject, stream, sensor, key, value
        FROM statuses, json_each(CAST(body AS TEXT), '$.tags') WHERE key != 'unit';
    INSERT INTO subjects SELECT DISTINCT subject FROM statuses;
    INSERT INTO series_tags SELECT * FROM tags_in_statuses;
    CREATE TRIGGER status_added AFTER INSERT ON statuses BEGIN
        INSERT INTO subjects SELECT new.subject WHERE new.subject NOT IN subjects;
        INSERT INTO series_tags SELECT * FROM tags_in_statuses
            WHERE (subject, stream, sensor) = (new.subject, new.stream, new.sensor);
    END;
    CREATE TRIGGER status_retagged AFTER UPDATE ON statuses WHEN old.words != new.words BEGIN
        DELETE FROM series_tags WHERE (subject, stream, sensor) = (new.subject, new.stream, new.sensor);
        INSERT INTO series_tags SELECT * FROM tags_in_statuses
            WHERE (subject, stream, sensor) = (new.subject, new.stream, new.sensor);
    END;
    CREATE TRIGGER status_deleted AFTER DELETE ON statuses BEGIN
        DELETE FROM series_tags WHERE (subject, stream, sensor) = (old.subject, old.stream, old.sensor);
        DELETE FROM subjects WHERE subject = old.subject
            AND NOT EXISTS (SELECT 1 FROM statuses WHERE subject = old.subject);
    END
    """,
    """
    ALTER TABLE dead_letters ADD COLUMN envelope TEXT NOT NULL DEFAULT '';
    CREATE TABLE source_memory (sequence INTEGER PRIMARY KEY, record BLOB NOT NULL)
    """,
    """
    CREATE TABLE loads (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        at REAL NOT NULL,
        who TEXT,
        files TEXT NOT NULL,
        summary TEXT,
        undone_at REAL,
        undone_by TEXT
    );
    CREATE TABLE loaded (
        load INTEGER NOT NULL REFERENCES loads,
        stream TEXT NOT NULL,
        subject TEXT NOT NULL,
        sensor TEXT NOT NULL,
        began INTEGER NOT NULL,
        names BLOB  -- null once the load is undone
    );
    CREATE INDEX loaded_by_load ON loaded (load);
    CREATE INDEX loaded_by_series ON loaded (subject, stream, sensor);
    CREATE TABLE void_cases (case_id TEXT PRIMARY KEY) WITHOUT ROWID;
    ALTER TABLE backfills ADD COLUMN caught_up REAL;
    ALTER TABLE case_log ADD COLUMN is_only_logged INTEGER NOT NULL DEFAULT 0
    """,
    """
    CREATE TABLE confirmed_episodes (episode TEXT PRIMARY KEY) WITHOUT ROWID
    """,
    """
    CREATE TABLE states (
        subject TEXT NOT NULL,
        sensor TEXT NOT NULL,
        place INTEGER NOT NULL,  -- the order of its time, or else of its usage
        usage REAL,
        state TEXT NOT NULL,
        was_reset INTEGER NOT NULL,  -- it has only a usage, which may have begun again since
        PRIMARY KEY (subject, sensor, place)
    ) WITHOUT ROWID
    """,
    """
    CREATE TABLE unsummarised (sequence INTEGER PRIMARY KEY AUTOINCREMENT, body NOT NULL);
    CREATE TABLE summarised (subject TEXT PRIMARY KEY, body BLOB NOT NULL);
    CREATE TABLE summaries (
        subject TEXT NOT NULL,
        meter INTEGER NOT NULL,
        period INTEGER NOT NULL,  -- the order of its first time, or else of its first usage
        usage REAL,
        backfill INTEGER NOT NULL,
        sums BLOB NOT NULL,
        PRIMARY KEY (subject, meter, period)
    );
    INSERT INTO unsummarised (body) SELECT DISTINCT subject FROM statuses WHERE sensor != '';
    CREATE TABLE raised_drifts (
        sequence INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        subject TEXT NOT NULL,
        waiting_since REAL,
        patience REAL,
        body BLOB NOT NULL
    );
    CREATE INDEX drifts_by_subject ON raised_drifts (subject);
    CREATE INDEX waiting_drifts ON raised_drifts (subject) WHERE waiting_since IS NOT NULL;
    INSERT INTO raised_drifts (id, subject, body) SELECT id, subject, body FROM alarms
        WHERE monitor = 'drift' AND episode IN (SELECT episode FROM open_episodes) ORDER BY sequence;
    CREATE TABLE outlooks (subject TEXT PRIMARY KEY, chance REAL, time_left REAL, body TEXT NOT NULL)
    """,
)
