"""Groups work orders by the part that their text names.

"L/H BUCKET CYL LEAKING" is cut down to its things: "bucket cylinder". The last word of the first thing is the part,
since English puts the noun last. The word before it makes a group of its own where it is common and has a rival, as
"boom cylinder" is.
"""

import re
import tomllib
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from importlib.resources import files

from service.files.vocabulary.languages import entries

Things = tuple[tuple[str, ...], ...]

_WORDS = tomllib.loads(files(__package__).joinpath("words.toml").read_text("utf-8"))
_TOKEN = re.compile(r"\b[a-z]/[a-z]\b|\w+|[,;:.(~]| - ")
_NUMBER = re.compile(r"\d+")
_LINK, _FAULT, _SIDE, _THING = range(4)
_LONGEST_TEXT, _MOST_THINGS, _LONGEST_THING = 200, 3, 3
_LEAST_ORDERS, _LEAST_SHARE = 2, 0.002


def _forms(word: str) -> list[str]:
    """One with a hyphen has only that ending, since the word alone is a part: a stick, a block."""
    if "-" in word:
        return [word.replace("-", "")]
    stem = word.removesuffix("e")
    return [
        word,
        f"{word}s",
        *(each + ending for each in (stem, word + word[-1]) for ending in ("ed", "ing")),
    ]


_KINDS = {
    form: (kind, word.replace("-", ""))
    for group, kind in (
        {"sides": _SIDE, "faults": _FAULT}
        | dict.fromkeys(("renewals", "services", "actions", "links"), _LINK)
    ).items()
    for word in entries(_WORDS[group])
    for form in ([word] if len(word) < 3 else _forms(word))
    if form not in ("fitting", "coupling", "opener")
}
_FLUIDS = set(entries(_WORDS["fluids"]))
_RENEWALS, _SERVICES = (
    {form for word in entries(_WORDS[group]) for form in _forms(word)} for group in ("renewals", "services")
)


def is_only_a_service(text: str | None) -> bool:
    """
    >>> is_only_a_service("Grease bearing"), is_only_a_service("Check seal, and replace"), is_only_a_service("Seal")
    (True, False, False)
    """
    words = set(_TOKEN.findall((text or "")[:_LONGEST_TEXT].casefold()))
    return bool(words & (_SERVICES | {"grease", "greasing", "lube"})) and not words & _RENEWALS


def groups_of(texts: Sequence[str | None]) -> list[str | None]:
    """Each one's group. None for one that has no text, or whose words are all rare."""
    known: dict[Things, Things] = {}
    things = [
        known.setdefault(own := _things_in(_NUMBER.sub("0", text)), own) if text else () for text in texts
    ]
    counts, words = Counter(things), Counter[str]()
    for own, count in counts.items():
        for word in {word for thing in own for word in thing}:
            words[word] += count
    least = max(_LEAST_ORDERS, _LEAST_SHARE * len(things))
    heads = {own: _head(own, words, least) for own in counts}
    kinds = defaultdict[str, Counter[str]](Counter)
    for own, (kind, part) in heads.items():
        kinds[part][kind] += counts[own]
    names = {part: _names(part, own, max(least, 2 * _LEAST_ORDERS)) for part, own in kinds.items()}
    groups = {own: names[part][kind] or None for own, (kind, part) in heads.items()}
    return [groups[own] for own in things]


@lru_cache(maxsize=1 << 15)
def _things_in(text: str) -> Things:
    """Runs of words that may name a part; and last, what was wrong."""
    things, run, fault = list[tuple[str, ...]](), list[str](), ""
    for token in (*_TOKEN.findall(text[:_LONGEST_TEXT].casefold().replace("'", "")), ","):
        kind, word = _meaning(token)
        if kind == _THING:
            run.append(word)
        elif kind != _SIDE:
            if kind == _FAULT:
                fault = fault or word
                if word.startswith("leak") and run and run[-1] in _FLUIDS:
                    run[-1] += " leak"
            if run:
                things.append(tuple(run[-_LONGEST_THING:]))
                run = []
    return (*things[:_MOST_THINGS], (fault,)) if fault else tuple(things[:_MOST_THINGS])


@lru_cache(maxsize=1 << 16)
def _meaning(token: str) -> tuple[int, str]:
    if token in _KINDS:
        return _KINDS[token]
    if not token[0].isalnum():
        return _LINK, ""
    if any(map(str.isdigit, token)) or (len(token) == 1 and token.isascii()):
        return _SIDE, ""
    if len(token) > 5 and token.endswith("ed") and not token.endswith("eed"):
        return _FAULT, token
    if len(token) > 3 and token.endswith("s") and not token.endswith(("ss", "us", "is")):
        token = (
            re.sub("ies$", "y", token)
            if token.endswith("ies")
            else re.sub("(?<=x)es$|(?<=[cs]h)es$|s$", "", token)
        )
    return _THING, _WORDS["short"].get(token, token)


def _head(things: Things, words: Counter[str], least: float) -> tuple[str, str]:
    """The first thing's last word that is not rare, after the word before it."""
    for thing in things:
        for place in reversed(range(len(thing))):
            if words[thing[place]] >= least:
                return thing[place - 1] if place else "", thing[place]
    return "", ""


def _names(part: str, kinds: Counter[str], least: float) -> dict[str, str]:
    common = [kind for kind, count in kinds.items() if kind and count >= least]
    if len(common) > 1:
        return {kind: f"{kind} {part}" if kind in common else part for kind in kinds}
    kind, count = kinds.most_common(1)[0]
    return dict.fromkeys(kinds, f"{kind} {part}".strip() if 3 * count > 2 * kinds.total() else part)
