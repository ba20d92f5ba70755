"""A historian's word on whether a value can be trusted."""

from collections.abc import Callable

from service.files.vocabulary import NO, YES

_WORDS = {"good": True, "192": True, "bad": False, "uncertain": False, "questionable": False}
_OF_GOOD, _OF_BAD = {"good", "valid", "validity"}, {"questionable", "bad", "invalid", "suspect"}
_OF_QUALITY = {"quality", "status", "qc", "q", "integrity", "dataintegrity"}
_OF_DATA = {"data", "opc", "code", "flag", "tag", "point", "value", "reading", "signal", "sensor"}
_MOST_CODES = 8


def goodness(cell: object) -> object:
    """What is not such a word is left for the event's own check."""
    text = str(cell).casefold()
    if text.isdecimal() and int(text[:9]) > 1:
        return 192 <= int(text[:9]) < 256
    return next((good for word, good in _WORDS.items() if text.startswith(word)), cell)


def judge_of(header: set[str], values: set[str], zero_is_good: bool) -> Callable[[object], bool] | None:
    """How to read a column with these words in its header and these values, if it is one of quality.

    0 alone does not tell: it is bad in classic OPC, and good in OPC UA and in PI. Air quality is no quality of
    data, and a status that is Good, Warning or Alarm speaks of the machine.
    """
    if values <= YES | NO and header <= _OF_GOOD | _OF_BAD | {"is"} and header & (_OF_GOOD | _OF_BAD):
        return lambda cell: _plain(cell) not in (NO if header & _OF_GOOD else YES)
    if header == {"validity"} and "1" in values:
        return lambda cell: _plain(cell) in ("", "1")
    if not header & _OF_QUALITY or not header <= _OF_QUALITY | _OF_DATA:
        return None
    if "status" in header and not all(
        value.lstrip("-").isdecimal() or goodness(value) != value for value in values
    ):
        return None
    codes = [int(value[:9]) for value in values if value.isdecimal()]
    is_opc = 192 in codes and len(codes) <= _MOST_CODES
    if is_opc or any(value.startswith("good") for value in values):
        return lambda cell: not _plain(cell) or goodness(_plain(cell)) is True
    if any(goodness(value) is False and not value.isdecimal() for value in values):
        return lambda cell: _plain(cell).isdecimal() or goodness(cell) is not False
    if (
        zero_is_good
        and ("status" in header or 0 in codes)
        and all(value.lstrip("-").isdecimal() for value in values)
    ):
        return lambda cell: _plain(cell) in ("", "0")
    return None


def _plain(cell: object) -> str:
    return "" if cell is None else str(cell).casefold().removesuffix(".0")
