"""Telling how a text file was encoded, for data and configuration alike."""

import codecs
from typing import BinaryIO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY = "cp1252"


def as_typed(argument: str) -> str:
    """Under an ASCII locale, Python passes on the bytes of a flag or a file's name undecoded."""
    return argument.encode(errors="surrogateescape").decode(errors="replace")


def encoding_of(file: BinaryIO) -> str:
    """By its mark or its zero bytes; else UTF-8 if all of it is, and LEGACY, which is a guess, if not."""
    head = file.read(4096)
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while head:
            decoder.decode(head)
            head = file.read(1 << 20)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return LEGACY
    return "utf-8"
