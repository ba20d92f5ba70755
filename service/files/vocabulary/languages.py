"""Bringing a header, a cell or a date into English, so that each rule is written for one language."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from importlib.resources import files
from typing import Any

Words = tuple[str, ...]

_WORD = re.compile(r"[A-Z]+(?![a-zø-ɏ])|[A-Z]?[a-zø-ɏ]+|[^\W\d_A-Za-z]+|\d+")
_ACCENT = re.compile("(?<=[A-Za-z])[\u0300-\u036f]+")
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_IS_ASIAN = re.compile("[\u3040-\ud7af]").match
_CODE_PAGES = {"gb18030": "GBK", "cp932": "Shift JIS", "cp949": "EUC-KR", "cp950": "Big5"}
_LONGEST_PHRASE, _LONGEST_WORD, _SHORTEST_PART, _SHORTEST_ENDING = 5, 60, 3, 6


def data_in(name: str) -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath(name).read_text("utf-8"))


def entries(text: str) -> list[str]:
    return [entry.strip() for entry in text.split(",") if entry.strip()]


def split(header: str) -> Words:
    """Without letter case and accents.

    >>> split("Oil temp (°C)"), split("MÁQUINA Nº"), split("machineID")
    (('oil', 'temp', 'c'), ('maquina', 'no'), ('machine', 'id'))
    """
    marked = re.sub(r"#|(?<![^\W\d])[Nn]\.? ?[°º](?![CF]\b)", " no ", header).replace("ß", "ss")
    bare = unicodedata.normalize("NFC", _ACCENT.sub("", unicodedata.normalize("NFKD", marked)))
    return tuple(word.casefold() for word in _WORD.findall(bare))


def _spellings(language: dict[str, Any]) -> dict[str, Words]:
    return {
        "".join(split(spelling)): tuple(english.split())
        for english, text in language["headers"].items()
        for entry in entries(text)
        for spelling in (entry, entry.translate(_UMLAUTS))
    }


_DATA = data_in("translations.toml")
LANGUAGES = {name: own for name, own in _DATA.items() if isinstance(own, dict)}
SPELLINGS = {name: _spellings(language) for name, language in LANGUAGES.items()}
_ENGLISH = {key: words for own in SPELLINGS.values() for key, words in own.items()}
_ALSO_ENGLISH, _FILLERS = set(entries(_DATA["also_english"])), set(entries(_DATA["fillers"]))
_LINKS = ("", *entries(_DATA["links"]))
_BORROWED = ("nr", "id", "code", "status", "start", "begin", "name", "text", "machine", "equipment", "motor")
_PARTS = {word: (word,) for word in _BORROWED} | {
    key: words
    for key, words in _ENGLISH.items()
    if _IS_ASIAN(key) or (len(key) >= _SHORTEST_PART and (key in SPELLINGS["de"] or key in SPELLINGS["nl"]))
}
"""What the words of those languages that join them are made of."""


@lru_cache(maxsize=1 << 16)
def translated(header: str) -> Words | None:
    """None if no word of it is known to be foreign.

    >>> translated("Fecha de avería"), translated("Maschinennummer"), translated("設備名"), translated("Data")
    (('date', 'failure'), ('machine', 'number'), ('equipment', 'name'), None)
    """
    words, found, at, is_foreign = split(header), list[str](), 0, False
    while at < len(words):
        runs = ((end, "".join(words[at:end])) for end in range(min(at + _LONGEST_PHRASE, len(words)), at, -1))
        end, key = next((run for run in runs if run[1] in _ENGLISH), (at + 1, words[at]))
        english = _ENGLISH.get(key) or _parts_of(key)
        is_foreign |= bool(english) and key not in _ALSO_ENGLISH
        found, at = found + list(english or [key] * (key not in _FILLERS)), end
    return tuple(found) if is_foreign else None


def _parts_of(word: str) -> Words | None:
    if len(word) > _LONGEST_WORD:
        return None
    if not set(keys := _covering(word) or ()) <= {*_BORROWED}:
        return tuple(english for key in keys for english in _PARTS[key])
    shortest = 2 if _IS_ASIAN(word) else _SHORTEST_ENDING
    for size in range(len(word) - 1, shortest - 1, -1):
        # Where words are written with no spaces any may be known. In German and Dutch the last says what it is.
        for start in range(len(word) - size + 1) if _IS_ASIAN(word) else [len(word) - size]:
            if (key := word[start : start + size]) in _PARTS and key not in (*_BORROWED, *_ALSO_ENGLISH):
                before, after = (
                    _ENGLISH.get(rest) or _parts_of(rest) or (rest,) if rest else ()
                    for rest in (word[:start], word[start + size :])
                )
                return (*before, *_PARTS[key], *after)
    return None


@lru_cache(maxsize=4096)
def _covering(word: str) -> Words | None:
    """The known parts that make up all of it."""
    if word in _PARTS:
        return (word,)
    for size in range(len(word) - 1, 0, -1):
        for link in _LINKS if word[:size] in _PARTS else ():
            if word.startswith(link, size) and (rest := _covering(word[size + len(link) :])):
                return (word[:size], *rest)
    return None


def asian_encoding(start: bytes) -> tuple[str, str] | None:
    """Of those that Excel saves in, with its name: the one in which a file's first bytes hold the most known words."""
    known = [word for word in _ENGLISH if _IS_ASIAN(word) and len(word) > 1]
    texts = {code: start.decode(code, "replace") for code in _CODE_PAGES}
    hits = {code: sum(word in text for word in known) for code, text in texts.items()}
    best = max(hits, key=hits.__getitem__)
    return (best, _CODE_PAGES[best]) if hits[best] else None


def in_any_language(cells: Iterable[str]) -> frozenset[str]:
    """These cells, and the foreign ones that mean the same, in lower case."""
    english = frozenset(cells)
    tables = (language.get("cells", {}) for language in LANGUAGES.values())
    return english | {
        cell.casefold()
        for table in tables
        for word in english & table.keys()
        for cell in entries(table[word])
    }


_MONTHS = {
    start: english
    for language in LANGUAGES.values()
    for english, starts in zip(
        ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"),
        entries(language.get("months", "")),
        strict=False,
    )
    for start in starts.split("|")
}
FOREIGN_DATE = (
    rf"(\d\d?)\.?[ /-](?:de )?({'|'.join(_MONTHS)})[a-zà-ÿ]*\.?[ /-](?:de )?(\d{{4}}|\d\d)"
    r"|(\d{4})(?:[年년] ?|\. )(\d\d?)(?:[月월] ?|\. )(\d\d?)[日일.]?"
)
"""It suits both Python and Arrow."""
_FOREIGN_DATE = re.compile(FOREIGN_DATE, re.IGNORECASE)
_ASIAN_CLOCK = re.compile(r"(\d\d?) ?[時时시] ?(\d\d?) ?[分분](?: ?(\d\d?) ?[秒초])?")
_FRENCH_CLOCK, _WEEKDAY = re.compile(r"(?<= )(\d\d?) ?h ?(\d\d)$"), re.compile(r" ?\([^\x00-\x7f]+\)")
_HALF_DAY = re.compile(r"(?:(上午|午前|오전)|下午|午後|오후) ?([\d:]+)")


def date_in_english(text: str) -> str:
    """
    >>> date_in_english("6 de enero de 2025"), date_in_english("2025년 1월 6일 오후 3:20")
    ('6 jan 2025', '2025/1/6 3:20 PM')
    """
    if found := _FOREIGN_DATE.match(text):
        day = (
            f"{found[1]} {_MONTHS[found[2].lower()]} {found[3]}" if found[1] else "/".join(found.groups()[3:])
        )
        rest = text[found.end() :]
        text = f"{day}{' ' * bool(rest and found[4])}{rest.lstrip() if found[4] else rest}"
    text = _FRENCH_CLOCK.sub(r"\1:\2", text)
    if text.isascii():
        return text
    text = _WEEKDAY.sub("", text)
    text = _ASIAN_CLOCK.sub(lambda parts: ":".join(part.zfill(2) for part in parts.groups() if part), text)
    return _HALF_DAY.sub(lambda half: f"{half[2]} {'AM' if half[1] else 'PM'}", text)
