"""`serve` on SQLite, under faults."""

import json
import resource
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

from service.alarms.model import SeriesKey
from service.engine.series import load_series
from service.storage.sqlite import SqliteDatabase
from service.web.bodies import LARGEST_BODY_BYTES
from tests.faults.rig import comparable
from tests.support.events import BURST, STEADY, Engine, failures
from tests.support.processes import forewarn, wait_for
from tests.support.sql import query

# Enough assets for the journal to be used, a few of them with a burst.
BATCHES = [
    [event for n in range(150) for event in failures([usage if n < 3 else 100 * (step + 1)], f"A{n}")]
    for step, usage in enumerate(STEADY + BURST)
]


def send(serve, batches):
    for batch in batches:
        assert serve.post("/v1/events", json=batch).status_code == 200


def assert_whole(serve, folder):
    engine = Engine()
    wanted = [json.loads(alarm.to_json()) for batch in BATCHES for alarm in engine.feed(batch)]
    assert serve.get("/v1/alarms").json()["alarms"] == wanted != []
    assert serve.terminate() == 0
    with closing(SqliteDatabase(folder)) as database:
        rows = {
            SeriesKey.decode(key): state for key, state in query(database, "SELECT key, state FROM series")
        }
    assert comparable({key: load_series(key, state) for key, state in rows.items()}) == comparable(
        engine.shard.series
    )


def test_sigkill_right_after_a_2xx(processes):
    for batches in (BATCHES[:5], BATCHES[5:13], BATCHES[13:]):
        serve = processes.serve(env={"FOREWARN_CHECKPOINT_INTERVAL": "1h"})
        send(serve, batches)
        serve.kill()
    assert_whole(processes.serve(), processes.folder / "data")


def test_a_full_disk_is_a_503_and_an_exit_and_loses_nothing(processes):
    serve = processes.serve(env={"FOREWARN_CHECKPOINT_INTERVAL": "1h"})
    send(serve, BATCHES[:12])
    # As on a full disk, no write can extend a file.
    full = (processes.folder / "data" / "forewarn.sqlite3-wal").stat().st_size
    resource.prlimit(serve.child.pid, resource.RLIMIT_FSIZE, (full, full))
    refused = serve.post("/v1/events", json=BATCHES[12])
    assert (refused.status_code, "cannot write" in refused.text) == (503, True)
    assert serve.child.wait(30) == 1
    serve = processes.serve()
    send(serve, BATCHES[12:])
    assert_whole(serve, processes.folder / "data")


def test_a_backup_taken_under_load_restores_to_a_whole_batch(processes):
    serve, folder = processes.serve(env={"FOREWARN_CHECKPOINT_INTERVAL": "1h"}), processes.folder
    send(serve, BATCHES[:6])
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send, serve, BATCHES[6:])
        assert forewarn("backup", folder / "copy", "--data", folder / "data").code == 0
        sending.result()
    assert "holds a database already" in forewarn("restore", folder / "copy", "--data", folder / "data").err
    assert (
        "not a usable backup" in forewarn("restore", folder / "process-0.log", "--data", folder / "new").err
    )
    assert forewarn("restore", folder / "copy", "--data", folder / "new").code == 0
    restored = processes.serve(data="new")
    (done,) = {item["figures"]["failures"] for item in restored.get("/v1/series").json()["series"]}
    send(restored, BATCHES[done:])
    assert_whole(restored, folder / "new")


def test_overload_is_answered_with_429_before_the_body_is_read(processes):
    serve = processes.serve()
    head = f"POST /v1/events HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {LARGEST_BODY_BYTES}\r\n\r\n[".encode()
    with ExitStack() as stack:
        for _ in range(2):
            stack.enter_context(socket.create_connection(("127.0.0.1", serve.port))).sendall(head)
        wait_for(lambda: serve.post("/v1/events", json=BATCHES[0]).status_code == 429, "the refusal", 10)
        assert serve.post("/v1/events", json=BATCHES[0]).headers["Retry-After"]
        assert serve.get("/healthz").status_code == 200
    wait_for(lambda: serve.post("/v1/events", json=BATCHES[0]).status_code == 200, "recovery", 10)
