"""Each limit in the manual, at its real size: just inside works, and just outside is refused with its cause.

The cases run in a child process under caps on memory and CPU time, where a crash is a failure like any other.
"""

import gzip
import json
import os
import resource
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest

from service.config.model import Config
from service.errors import InputError
from service.files.history import read_history
from service.files.layout import Layout
from service.jobs.uploads import child
from service.jobs.uploads.choices import Answers
from service.kafka.layout import Topics
from service.metrics import Metrics
from service.sources.decode import decoders_for
from service.sources.memory import LocalLog, Memory
from service.worker.forwarding import Forwarder
from tests.files.targets import SOURCES, avro, decoded, xlsx
from tests.support.data import ROOT
from tests.support.desk import Desk
from tests.support.events import BURST, STEADY, Engine, day, failures

MIB = 1 << 20
FAILURE = {"type": "failure", "asset": "A", "time": "2024-01-01"}


def run_capped(group, folder, gigabytes, cpu_seconds):
    ran = subprocess.run(
        [sys.executable, "-m", "tests.safety.test_stated_limits", group, str(gigabytes), str(cpu_seconds)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1", "TMPDIR": str(folder)},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr[-6000:]


def test_limits_hold_on_both_sides(tmp_path):
    run_capped("quick", tmp_path, gigabytes=2, cpu_seconds=300)


@pytest.mark.long
def test_the_largest_limits_hold_on_both_sides(tmp_path):
    run_capped("long", tmp_path, gigabytes=4, cpu_seconds=900)


def says(found, expected):
    """Nothing is expected of what works."""
    assert expected in found if expected else not found, f"expected {expected!r}, got {found[:300]!r}"


def posted(desk, body, path="/v1/events"):
    """Why it was refused, if it was."""
    answer = desk.http.post(path, content=body if isinstance(body, bytes) else json.dumps(body))
    assert answer.status_code < 500, answer.text
    return "" if answer.is_success and not answer.json().get("rejected") else answer.text


def read(*parts):
    """How many events a file of these parts has."""
    with Path("file").open("wb") as file:
        file.writelines(parts)
    try:
        return len(read_history([Path("file")], Layout(), lambda _: None))
    finally:
        Path("file").unlink()


def refused(message, *parts):
    with pytest.raises(InputError, match=message):
        read(*parts)


def padded(size):
    """An event of just that many bytes."""
    return json.dumps(FAILURE)[:-1].encode().ljust(size - 1) + b"}"


def nested(levels):
    return b'%b,"x":%b%b}' % (json.dumps(FAILURE)[:-1].encode(), b"[" * (levels - 1), b"]" * (levels - 1))


def fields_of_an_event(desk):
    reading, tags = {"type": "reading", "sensor": "s"}, {f"t{n}": "v" for n in range(32)}
    shipment = {"type": "shipment", "product": "p", "vintage": "2024-01"}
    for number, (fields, name, inside, outside, message) in enumerate(
        [
            ({}, "asset", "é" * 256, "é" * 257, "at most 256 characters"),
            ({}, "tags", {"t": "v" * 256}, {"t": "v" * 257}, "at most 256 characters"),
            ({}, "tags", tags, tags | {"more": "v"}, "at most 32 items"),
            (reading, "value", 1e30, 1.0000001e30, "value: must be at most 1"),
            (reading, "value", -1e30, -1.0000001e30, "value: must be at least -1"),
            (shipment, "units", 10**12, 10**12 + 1, "units: must be at most 1,000,000,000,000"),
            ({}, "time", "1800-01-01T00:00:00Z", "1799-12-31T23:59:59Z", "from 1800 to 2199"),
            ({}, "time", "2199-12-31T23:59:59Z", "2200-01-01T00:00:00Z", "from 1800 to 2199"),
        ]
    ):
        event = FAILURE | {"asset": f"A{number}"} | fields
        says(posted(desk, event | {name: inside}), "")
        says(posted(desk, event | {name: outside}), message)


def a_record(desk):
    says(posted(desk, padded(1_000_000)), "")
    says(posted(desk, padded(1_000_001)), "larger than 1,000,000 bytes")
    says(posted(desk, nested(200)), "")
    for levels in (202, 200_000):  # The parser lets an empty list lie one deeper.
        says(posted(desk, nested(levels)), "nested over 200 levels deep")


def a_body(desk):
    body = padded(100).ljust(32 * MIB)
    packed = gzip.compress(body, 1)
    for inside in (body, packed):
        says(posted(desk, inside), "")
    for outside in (body + b" ", packed + gzip.compress(b" "), packed * 100):
        for path in ("/v1/events", "/v1/sources/influx", "/write"):
            says(posted(desk, outside, path), "larger than 32 MiB")


def a_note(desk):
    desk.send(failures(STEADY + BURST, "noted"))
    path = f"/v1/cases/{desk.cases(subject='noted')[0]['id']}/notes"
    assert desk.http.post(path, json={"text": "é" * 4000}).is_success
    says(desk.http.post(path, json={"text": "é" * 4001}).text, "at most 4,000 characters")


def an_upload(desk):
    says(posted(desk, bytes(64 * MIB + 1), "/uploads"), "larger than 64 MB")
    desk.service.uploads.start = lambda *_: None  # Reading it is another limit's business.
    says(posted(desk, bytes(64 * MIB), "/uploads"), "")


def series_and_their_names(_):
    with Desk(Path("few").resolve()) as desk:
        desk.start({"most_series": 2})
        says(posted(desk, b"m a=1,b=1", "/v1/sources/influx"), "")
        says(posted(desk, b"m c=1", "/v1/sources/influx"), "2 series have names already")
        says(posted(desk, FAILURE), "raise most_series")


def the_tags_of_a_group(_):
    engine, tags = Engine(), {f"t{n:02}": "v" * 256 for n in range(32)}
    reading = {"type": "reading", "asset": "A", "time": day(0), "value": 1, "tags": tags}
    engine.feed([reading | {"sensor": f"s{n}"} for n in range(32)])
    kept = [member.tags or {} for each in engine.shard.series.values() for member in each.members.values()]
    assert (kept[:23] == [tags] * 23, list(kept[23])[-1], len(kept[23]) < 32) == (True, "t31", True)
    size = sum(len(msgspec.msgpack.encode(each)) for each in kept if each)
    assert 199_000 < size <= 200_000, size


def waiting_readings(_):
    engine = Engine(sensors=[{"lateness": "365d"}])
    readings = [
        {"type": "reading", "asset": "A", "sensor": "s", "time": day(n / 24), "value": n % 7}
        for n in range(3100)
    ]
    engine.feed(readings)
    waiting = [
        line for each in engine.shard.series.values() if each.members for line in each.body.waiting.values()
    ]
    assert (sum(map(len, waiting)), engine.refusals) == (3000, []), sum(map(len, waiting))


def the_tags_of_a_line(desk):
    """The measurement and the field count as tags."""
    room = 20_000 - len("measurement" + "m" + "field" + "f" + "t")
    says(posted(desk, b"m,t=%b f=1" % (b"v" * room), "/v1/sources/influx"), "")
    says(posted(desk, b"m,t=%b f=1" % (b"v" * (room + 1)), "/v1/sources/influx"), "longer than 20,000")


def dead_letters_of_a_message(_):
    for count, expected in ((1000, 1000), (1002, 1001)):
        lines = [b"m f=bad%d" % n for n in range(count)]
        letters = [value for value, _ in decoded(SOURCES["influx"], b"\n".join(lines)).unusable()]
        assert (len(letters), b"\n".join(letters).splitlines()) == (expected, lines)


def an_avro_record(_):
    def reasons(record):
        return "".join(each.reason for each in decoded(SOURCES["avro"], record).failed)

    def parts(levels):
        return b"\0\0\0\0\2" + b"\2A\2\2" * (levels - 1) + b"\2A\2\0"

    assert "nested" not in reasons(parts(200))
    for levels in (201, 200_000):
        says(reasons(parts(levels)), "nested past the limit of 200 levels")
    says(reasons(avro(3, asset="A", temp=1, marks=[{}] * 10_000)), "")
    for record in (
        avro(3, asset="A", temp=1, marks=[{}] * 10_001),
        b"\0\0\0\0\3\2A\2\xfe\xff\xff\xff\xff\x7f\0",
    ):
        says(reasons(record), "more than the limit of 10,000 empty items")


def a_line_of_text(_):
    start, rest = b"A,2024-01-01,", b"\nA,2024-01-02\n"
    assert read(b"asset,time,note\n", start.ljust(16 * MIB, b"x"), rest) == 2
    refused("line 2: .* limit of 16 MB", b"asset,time,note\n", start.ljust(16 * MIB + 1, b"x"), rest)


def nesting_in_a_file(_):
    assert (read(nested(64)), read(b"[", nested(63), b"]")) == (1, 1)
    refused("line 1: .* limit of 64 levels", nested(65))
    refused("limit of 64 levels", b"[", nested(64), b"]")


def lines_before_the_header(_):
    table = b"asset,time\nA,2024-01-01\nA,2024-02-01\n"
    for line in (b"A title\n", b"\n", b",\n"):
        assert read(line * 199, table) == 2
        refused("line 201: .*at most 199 lines", line * 200, table)
    sheet = b'<sheetData><row r="201"><c r="A201" t="s"><v>0</v></c></row></sheetData>'
    refused("sheet s, row 201: at most 199 lines", xlsx(sheet))


def failures_in_a_row(_):
    assert read(b"asset,time,count,mode\nA,2024-01-01,100000,wear\n") == 100_000
    refused("line 2: count: .* 100,000", b"asset,time,count,mode\nA,2024-01-01,100001,wear\n")


def wide(columns):
    header = b"time" + b"".join(b",FI%d.PV" % n for n in range(columns - 1))
    return header, *(b"\n2024-01-01 00:0%d" % minute + b",1.5" * (columns - 1) for minute in range(3))


def too_many_columns(_):
    refused("line 1: 50,001 columns", *wide(50_001))
    refused("line 1: 50,001 columns", json.dumps({f"c{n}": 1 for n in range(50_001)}).encode())


def a_stray_cell_in_a_workbook(_):
    sheet = xlsx(b'<sheetData><row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>')
    refused("sheet s, row 1048576: at most 199 lines", sheet)


def the_most_columns(_):
    assert read(*wide(50_000)) == 3 * 49_999


def columns_that_each_row_of_json_adds(_):
    rows = (b'{"time":%d,"c%d":1.5,"d%d":1.5,"e%d":1.5}\n' % (1704067200 + n, n, n, n) for n in range(20_000))
    refused("line 16667: 50,002 columns", *rows)


def a_line_of_json(_):
    assert read(padded(256 * MIB), b"\n") == 1
    refused("line 1: .* limit of 256 MB", padded(256 * MIB + 1), b"\n")


def a_json_document(_):
    lines = [b"[", padded(MIB - 3), b"\n", *[b" " * (MIB - 1) + b"\n"] * 511, b"]"]
    assert read(*lines) == 1
    refused("limit of 512 MB", *lines, b"\n")


def events_in_a_kafka_record(_):
    decoder = decoders_for(Config(), Memory(LocalLog()))["influx"]
    decoder.source = decoder.source.model_copy(update={"scans": True, "topic": "plant"})
    forwarder = Forwarder(decoder, "plant", Topics("t"), 1, 32 * MIB, Metrics())
    line = b"m " + b",".join(b"f%d=1" % n for n in range(1000)) + b"\n"
    for lines, topic in ((1000, "t.readings"), (1049, "t.dead-letters")):
        record = SimpleNamespace(value=line * lines, offset=0, timestamp=0, key=None, headers=[])
        sent = forwarder.records({("plant", 0): [record]})
        assert {each.topic for each in sent} == {topic}
    says(str(sent[0].headers), "too many events")


def too_many_events_to_load(_):
    rows = (b"%d%b\n" % (1704067200 + n, b",1.5" * 3) for n in range(1_666_667))
    Path("f.csv").write_bytes(b"time,temp,flow,pressure\n" + b"".join(rows))
    says(
        child.run("load", ["f.csv"], Answers(), {}, Config()).findings[0].error,
        "5,000,001 events, and the limit",
    )


CASES = {
    "quick": [
        *(fields_of_an_event, a_record, a_body, a_note, an_upload, series_and_their_names),
        *(
            the_tags_of_a_group,
            waiting_readings,
            the_tags_of_a_line,
            dead_letters_of_a_message,
            an_avro_record,
        ),
        *(a_line_of_text, nesting_in_a_file, lines_before_the_header, failures_in_a_row, too_many_columns),
        a_stray_cell_in_a_workbook,
    ],
    "long": [
        *(the_most_columns, columns_that_each_row_of_json_adds, a_line_of_json, a_json_document),
        *(events_in_a_kafka_record, too_many_events_to_load),
    ],
}


def main(group, gigabytes, cpu_seconds):
    for kind, most in (
        (resource.RLIMIT_DATA, int(gigabytes) << 30),
        (resource.RLIMIT_CPU, int(cpu_seconds)),
        (resource.RLIMIT_CORE, 0),
    ):
        resource.setrlimit(kind, (most, most))
    has_failed = False
    with tempfile.TemporaryDirectory() as folder, Desk(Path(folder)) as desk:
        desk.start()
        for case in CASES[group]:
            print(case.__name__, flush=True)
            try:
                case(desk)
            except (Exception, pytest.fail.Exception):
                traceback.print_exc()
                has_failed = True
    return has_failed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
