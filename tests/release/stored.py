"""`python -m tests.release.stored NAME` records this release's surface, and a small plant as it stores it.

Stored folders never change.
"""

import base64
import gzip
import json
import sys
import tempfile
from pathlib import Path

from service.config.load import load_config
from service.engine.series import dump_series
from service.events.parse import parse_fields
from service.storage.attention import mute
from service.storage.cases.log import acknowledge_case, write_entry
from service.web.server import open_service
from simulators import simulate_plant
from tests.release.surface import surface
from tests.support.events import Engine, dated_failures, day
from tests.support.sql import query

FOLDER = Path(__file__).with_name("stored")

if __name__ == "__main__":
    events = simulate_plant(assets=1, sensors=1, products=1, fleets=1, faulty=1).events
    events += [
        *dated_failures([1], "gone"),
        {"type": "retire", "asset": "gone"},
        {"type": "failure", "asset": "P-101", "usage": 1},
        {"type": "retire", "asset": "reused", "id": "scrapped"},
        *dated_failures([1, 9], "reused"),
        *simulate_plant(machines=1, faulty=0).events,
        {"type": "tune", "asset": "GB-1", "sensor": "bearing_temp", "settings": {"upper_limit": 150}},
        {"type": "pause", "asset": "reused", "time": day(20)},
    ]
    folder, engine = FOLDER / sys.argv[1], Engine()
    folder.mkdir(parents=True)
    (folder / "surface.txt").write_text("".join(f"{line}\n" for line in sorted(surface())))
    engine.feed(events)
    records = {
        (key.encode() + b"\x1eowner").decode(): base64.b64encode(dump_series(key, s)).decode()
        for key, s in engine.shard.series.items()
    }
    (folder / "state-records.json").write_text(json.dumps(records, indent=1) + "\n")
    with tempfile.TemporaryDirectory() as data:
        with open_service(load_config(data=data)) as service:
            service.runtime.submit([parse_fields(event) for event in events])
            (case,) = query(service.database, "SELECT id FROM cases WHERE subject = 'P-101'")[0]
            with service.database.transaction() as connection:
                acknowledge_case(connection, case, "Ana", True)
                write_entry(connection, case, "P-101", "note", "Ana", "Seal ordered.")
                mute(connection, "WT-1", 7e9)
        (folder / "forewarn.sqlite3.gz").write_bytes(
            gzip.compress((Path(data) / "forewarn.sqlite3").read_bytes(), mtime=0)
        )
