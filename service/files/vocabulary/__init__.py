"""The words that plants use in headers and in cells. They are hints: a column's contents must bear them out."""

import re
from functools import lru_cache

from service.files.vocabulary.languages import LANGUAGES, data_in, entries, in_any_language, split, translated

Synonyms = dict[str, tuple[str, ...]]
"""Whole headers, as `english_name` gives them, by the field that they stand for."""

_DATA = data_in("english.toml")
_TABLES = ("events", "warranty", "fleet")
EVENT_SYNONYMS, WARRANTY_SYNONYMS, FLEET_SYNONYMS = (
    {field: tuple(entry.replace(" ", "") for entry in entries(text)) for field, text in _DATA[table].items()}
    for table in _TABLES
)
SECOND_CHOICES = {"part", "partnumber", "partno", "claimdate", "returndate"}
"""A model is a product before a part is, and the date of a failure comes before that of its claim."""
SHIP_DATES = {"vintage", "shipdate", "shipmonth"}


def _headers(group: str) -> frozenset[str]:
    return frozenset(entries(_DATA["headers"][group]))


def _cells(group: str) -> frozenset[str]:
    return in_any_language(entries(_DATA["cells"][group]))


IDENTIFYING, SERIALS, RECORDS = map(_headers, ("identifying", "serials", "records"))
ASSETS, KINDS_OF_ASSET, SENSORS = map(_headers, ("assets", "kinds_of_asset", "sensors"))
USAGES, PHYSICAL, OF_A_JOB, OF_A_LOG = map(_headers, ("usages", "physical", "of_a_job", "of_a_log"))
MEANING, COUNTS, ROW_COUNTERS = map(_headers, ("meaning", "counts", "row_counters"))
BEGINNINGS, ENDINGS = map(_headers, ("beginnings", "endings"))
AMOUNTS, BESIDE_AMOUNTS = map(_headers, ("amounts", "beside_amounts"))
NO_NAME = MEANING | _headers("no_name")
PLACES = tuple(entries(_DATA["headers"]["places"]))
USAGE_UNITS = {unit: frozenset(entries(text)) for unit, text in _DATA["units"].items()}
OF_LIVES = {group: tuple(entries(text)) for group, text in _DATA["lives"].items()}
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
ENGLISH = frozenset().union(*map(_headers, _DATA["headers"]), CALENDAR, {"date", "timestamp"})

FAILED, SURVIVED, STARTED = map(_cells, ("failed", "survived", "started"))
STATES, CONDITIONS, HARMLESS = map(_cells, ("states", "conditions", "harmless"))
OUT_OF_ORDER, YES, NO = map(_cells, ("out_of_order", "yes", "no"))
OF_A_STATE, NOT_OF_A_STATE = (
    frozenset(entries(_DATA["states"][group])) for group in ("headers", "other_headers")
)
NO_STATE_CELLS, HEALTHY, STOPPAGES = (
    in_any_language(entries(_DATA["states"][group])) for group in ("other_cells", "healthy", "stoppages")
)

_NEGATIONS = "".join(f"(?<!{word}.)" for word in ("non", "not", "no", "não", "nicht", "niet")) + r"(?<!\bun.)"


def _anywhere(*groups: str) -> re.Pattern[str]:
    """For the words of these groups, in any language, unless they are negated."""
    tables = (_DATA["cells"], *LANGUAGES.values())
    words = [
        each.replace("*", r"\w*")
        for own in tables
        for group in groups
        for each in entries(own.get(group, ""))
    ]
    return re.compile(
        rf"(?i)\b{_NEGATIONS}({'|'.join(word for word in words if word < 'ぁ')})\b"
        rf"|(?<![非不未비])({'|'.join(word for word in words if word >= 'ぁ')})(?![外외])"
    )


NOT_A_FAILURE = _anywhere("planned", "serviced", "cancelled")
ONLY_SERVICED, NEVER_DONE = _anywhere("serviced"), _anywhere("cancelled")
UNIT_OF_MEASURE = re.compile(
    r"(?i)(deg\.? ?|°)[cf]|celsius|%|[km]?(bar|pa|wh?|v|hz|nm)|psi[ag]?|rpm|amps?"
    r"|volts?|[µu]m|mm|ppm|db|[a-zµ]{1,3}[23²³]?/[a-z]{1,3}[2²]?"
)

_JOINED = re.compile(
    rf"^({'|'.join(ASSETS | KINDS_OF_ASSET | SENSORS | {*PLACES, 'wo', 'work'})})(id|no|num|name|type)$"
)
_PHRASES = {
    frozenset(entry.split()): entry.replace(" ", "")
    for text in (*(text for table in _TABLES for text in _DATA[table].values()), "failure code, failed part")
    for entry in entries(text)
}


@lru_cache(maxsize=1 << 16)
def words_of(header: str) -> tuple[str, ...]:
    """In English.

    >>> words_of("ASSETNUM"), words_of("Oil temp (°C)"), words_of("ID_Equipamento")
    (('asset', 'num'), ('oil', 'temp', 'c'), ('id', 'equipment'))
    """
    words = translated(header) or split(header)
    return tuple(part for word in words for part in _JOINED.sub(r"\1 \2", word).split())


@lru_cache(maxsize=1 << 16)
def plain_name(header: str) -> str:
    """A header without its letter case, spaces and punctuation. Tags and dates keep theirs."""
    header = header.strip()
    if header.lower().startswith("tags."):
        return f"tags.{header[5:].strip()}"
    return (
        header.casefold()
        if header[:1].isdigit() or header[-1:].isdigit()
        else re.sub(r"[\s_.-]+", "", header).casefold()
    )


def english_name(header: str) -> str:
    """The `plain_name` that it would have in English.

    >>> english_name("Modo de falha"), english_name("Failure mode"), english_name("tags.Línea")
    ('failuremode', 'failuremode', 'tags.Línea')
    """
    plain = plain_name(header)
    if plain.startswith("tags.") or not (words := translated(header[:200])):
        return plain
    return _PHRASES.get(frozenset(words), "".join(words))
