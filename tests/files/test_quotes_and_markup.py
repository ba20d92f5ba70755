"""A stray quote costs no rows, and markup is never taken for a text table."""

from datetime import date, datetime, time, timedelta

import pytest

import forewarn
from service.errors import AmbiguousError, InputError
from service.files.formats import delimited
from service.files.formats.source import Source
from service.files.layout import Layout
from tests.files.test_no_silent_misread import read


def log(changes, header="Equipment,Failure date,Description"):
    """`changes` are by line."""
    rows = [header, *(f"P-{n % 5},{date(2024, 1, 1) + timedelta(n)},seal leak" for n in range(200))]
    return "".join(
        changes.get(line, "{}").format(*[row], *row.split(",")) + "\n" for line, row in enumerate(rows, 1)
    )


@pytest.fixture(params=[4 << 20, 700, 40])
def pieces(request, monkeypatch):
    monkeypatch.setattr(delimited, "_PIECE_PER_COLUMN", 0)
    monkeypatch.setattr(delimited, "_PIECE", request.param)


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        (
            {52: '{1},{2},"new seal', 152: '{1},{2},pipe 3"'},
            "line 52: a quote opens here and runs to line 152",
        ),
        ({52: '{1},{2},"new seal, gasket', 53: '{1},{2},pipe 3"'}, "runs to line 53"),
        ({52: '{1},{2},"', 53: '{1},{2},"'}, "runs to line 53"),
        ({2: '"{0}', 152: '{0}"'}, "line 2: a quote opens"),
        ({52: '{1},{2},"new seal'}, "line 52: a quote opens here and is not closed"),
        ({52: '{1},"{2},x', 60: '{1},{2},"two\nlines, here"'}, "line 52: a quote opens"),
        ({1: '{1},"{2},{3}'}, ""),
    ],
)
def test_a_stray_quote_swallows_no_rows(tmp_path, pieces, changes, note):
    events, notes = read(tmp_path / "f", log(changes))
    assert (len(events), len({event.asset for event in events})) == (200, 5)
    assert note in notes


@pytest.mark.parametrize(
    "text", ["one\ntwo", "a, b, c\nd, e, f\ng, h, i", "1,2,3\n" * 60, "seen\n\n2024-03-01, again"]
)
def test_a_cell_of_several_lines_stays_one_cell(tmp_path, pieces, text):
    events, notes = read(tmp_path / "f", log({52: f'{{1}},{{2}},"{text}"'}))
    assert (len(events), events[50].description, "quote" in notes) == (200, " ".join(text.split()), False)


def test_a_cell_that_holds_what_may_be_a_row_is_remarked_on(tmp_path):
    events, notes = read(tmp_path / "f", log({52: '{1},{2},"as in\nP-9,2023-01-01,leak\nof last year"'}))
    assert (len(events), "lines 52 to 54 are read as one row" in notes) == (200, True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({201: '{1},{2},"cut sh'}, "line 201: .* is never closed. Delete it"),
        ({52: '{1},{2},"a\nlong 3" pipe"'}, "line 52: .* on line 53 is in the middle of a cell. Delete it"),
    ],
)
def test_other_bad_quotes_are_refused_with_a_way_forward(tmp_path, pieces, changes, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "f", log(changes))


def cell(value, kind="String", more=""):
    return f'<Cell {more}><Data ss:Type="{kind}">{value}</Data></Cell>'


def book(*sheets, start='<?xml version="1.0"?>'):
    space = '"urn:schemas-microsoft-com:office:spreadsheet"'
    inner = "".join(f'<Worksheet ss:Name="{name}"><Table>{rows}</Table></Worksheet>' for name, rows in sheets)
    return f"{start}\n<Workbook xmlns={space} xmlns:ss={space}>{inner}</Workbook>"


ORDERS = (
    "<Row>" + cell("Orders", more='ss:MergeAcross="3"') + '</Row><Row ss:Index="3">'
    + "".join(map(cell, ["Equipment", "Text", "Date", "Cost"]))
    + "</Row><Row>"
    + cell("Grúa", more='ss:MergeDown="1"')
    + cell("2025-01-25T00:00:00.000", "DateTime", 'ss:Index="3"')
    + cell("12.5", "Number")
    + '</Row><Row><Cell ss:Index="2"><ss:Data ss:Type="String"><B>oil</B> &amp; air</ss:Data>'
    + "<Comment><ss:Data>no</ss:Data></Comment></Cell>"
    + cell("2025-02-01T08:30:00.000", "DateTime")
    + '</Row><Row ss:Span="1"/><Row>'
    + cell("101", "Number", 'ss:MergeAcross="1"')
    + cell("1899-12-31T08:00:00.000", "DateTime")
    + cell("#REF!", "Error")
    + "</Row>"
)  # fmt: skip


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "cp850"])
def test_excel_2003_xml_is_read_as_its_user_sees_it(tmp_path, encoding):
    start = f'<?xml version="1.0" encoding="{encoding}"?>'
    text = book(("Notes", f"<Row>{cell('hello')}</Row>"), ("Orders", ORDERS), start=start)
    (tmp_path / "f.xls").write_text(text, encoding)
    source = Source(tmp_path / "f.xls", Layout(), {"equipment", "date"}, lambda _: None)
    assert source.sheet_names() == ["Notes", "Orders"]
    assert [(row.line, *row.cells.values()) for row in source.rows()] == [
        (4, "Grúa", "", date(2025, 1, 25), 12.5),
        (5, "Grúa", "oil & air", datetime.fromisoformat("2025-02-01 08:30"), ""),
        (8, 101, "", time(8), ""),
    ]


def test_sheets_of_xml_are_chosen_as_any_workbooks_are(tmp_path):
    rows = f"<Row>{cell('Equipment')}{cell('Date')}</Row><Row>{cell('P')}{cell('2025-01-01')}</Row>"
    with pytest.raises(AmbiguousError, match="--sheet"):
        read(tmp_path / "f", book(("A", rows), ("B", rows)))
    assert len(read(tmp_path / "f", sheets=["A", "B"])[0]) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (book(("A", f"<Row>{cell('&a;')}</Row>"), start='<!DOCTYPE w [<!ENTITY a "b">]>'), "has a DOCTYPE"),
        (book(("A", ORDERS))[:-40], "line 2: not readable as Excel 2003 XML"),
        (book(("A", "<Row>" + cell("x", more='ss:Index="999999999"') + "</Row>")), "the limit is 50,000"),
        ("<html><body><table><tr><td>Equipment, P</td></tr></table>", r"a web page \(HTML\).* as .xlsx"),
        ("\n<TABLE border=1>\n<TR><TD>Equipment<TD>Date", "a web page"),
        ("Orders<br><table><tr><td>P</td></tr>", "a web page"),
        ('<?xml version="1.0"?>\n<!DOCTYPE html>\n<html></html>', "a web page"),
        ('MIME-Version: 1.0\nContent-Type: multipart/related; boundary="x"\n', "MHTML"),
        ('<?xml version="1.0"?><orders/>', "this is XML.* as .xlsx"),
        ("<orders>\n<order><asset>P</asset></order></orders>", "this is XML"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_other_markup_is_named(tmp_path, text, message, encoding):
    (tmp_path / "f.xls").write_text(text, encoding)
    with pytest.raises(InputError, match=message):
        forewarn.inspect(tmp_path / "f.xls")


@pytest.mark.parametrize("header", ["<ASSET>,<DATE>,<TEXT>", "<TABLE>,<DATE>,<TEXT>", "Asset,Date,Text"])
def test_angle_brackets_alone_make_no_markup(tmp_path, header):
    (tmp_path / "f").write_text(f"{header}\nP,2025-01-01,<div><b>leak</b></div>\n")
    assert Source(tmp_path / "f", Layout(), (), lambda _: None).format == "text"


@pytest.mark.parametrize(
    ("encoding", "message"),
    [
        (None, "in UTF-8 or Windows-1252; .* --encoding"),
        ("utf-8", "text in UTF-8;"),
        ("hex", "no encoding is called"),
    ],
)
def test_text_that_cannot_be_decoded_says_what_was_tried(tmp_path, encoding, message):
    (tmp_path / "f").write_bytes(b"asset,time\n\x81\x8d,2025-01-01\n")
    with pytest.raises(InputError, match=message):
        read(tmp_path / "f", encoding=encoding)


def test_a_cell_of_two_lines_in_the_middle_of_a_row_is_no_stray_quote(saved):
    rows = [
        'P-1,2024-02-01,"Bearing noisy',
        'replaced it",2024-02-03,500',
        "P-2,2024-03-01,Seal,2024-03-02,50",
    ]
    found = forewarn.inspect(saved("asset,start,description,end,cost", *rows))
    assert (found.events, found.doubts) == ({"failure": 2}, [])
