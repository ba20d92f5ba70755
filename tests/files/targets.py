"""Every parser as a function of bytes, with valid samples. `python -m tests.files.targets` fuzzes them with atheris."""

import contextlib
import sys
import tempfile
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from service.config.load import load_config
from service.errors import InputError
from service.events.parse import parse_json
from service.events.scan import parse_scans
from service.files.history import read_history
from service.files.layout import Layout
from service.files.warranty_files import read_warranty
from tests.support.sources import Feed

NOW = datetime(2024, 1, 1, tzinfo=UTC)
SEEDS = {
    "event": [
        b'{"type":"claim","product":"p","vintage":"2024-01","time":"2024-02-01T00:00:00+01:00","count":2}'
    ],
    "table": [
        b'asset;time;value\n007;13.02.2024 08:00;"1.234,5"\n007;1 Feb 2024 8:00 pm;2,5\n',
        b'[{"type":"failure","asset":"A","usage":1,"tags":{"a":"b"}}]',
        b'{"type":"reading","asset":"A","sensor":"s","time":1706774400,"value":1}\n',
    ],
    "warranty": [
        b"vintage,units,2024-01,2024-02\n2024-01,10,1,2\n",
        b"vintage,exposure,failures\n20240105,1.5,1\n",
        b"age,age_unit,status,count,cohort\n1.5,years,failed,2,a\n3,years,running,9,a\n",
        b"ship date,failure date\n05.01.2024,\n05.01.2024,13.02.2024 24:00\n",
    ],
    "config": [b'[service]\nport = 1\n[[sensors]]\nhorizon = "3d"\nupper_limit = 2\n'],
    "telegraf": [
        b'{"metrics":[{"name":"m","tags":{"host":"h"},"fields":{"t":1.5,"Quality":"Good"},"timestamp":1706774400}]}'
    ],
    "influx": [b'my\\ m,host=h\\,1 t=1.5,n=3i,s="a \\"b\\", c=d",on=t 1706774400000000000\n'],
    "sparkplug": [
        b'{"timestamp":1706774400000,"metrics":[{"name":"pump/t","value":1.5,"properties":{"Quality":{"value":192}}}]}',
        b'{"topic":"spBv1.0/g/NBIRTH/n","metrics":[{"name":"p","alias":1,"value":{"metrics":[{"name":"t","value":1}]}}]}',
        b"\x08\x01\x12\x09\x0a\x01t\x10\x07\x20\x03\x50\x05",
    ],
    "json": [
        b'{"op":"u","before":{"id":1,"asset":"A","time":19723},"after":{"id":1,"asset":"A","time":"2024-01-02"}}',
        b'{"schema":{"type":"struct","fields":[{"field":"time","name":"io.debezium.time.Date"}]},"payload":{"time":1}}',
    ],
    "scans": [
        b'{"type":"scans","asset":"A","sensors":["s"],"times":["2024-01-01T00:00:00Z"],"values":[[1]]}'
    ],
    "cloudevents": [
        b'{"specversion":"1.0","id":"1","type":"com.x.failure","subject":"A","time":"2024-01-01T00:00:00Z","data":{}}'
    ],
}


def from_file(read, data):
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        return read(Path(file.name))


def from_source(form, data):
    return Feed(form, **SETTINGS.get(form, {})).events(
        data, "spBv1.0/g/DBIRTH/n/d" if data[:1] == b"\x08" else ""
    )


SETTINGS = {"json": {"type": "failure", "where": "kind != 'PM'"}}
TARGETS = {
    "event": parse_json,
    "scans": parse_scans,
    "table": partial(from_file, lambda path: list(read_history([path], Layout(), lambda _: None))),
    "warranty": partial(from_file, lambda path: list(read_warranty([path], Layout(), lambda _: None, NOW))),
    "config": partial(from_file, load_config),
    **{
        form: partial(from_source, form)
        for form in ("telegraf", "influx", "sparkplug", "cloudevents", "json")
    },
}

if __name__ == "__main__":
    import atheris

    def fuzz(data):
        with contextlib.suppress(InputError):
            list(TARGETS.values())[data[0] % len(TARGETS) if data else 0](data[1:])

    for name, module in list(sys.modules.items()):
        for member in vars(module).values() if name.startswith("service.") else ():
            for function in vars(member).values() if isinstance(member, type) else [member]:
                if getattr(function, "__module__", None) == name and hasattr(function, "__code__"):
                    atheris.instrument_func(function)
    with tempfile.TemporaryDirectory() as corpus:
        for index, name in enumerate(TARGETS):
            for number, seed in enumerate(SEEDS[name]):
                (Path(corpus) / f"{name}{number}").write_bytes(bytes([index]) + seed)
        atheris.Setup([*sys.argv, corpus], fuzz)
        atheris.Fuzz()
