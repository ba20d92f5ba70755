"""Excel 2003 XML, and the names of the other formats that pass for a spreadsheet or a text table."""

import re
from datetime import datetime, time
from typing import Any, TextIO
from xml.parsers import expat

from service.errors import InputError
from service.files.formats.limits import Allowance, check_columns
from service.files.formats.sheets import Sheet

_NAMESPACE = "urn:schemas-microsoft-com:office:spreadsheet"
_OTHERS = {
    "a web archive (MHTML)": r"(?=(.*\n){0,8}content-type: *multipart/related)(mime-version|from|message-id):",
    "a web page (HTML)": r"(<[?!](?s:.*?)|[^\n,;\t]*)<(!doctype html|html|head|body|meta|style|table|div)[ \r\n>]"
    r"(?=(?s:.*)(</\w|<t[rdh]|<html|<meta))",
    "XML": r"<\?xml|<!(--|doctype)|<[\w:.-]+(\s[^<>]*)?>(?s:.*)(</\w|/>)|<[\w:.-]+\s+[\w:]+=",
    "a SYLK spreadsheet": r"(?-i:ID;P).*\r?\n(?-i:[BCFOP]);",
    "a PDF document": r"%PDF-\d",
    "a picture": r"(?-i:\x89PNG|GIF8[79]a|(?s:.{0,8})(JFIF|Exif))",
}


def is_excel_xml(start: str) -> bool:
    return start.startswith("<") and _NAMESPACE in start and bool(re.search(r"<(\w+:)?Workbook\s", start))


def declared_encoding(start: bytes) -> str | None:
    """Not UTF-16, if this can be read, nor UTF-8, which is often declared in error. Those are told by the bytes."""
    found = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([\w.-]+)""", start)
    return found[1].decode() if found else None


def refuse_other_formats(name: str, start: str) -> None:
    """Web reports and SAP save these under names that end in .xls."""
    if re.match(r"<[\w ]+>[,;|\t]", start):  # A header, as in <DATE>,<TIME>.
        return
    for kind, pattern in _OTHERS.items():
        if re.match(pattern, start, re.IGNORECASE):
            advice = (
                "export the table"
                if "PDF" in kind or "picture" in kind
                else "open it in a spreadsheet program, and save it"
            )
            raise InputError(
                f"{name}: this is {kind}, which Forewarn does not read; {advice} as .xlsx or CSV"
            )


def xml_sheets(name: str, text: TextIO, allowance: Allowance) -> dict[str, Sheet]:
    parser, book = expat.ParserCreate(namespace_separator=" "), _Book(name, allowance)
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = book.start, book.end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = book.text, _refuse_entities
    try:
        parser.Parse(text.read(1 << 20).lstrip("\ufeff \t\r\n"))
        while piece := text.read(1 << 20):
            parser.Parse(piece.rstrip("\x1a"))
        parser.Parse("", True)
    except (expat.ExpatError, ValueError, OverflowError) as error:
        if isinstance(error, UnicodeError):
            raise
        cause = expat.ErrorString(error.code) if isinstance(error, expat.ExpatError) else error
        raise InputError(
            f"{name}, line {parser.CurrentLineNumber}: not readable as Excel 2003 XML: {cause};"
            " export it again, or save it as .xlsx"
        ) from None
    return book.sheets


def _refuse_entities(*_: object) -> None:
    raise ValueError("it has a DOCTYPE, which Excel never writes")


class _Book:
    """Gathers the sheets from the parser's calls. Rows and columns count from 1, as `ss:Index` does."""

    def __init__(self, name: str, allowance: Allowance) -> None:
        self.sheets: dict[str, Sheet] = {}
        self._name, self._allowance, self._sheet = name, allowance, Sheet([], [])
        self._open = [""]
        self._row = self._last_row = self._column = self._last_column = 0
        self._cells: list[Any] = []
        self._kind, self._text = "", list[str]()

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, given = (
            tag.rpartition(" ")[2],
            {key.rpartition(" ")[2]: text for key, text in attributes.items()},
        )
        inside = self._open[-1]
        self._open.append(tag)
        if len(self._open) > 64:
            raise ValueError("it is nested over 64 levels deep")
        if tag == "Worksheet":
            title = given.get("Name") or f"Sheet{len(self.sheets) + 1}"
            if title in self.sheets:
                raise ValueError(f"two sheets are called {title!r}")
            self._sheet = self.sheets[title] = Sheet([], [])
            self._last_row = 0
        elif (inside, tag) == ("Table", "Row"):
            self._row, self._cells, self._last_column = _index(given, self._last_row), [], 0
            self._last_row = self._row + _count(given, "Span")
        elif (inside, tag) == ("Row", "Cell"):
            self._column = _index(given, self._last_column)
            self._last_column = self._column + _count(given, "MergeAcross")
            if (down := _count(given, "MergeDown")) and self._column == self._last_column:
                self._sheet.merged.append((self._row, self._row + down, self._column - 1))
        elif (inside, tag) == ("Cell", "Data"):  # A comment has its own.
            self._kind, self._text = given.get("Type") or "String", []

    def text(self, text: str) -> None:
        if self._kind:
            self._text.append(text)

    def end(self, _: str) -> None:
        tag = self._open.pop()
        if (self._open[-1], tag) == ("Cell", "Data"):
            cell, self._kind = _value(self._kind, "".join(self._text).strip()), ""
            if cell != "":
                check_columns(f"{self._name}, row {self._row}", self._column)
                self._cells += [""] * (self._column - 1 - len(self._cells)) + [cell]
        elif (self._open[-1], tag) == ("Table", "Row") and self._cells:
            self._allowance.spend_on_cells(f"{self._name}, row {self._row}", self._cells)
            self._sheet.rows.append((self._row, self._cells))


def _count(given: dict[str, str], key: str) -> int:
    if not (text := given.get(key, "0").strip()).isdecimal():
        raise ValueError(f"ss:{key} is not a whole number")
    return int(text)


def _index(given: dict[str, str], last: int) -> int:
    index = _count(given, "Index") if "Index" in given else last + 1
    if index <= last:
        raise ValueError(f"ss:Index {index} does not come after {last}")
    return index


def _value(kind: str, text: str) -> Any:
    """As the other workbooks give it. A cell that is not of its stated type stays text."""
    try:
        if kind == "Number":
            return int(number) if (number := float(text)).is_integer() else number
        if kind == "DateTime":
            moment = datetime.fromisoformat(text)
            if moment.year < 1900:  # A time of day is on Excel's day 0.
                return moment.time()
            return moment.date() if moment.time() == time() and not moment.tzinfo else moment
    except ValueError:
        return text
    return text in ("1", "true") if kind == "Boolean" else "" if kind == "Error" else text
