"""A small file that unpacks to a vast table is refused, by a command that has little memory to spare."""

import gzip
import io
import re
import resource
import subprocess
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from service.files.formats.source import Source
from service.files.layout import Layout
from tests.files.test_no_silent_misread import read
from tests.support.processes import COMMAND

ROW, EVENT = b"asset,time\nP,2024-01-01\n", b'{"type":"failure","asset":"P","time":"2024-01-01"}\n'


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def xlsx(cells, shared="", merged=()):
    """Each cell holds its text, or with None the shared one."""
    openpyxl.Workbook().save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as empty:
        files = {name: empty.read(name) for name in empty.namelist()}
    inner = "".join(
        f'<c r="{at}" t="s"><v>0</v></c>'
        if text is None
        else f'<c r="{at}" t="inlineStr"><is><t>{text}</t></is></c>'
        for at, text in cells.items()
    )
    merges = "".join(f'<mergeCell ref="{each}"/>' for each in merged)
    sheet = (
        f"<worksheet><sheetData><row>{inner}</row></sheetData><mergeCells>{merges}</mergeCells></worksheet>"
    )
    return zipped(
        files
        | {"xl/worksheets/sheet1.xml": sheet, "xl/sharedStrings.xml": f"<sst><si><t>{shared}</t></si></sst>"}
    )


def ods(rows, columns):
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<table:table table:name="S"><table:table-row table:number-rows-repeated="{rows}">'
            f'<table:table-cell table:number-columns-repeated="{columns}" office:value-type="float"'
            ' office:value="1"/></table:table-row></table:table>',
        }
    )


def parquet(text, rows, is_nested=False):
    """The first row is empty, and the second short."""
    indexes = pa.array(np.minimum(np.arange(rows), 2) // 2, pa.int32(), np.arange(rows) == 0)
    column = pa.DictionaryArray.from_arrays(indexes, ["a", text])
    column = pa.ListArray.from_arrays(np.arange(rows + 1, dtype=np.int32), column) if is_nested else column
    pyarrow.parquet.write_table(
        pa.table({"text": column}),
        buffer := io.BytesIO(),
        compression="zstd",
        store_schema=False,
        dictionary_pagesize_limit=1 << 30,
    )
    return buffer.getvalue()


def gigabytes(start, line):
    return gzip.compress(start) + gzip.compress(line * ((8 << 20) // len(line)), 1) * 256


TABLE, LONG = {"A1": "asset", "B1": "time", "A2": "P", "B2": "2024-01-01"}, "x" * (1 << 20)
COLUMN = {f"A{row}": "P" for row in range(3, 5000)}
VAST = {
    "a shared text": (
        lambda: xlsx(dict.fromkeys(f"A{n + 1}" for n in range(10_000)), LONG),
        "very long text",
    ),
    "a merged text": (lambda: xlsx(TABLE | {"B2": LONG} | COLUMN, merged=["B2:B5000"]), "long texts"),
    "one far cell": (lambda: xlsx({"CU1000000": "x"}), "row 1000000: at most 199 lines"),
    "a stray cell": (lambda: xlsx(TABLE | {"CU1000000": "x"}), "stray cell"),
    "a nearer stray cell": (lambda: xlsx(TABLE | {"N1000000": "x"}), "stray cell"),
    "repeated rows": (lambda: ods(400_000, 2), "repeating rows"),
    "repeated columns": (lambda: ods(1_000_000, 90), "save it as CSV"),
    "a dictionary": (lambda: parquet(LONG, 10_000), "column 'text': .* long texts"),
    "a nested dictionary": (lambda: parquet(LONG, 10_000, is_nested=True), "long texts"),
    "a run of rows": (lambda: parquet("P", 15_000_000), "repeating rows"),
    "blank lines": (lambda: gigabytes(ROW, b"\n"), "blank lines"),
    "delimiters": (lambda: gigabytes(ROW, b" , \r\n"), "blank lines"),
    "spaces": (lambda: gigabytes(ROW, b" " * 999 + b"\n"), "blank lines"),
    "blank JSON lines": (lambda: gigabytes(EVENT, b"\n"), "blank lines"),
    "large counts": (
        lambda: b"asset,date,failures\nA,2024-01-01,99999\nA,2024-02-01,99998\nA,2024-04-01,99000\n",
        "line 3: count: .* --set count=1",
    ),
}


@pytest.mark.parametrize("kind", VAST)
def test_it_is_refused_with_its_cause(tmp_path, kind):
    content, cause = VAST[kind]
    (tmp_path / "f").write_bytes(content())
    ran = subprocess.run(
        [*COMMAND, "analyze", tmp_path / "f"],
        capture_output=True,
        text=True,
        check=False,
        timeout=300,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30)),
    )
    assert (ran.returncode, bool(re.search(cause, ran.stderr))) == (2, True), ran.stderr[-500:]


def test_a_table_far_from_the_corner_is_read_and_vast_merges_cost_nothing(tmp_path):
    cells = {"C4": "asset", "D4": "time", "C5": "P", "D5": "2024-01-01", "D900000": "2024-03-01"}
    (tmp_path / "f").write_bytes(xlsx(cells, merged=["C5:C1048576"] * 5000 + ["F1:XFD1048576"]))
    assert [(event.asset, event.time.month) for event in read(tmp_path / "f")[0]] == [("P", 1), ("P", 3)]


def test_the_million_empty_rows_that_excel_leaves_are_passed_over(tmp_path):
    (tmp_path / "f").write_bytes(gzip.compress(ROW + (b"," * 20 + b"\r\n") * 1_048_000 + b"Q,2024-02-01\n"))
    assert [event.asset for event in read(tmp_path / "f")[0]] == ["P", "Q"]


def test_a_column_that_counts_no_failures_can_be_set_aside(tmp_path):
    (tmp_path / "f").write_bytes(VAST["large counts"][0]())
    assert len(read(tmp_path / "f", constants={"count": "1"})[0]) == 3


def test_parquet_with_shared_texts_in_several_row_groups_is_read(tmp_path):
    rows = {
        "asset": [" P", "Q", None, "R"] * 50,
        "usage": range(200),
        "parts": [["a", "b"], [], None, ["c"]] * 50,
    }
    pyarrow.parquet.write_table(table := pa.table(rows), tmp_path / "f", row_group_size=70)
    found = [row.cells for row in Source(tmp_path / "f", Layout(), (), lambda _: None).rows()]
    assert found == [row | {"asset": row["asset"] and row["asset"].strip()} for row in table.to_pylist()]
