"""Every parser as a function of bytes, with valid samples.

`python -m tests.files.targets NAME FOLDER [libFuzzer's flags]` fuzzes one with atheris. The folder keeps the corpus.
"""

import base64
import contextlib
import gzip
import io
import json
import sys
import tempfile
import zipfile
import zlib
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import partial
from pathlib import Path
from uuid import UUID

import fastavro
import pyarrow as pa
import pyarrow.parquet
from fastapi import HTTPException

from service.config.load import load_config
from service.config.sources import Source
from service.errors import InputError
from service.events.parse import EventError, parse_json
from service.events.scan import parse_scans
from service.files.history import read_history
from service.files.layout import Layout
from service.files.warranty_files import read_warranty
from service.sources.avro import AvroReader
from service.sources.decode import Decoder
from service.sources.memory import LocalLog, Memory
from service.sources.message import Message
from service.sources.resend import letters_of
from service.web import bodies, intake

NOW = datetime(2024, 1, 1, tzinfo=UTC)
_OFFICE = "http://schemas.openxmlformats.org"
_READERS = {}


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def xlsx(sheet):
    """Around a sheet's XML, since a zip's checksum would turn any damage away at the door. Style 1 is a date."""
    relations = f"{_OFFICE}/officeDocument/2006/relationships"
    return zipped(
        {
            "_rels/.rels": f'<Relationships><Relationship Id="r" Type="{relations}/officeDocument"'
            ' Target="xl/workbook.xml"/></Relationships>',
            "xl/workbook.xml": f'<workbook xmlns:r="{relations}"><sheets><sheet name="s" sheetId="1" r:id="r"/>'
            "</sheets></workbook>",
            "xl/_rels/workbook.xml.rels": f'<Relationships><Relationship Id="r" Type="{relations}/worksheet"'
            ' Target="worksheets/sheet1.xml"/></Relationships>',
            "xl/sharedStrings.xml": "<sst><si><t>asset</t></si><si><t>time</t></si><si><t>P1</t></si></sst>",
            "xl/styles.xml": '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/><xf numFmtId="46"/>'
            "</cellXfs></styleSheet>",
            "xl/worksheets/sheet1.xml": b"<worksheet>%b</worksheet>" % sheet,
        }
    )


def ods(rows):
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": b'<office:document-content><table:table table:name="s">%b</table:table>'
            b"</office:document-content>" % rows,
        }
    )


def ods_row(*cells):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    return f"<table:table-row>{''.join(map(cell.format, cells))}</table:table-row>".encode()


def parquet(**columns):
    pyarrow.parquet.write_table(
        pa.table(columns),
        file := io.BytesIO(),
        compression="none",
        store_schema=False,
        write_statistics=False,
    )
    return file.getvalue()


def _record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in fields.items()]}


AVRO_SCHEMAS = {
    1: _record(
        "Scan",
        asset="string",
        time={"type": "long", "logicalType": "timestamp-millis"},
        temp=["null", "double"],
        level={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
        day={"type": "int", "logicalType": "date"},
        clock={"type": "int", "logicalType": "time-millis"},
        key={"type": "string", "logicalType": "uuid"},
        quality={"type": "enum", "name": "Quality", "symbols": ["Good", "Bad"]},
        motor={"type": "map", "values": "float"},
        spectrum={"type": "array", "items": "long"},
        mark={"type": "fixed", "name": "Mark", "size": 2},
    ),
    2: _record("Part", asset="string", temp="int", inner=["null", "Part"]),
    3: _record("Marks", asset="string", temp="int", marks={"type": "array", "items": _record("Nothing")}),
}


def avro(number, **record):
    fastavro.schemaless_writer(file := io.BytesIO(), AVRO_SCHEMAS[number], record)
    return b"\0" + number.to_bytes(4) + file.getvalue()


_SCAN = {
    "asset": "A",
    "time": NOW,
    "temp": 1.5,
    "level": Decimal("1.25"),
    "day": date(2024, 1, 1),
    "clock": 5,
}
_SCAN |= {"key": UUID(int=1), "quality": "Good", "motor": {"a": 1.0}, "spectrum": [1, 2], "mark": b"ab"}
_METRIC = b"\x08\x01\x12\x09\x0a\x01t\x10\x07\x20\x03\x50\x05"
_PACKED = zlib.compress(_METRIC, 0)
_EVENT = b'{"type":"failure","asset":"A","time":"2024-01-01","tags":{"a":"b"}}'
_TIMES = [NOW, NOW + timedelta(hours=1)]
SHEET = (
    b'<sheetData><row r="1"><c r="A1" t="s"><v>0</v></c><c r="B1" t="s"><v>1</v></c>'
    b'<c r="C1" t="inlineStr"><is><t>temp</t></is></c></row>'
    b'<row r="2"><c r="A2" t="s"><v>2</v></c><c r="B2" s="1"><v>45292.5</v></c><c r="C2"><v>1.5</v></c></row>'
    b'<row r="3"><c r="B3" t="d"><v>2024-01-02T12:00:00</v></c><c r="C3"><v>2</v></c></row></sheetData>'
    b'<mergeCells><mergeCell ref="A2:A3"/></mergeCells>'
)
XLS = zlib.decompress(
    base64.b85decode(
        "c-rk)O=wd=5dQWhX?|#%q^3eElu)s1Z4bqZm-eYtdrFC3`~{oZcPO=KNpjJP)taLqcv8F+>cLC>IrxJLiWd(;MGt}?Bzo*gQ1H;^"
        "IWu`LCbdEXTBz(7c6N4lzqga!*?B*27o&x_`|U-n!T>xd*+Dc^*%Xza+lYYrZJSlM4p6Z*HWh*a+Q<eUo;JPl^B(ek7h&L@_a#Z-"
        "GnLbr#_&|yif<qeiVrEpKJ=4RxJ8y`w24<OBF~E4BJ!?`d?s?gSgwlfr?CZf5{u?=_dX|zj~kuR*9^YyBjJ1$OCMVCnxpvQHB}z#"
        "!-33r>f9#l=<qgT9<-rDR@%yNJB-^10VfE(iA3+<U;#1O?0I~*<G?rfRKJL8`^MT8$o`|&?*D^5K%2PQe%<f_Gq6YGkmM;r`@Q8@"
        "$Sz|$1q8rts#Dpll_NbjK521fO-@tHC;LL2)+G%@YSKWH9FInlV+e~Ll|vFCKbG%&eU}(bnrFl^BdNc9gV@3Tz{VwJ5V=`;JQdk3"
        "j6EVR%T>3D-Yzmmj#Ax~Y;}~wvohw2^mfradj;>!omKiS((_A49(Uxwn7c_|7%E<fEqpNN&`IktMtuIwqDS?pn>QFwOt)4}GWjI3"
        "?YG1dFd~lcwsRK@V}*|rAu6)m;?+@=mf@@wv(*}GC2U@g=QKZi*MbMHn03lvHuH=%ct#D+5Z*)KEqRzXU{IR}Q4;)x5HvJ2G&D3c"
        "G&D3SkL-r?Xzsix$iu(i`L44<rKCTT{I@uYDf;E;rScHcRA+F$uK3vspK`CI*2!_d7c!2~>={g8RQ#BzJAUaUNLBxzbrU0h?+Dd9"
        "f2kfn|MC1k0pv5(i2"
    )
)
"""Excel 97's format, with an asset, a time and a temperature in two rows."""
SEEDS = {
    "event": [
        b'{"type":"claim","product":"p","vintage":"2024-01","time":"2024-02-01T00:00:00+01:00","count":2}'
    ],
    "table": [
        b'asset;time;value\n007;13.02.2024 08:00;"1.234,5"\n007;1 Feb 2024 8:00 pm;2,5\n',
        b"Plant 1\n\nDate,Time,Tag,Value,Quality\n1/13/24,8:00,P.T,1 kW,Good\n1/13/24,9:00,P.T,980 W,Bad\n",
        b"Equipment\thours\tstatus\tCount\tsite\nA\t10\tFailed\t2\tx\nA\t25\tCensored\t1\tx\n",
        b"QMNUM;EQUNR;AUSVN;AUZTV;QMDAT;MSAUS\n01;0001234;20240105;073000;20240106;X\n",
        "year month day hour temp\n2024 1 1 0 5.5\n2024 1 1 1 6\n".encode("utf-16"),
    ],
    "json_rows": [
        b'[{"type":"failure","asset":"A","usage":1,"tags":{"a":"b"}}]',
        b'{"type":"reading","asset":"A","sensor":"s","time":1706774400,"value":1}\n',
        b'{"asset":"A",\n"rows":[{"time":"2024-01-01","temp":1.5,"m":{"a":1}},{"time":"2024-01-02","temp":"2"}]}',
    ],
    "gzip": [gzip.compress(b"asset,time\nA,2024-01-01\n", level, mtime=0) * 2 for level in (0, 9)],
    "xlsx": [SHEET, SHEET.replace(b'"C2"', b'"C2" s="2"').replace(b'"C3"', b'"C3" t="str"')],
    "workbook": [XLS, xlsx(SHEET), ods(ods_row("asset", "time") + ods_row("A", "2024-01-01"))],
    "parquet": [
        parquet(asset=["A", "A"], time=_TIMES, temp=[1.5, None]),
        parquet(asset=[1], date=[date(2024, 1, 1)], cost=[Decimal("1.5")], tags=[{"a": "b"}], codes=[[1]]),
        parquet(type=["failure"], asset=[b"A"], time=[NOW], at=[NOW.time()], good=[True]),
    ],
    "body": [_EVENT, b"[%b,%b]" % (_EVENT, _EVENT), gzip.compress(b"%b\n%b" % (_EVENT, _EVENT), 0, mtime=0)],
    "avro": [
        avro(1, **_SCAN),
        avro(2, asset="A", temp=1, inner={"asset": "B", "temp": 2, "inner": None}),
        avro(3, asset="A", temp=1, marks=[{}]),
    ],
    "json_readings": [
        b'{"rows":[{"site":"n","unit":"P1","ts":1766300000,"motor":{"temp":61.5,"rpm":"7","quality":"Good"}}]}',
        b'{"rows":[{"site":"n","unit":1,"time":"2024-01-01 08:00","sensor":"s","value":"1.5","good":"yes"},7]}',
        b'{"rows":{"site":"n","unit":"P1","usage":5,"tags":{"a":"b"},"t":{"scale":2,"value":"AQ=="},"u":NaN}}',
    ],
    "warranty": [
        b"vintage,units,2024-01,2024-02\n2024-01,10,1,2\n",
        b"vintage,exposure,failures\n20240105,1.5,1\n",
        b"age,age_unit,status,count,cohort\n1.5,years,failed,2,a\n3,years,running,9,a\n",
        b"ship date,failure date\n05.01.2024,\n05.01.2024,13.02.2024 24:00\n",
    ],
    "config": [
        b'[service]\nport = 1\n[[sensors]]\nhorizon = "3d"\nupper_limit = 2\n',
        b'[[sources]]\nname = "s"\nformat = "json"\ntype = "failure"\nwhere = "a == `1`"\ntimezone = "Europe/Berlin"\n'
        b'map = { asset = "a.b" }\n[[targets]]\nname = "t"\nkind = "alertmanager"\nurl = "http://127.0.0.1:1"\n',
    ],
    "telegraf": [
        b'{"metrics":[{"name":"m","tags":{"host":"h"},"fields":{"t":1.5,"Quality":"Good"},"timestamp":1706774400}]}'
    ],
    "influx": [b'my\\ m,host=h\\,1 t=1.5,n=3i,s="a \\"b\\", c=d",on=t 1706774400000000000\n'],
    "sparkplug": [
        b'{"timestamp":1706774400000,"metrics":[{"name":"pump/t","value":1.5,"properties":{"Quality":{"value":192}}}]}',
        b'{"topic":"spBv1.0/g/NBIRTH/n","metrics":[{"name":"p","alias":1,"value":{"metrics":[{"name":"t","value":1}]}}]}',
        b'{"topic":{"groupId":"g","type":"NDATA","edgeNodeId":"n"},"payload":{"metrics":[{"name":"t","datatype":4,'
        b'"longValue":"5","isHistorical":true,"properties":{"keys":["Quality"],"values":[{"intValue":192}]}}]}}',
    ],
    "protobuf": [
        _METRIC,
        b'\x08\x01"\x12SPBV1.0_COMPRESSED*%c%b' % (len(_PACKED), _PACKED),
        b"\x08\x01\x12\x14\x0a\x01p\x20\x13\x92\x01\x0c\x12\x0a\x0a\x01t\x20\x09\x65\0\0\xc0\x3f",
    ],
    "json": [
        b'{"op":"u","before":{"id":1,"asset":"A","time":19723},"after":{"id":1,"asset":"A","time":"2024-01-02"}}',
        b'{"schema":{"type":"struct","fields":[{"field":"time","name":"io.debezium.time.Date"}]},"payload":{"time":1}}',
        b'{"schema":{"type":"struct","fields":[{"field":"usage","name":"org.apache.kafka.connect.data.Decimal",'
        b'"parameters":{"scale":"2"}}]},"payload":{"asset":"A","usage":"AQ==","__deleted":"true"}}',
    ],
    "scans": [
        b'{"type":"scans","asset":"A","sensors":["s"],"times":["2024-01-01T00:00:00Z"],"values":[[1]]}'
    ],
    "cloudevents": [
        b'{"specversion":"1.0","id":"1","type":"com.x.failure","subject":"A","time":"2024-01-01T00:00:00Z","data":{}}',
        b'[{"specversion":"1.0","id":"1","source":"s","type":"tick.v1","data_base64":"eyJ1c2FnZSI6MX0="}]',
    ],
}


def from_file(read, data):
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        return read(Path(file.name))


def _history(path):
    return [item.event.to_json() for item in read_history([path], Layout(), lambda _: None)]


def from_body(data):
    try:
        return [parse_json(record) for record in intake._split(bodies._unpacked(data).strip())]
    except HTTPException as error:
        raise InputError(error.detail) from None


class _KnownSchemas(AvroReader):
    """It asks no registry."""

    def _get(self, path):
        number = path.removeprefix("/schemas/ids/")
        if not number.isdecimal() or int(number) not in AVRO_SCHEMAS:
            raise EventError(f"the schema registry has no {path}")
        return {"schema": json.dumps(AVRO_SCHEMAS[int(number)])}


def decoded(source, data, key=""):
    """As from a decoder that has seen nothing yet."""
    is_avro = source.format == "avro"
    decoder = Decoder(source.model_copy(update={"format": "json"}) if is_avro else source, Memory(LocalLog()))
    if is_avro:  # Its HTTP client is slow to make.
        decoder.source, decoder.reader = source, _READERS.get(source.name) or _KnownSchemas(source)
        _READERS[source.name] = decoder.reader
    return decoder.decode([Message(data, NOW, key)])[0]


def from_source(source, data, key=""):
    """A source raises nothing. Its events can be read again, and its dead letters stored."""
    try:
        found = decoded(source, data, key)
        for letter in letters_of(found, Message(data, NOW, key), "t"):
            assert letter.reason.encode()
        return [parse_json(event.to_json()) for _, event in found.events()]
    except InputError as error:
        raise AssertionError(error) from error


def _source(form, **settings):
    return Source(name=form, format=form, **settings)


SOURCES = {
    **{form: _source(form) for form in ("telegraf", "influx", "sparkplug", "cloudevents")},
    "json": _source("json", type="failure", where="kind != 'PM'"),
    "json_readings": _source(
        "json", type="reading", records="rows", asset="{site}/{unit}", tags=["site"], timezone="Europe/Berlin"
    ),
    "avro": _source("avro", type="reading", schema_registry="http://127.0.0.1:1"),
}
TARGETS = {
    "event": parse_json,
    "scans": lambda data: [reading for scan in parse_scans(data).each() for reading in scan.readings()],
    "body": from_body,
    **dict.fromkeys(("table", "json_rows", "gzip", "workbook", "parquet"), partial(from_file, _history)),
    "xlsx": lambda data: from_file(_history, xlsx(data)),
    "warranty": partial(from_file, lambda path: list(read_warranty([path], Layout(), lambda _: None, NOW))),
    "config": partial(from_file, load_config),
    **{name: partial(from_source, source) for name, source in SOURCES.items()},
    "protobuf": partial(from_source, SOURCES["sparkplug"], key="spBv1.0/g/DBIRTH/n/d"),
}


def prepare(target, corpus):
    """Instruments the service, and puts the target's seeds in the folder."""
    import atheris

    for name, module in list(sys.modules.items()):
        for member in vars(module).values() if name.startswith("service.") else ():
            for function in vars(member).values() if isinstance(member, type) else [member]:
                if getattr(function, "__module__", None) == name and hasattr(function, "__code__"):
                    atheris.instrument_func(function)
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(SEEDS[target]):
        (corpus / f"seed{number}").write_bytes(seed)


def fuzz(target, data):
    with contextlib.suppress(InputError):
        TARGETS[target](data)


if __name__ == "__main__":
    import atheris

    prepare(sys.argv[1], Path(sys.argv[2]))
    atheris.Setup([sys.argv[0], *sys.argv[2:]], partial(fuzz, sys.argv[1]))
    atheris.Fuzz()
