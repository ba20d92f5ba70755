"""Whose rows they are: the asset, and the site, area and line that become its tags."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from service.errors import AmbiguousError
from service.events.fields import MOST_TAGS
from service.files.decide.headers import holds_units
from service.files.decide.plan import Plan, named
from service.files.decide.profile import Column
from service.files.decide.sample import Cells, FirstFilled, Sample
from service.files.layout import flag
from service.files.shapes import TEXT
from service.files.vocabulary import (
    ASSETS,
    ENGLISH,
    IDENTIFYING,
    KINDS_OF_ASSET,
    NO_NAME,
    OF_A_LOG,
    PLACES,
    RECORDS,
    SERIALS,
)
from service.files.vocabulary.languages import translated

_MOST_CANDIDATES, _LONGEST_NAME = 12, 256
_OF_A_RECORD = RECORDS | {
    "event",
    "claim",
    "part",
    "component",
    "error",
    "alarm",
    "cause",
    "code",
    "batch",
    "lot",
}
_NUMBERED = re.compile(r"(.*?)\W*(?<![^\W\d_]{2}(?=\D))([1-4a-d]|i{1,3})")


def is_called(column: Column, nouns: frozenset[str] | set[str]) -> bool:
    """As Pump, pump_id or "Pump no." are. A column of numbers called Pump may well be a measurement."""
    words = column.words
    is_name = (column.shape == TEXT and not column.holds_states) or (
        column.is_integer and (bool(words & (IDENTIFYING | SERIALS | {"floc"})) or _is_numbering(column))
    )
    return (
        is_name and bool(words & nouns) and words <= nouns | IDENTIFYING and column.longest <= _LONGEST_NAME
    )


def _is_numbering(column: Column) -> bool:
    """As 1, 1, 1, 2, 2, 3, 3 is."""
    return column.least == 1 and not column.falls and 0 < column.rises == column.steps_of_one < column.repeats


def _is_a_switch(column: Column, plan: Plan) -> bool:
    """In a logger's table, two plain words under Pump say whether it runs."""
    is_two_words = column.shape == TEXT and len(column.values or ()) == 2 and not column.codes
    is_log = any(other.words & OF_A_LOG for other in plan.profile.columns.values())
    return is_two_words and not (is_log or _is_capitalised(column))


def find_named_asset(plan: Plan) -> None:
    for nouns in () if plan.has("asset") else (ASSETS, ASSETS | KINDS_OF_ASSET):
        found = [c for c in plan.free if is_called(c, nouns) and not holds_units(c, plan.profile)]
        found = [column for column in found if nouns is ASSETS or not _is_a_switch(column, plan)]
        if found := [column for column in found if 2 * column.filled > plan.profile.rows]:
            plan.take("asset", min(found, key=lambda column: "floc" not in column.words).name)
            break
    asset, place = plan.guessed("asset"), next((c for c in plan.free if c.words == {"floc"}), None)
    if asset and place and asset.filled < plan.profile.rows:
        plan.columns["asset"] = FirstFilled((asset.name, place.name))
        plan.assumed["asset"] = f"asset from {asset.name!r} or else {place.name!r}"
    ids = None if plan.has("asset") else plan.guessed("id")
    if ids and ids.words == {"id"} and 2 * ids.repeats > ids.filled:
        plan.release("id")
        plan.take("asset", ids.name)
        plan.doubts.append(
            f"{ids.name!r} repeats, so it is taken to name the assets."
            f" If it names the events, give {flag('map', f'id={ids.name}')}"
        )


def find_failing_asset(plan: Plan, sample: Sample) -> None:
    """With no header to go by: the column of names that come again and again; or else a place."""
    if plan.has("asset"):
        return
    found = _finest(plan, sample, [column for column in plan.free if _might_name_machines(column, plan)])
    coded = [column for column in found if _holds_codes(column) and not _is_minor(column)]
    if len(coded) == 1 and all(_is_minor(c) or found.index(c) >= found.index(coded[0]) for c in found):
        found = coded
    elif len(major := [column for column in found if not _is_minor(column)]) == 1:
        found = major
    if found and all(map(_is_minor, found)):
        found += [c for c in plan.free if len(c.values or ()) == 1 and c.codes and _is_unknown(c)]
    if len(found := sorted(found, key=_is_minor)) > 1:
        raise AmbiguousError(
            f"asset could be {' or '.join(c.name for c in found[:8])}; choose with --map asset=COLUMN",
            {f"If it is {c.name!r}": [("map", f"asset={c.name}")] for c in found[:8]}
            | {"If all rows are of one": [("set", "asset=machine")]},
        )
    places = [column for place in reversed(PLACES) for column in plan.free if is_called(column, {place})]
    found = found or places[: plan.has("time")]
    if found and found[0].filled == plan.profile.rows and len(found[0].values or "many") > 1:
        plan.take("asset", found[0].name)
        plan.doubts.append(
            f"{found[0].name!r} is taken to name the assets. If all rows are of one, give --set asset=NAME"
        )


def _might_name_machines(column: Column, plan: Plan) -> bool:
    """Words with no digit are names only in a language that we do not know. In ours the header would have said so."""
    if not (_could_part_rows(column) and 3 * column.repeats >= column.filled == plan.profile.rows):
        return False
    if column.words & _OF_A_RECORD or _is_place(column) or 2 * column.prose > column.filled:
        return False
    is_foreign = _is_unknown(column) and not plan.speaks_english
    return _holds_codes(column) or (is_foreign and column.shape == TEXT and _is_capitalised(column))


def _is_unknown(column: Column) -> bool:
    return not (column.words & (ENGLISH - IDENTIFYING) or translated(column.name))


def _is_capitalised(column: Column) -> bool:
    return not str(column.first)[:1].islower()


def _holds_codes(column: Column) -> bool:
    is_called_one = bool(column.words & IDENTIFYING) and len(column.words) <= 2
    return (
        2 * column.codes > column.filled
        or is_called_one
        or (column.holds_long_numbers and _is_unknown(column))
    )


def _is_minor(column: Column) -> bool:
    """Shift 1 to Shift 3, or A to D. They may be machines, but any other names are likelier to be."""
    found = [_NUMBERED.fullmatch(value) for value in column.lowered]
    return bool(found) and None not in found and len({each[1] for each in found if each}) == 1


def _finest(plan: Plan, sample: Sample, columns: list[Column]) -> list[Column]:
    """Less those that follow the time of day, as a shift does, or that group another's names, as a line does."""
    columns = columns[:_MOST_CANDIDATES]
    if not columns:
        return []
    names = [column.name for column in columns]
    times, cells = sample.beside_times(plan, names) if "time" in plan.columns else ([], {})
    rows = sample.head(names)
    whole = {name: [row[name] for row in rows] for name in names}
    hours = [time.hour for time in times]
    return [
        column
        for column in columns
        if not (len(set(hours)) > 8 and _follows(cells[column.name], hours))
        if not any(_follows(whole[column.name], whole[other]) for other in names)
    ]


def _follows(coarse: list[object], fine: Sequence[object]) -> bool:
    """Whether the finer column's value nearly always tells the coarser's, and comes often enough to show it."""
    usual: dict[object, int] = {}
    for (key, _), count in Counter(zip(fine, coarse, strict=True)).most_common():
        usual.setdefault(key, count)
    kinds, spare = len(set(coarse)), len(fine) - len(usual)
    return kinds < len(usual) and spare >= 10 and sum(usual.values()) - len(usual) >= 0.9 * spare


def tell_series_apart(plan: Plan, sample: Sample, measured: list[Column]) -> bool:
    """Two readings of one sensor cannot share a time. If many do, the column that parts them names the asset too.

    True if many still share one.
    """
    axis = [
        name
        for field in ("time", "usage")
        for name in plan.columns.get(field, ())
        if name in plan.profile.columns
    ]
    candidates, time = _candidates(plan)[:_MOST_CANDIDATES], plan.column("time")
    if not axis or not (candidates or (time and not time.has_clock)):
        return False
    keys = [*axis, *plan.columns.get("asset", ()), *plan.columns.get("sensor", ())]
    values = [column.name for column in measured[-4:]]
    rows = sample.sharing(axis, [*keys, *values, *(column.name for column in candidates)])
    rows = list({repr(row): row for row in rows}.values())  # Exports that overlap repeat whole rows.
    while (clashes := _clashes(rows, keys)) > 0.05 * len(rows) and not plan.is_stated("asset"):
        at_once = max(Counter(repr([row[name] for name in axis]) for row in rows).values())
        steady = [c for c in candidates if len({repr(row[c.name]) for row in rows}) <= 2 * at_once]
        left = {column.name: _clashes(rows, [*keys, column.name]) for column in steady}
        best = min(steady, key=lambda column: left[column.name], default=None)
        is_vague = best and best.is_integer and not best.words & IDENTIFYING and best.name in values[-1:]
        if best is None or is_vague or left[best.name] > (0.6 if best.shape == TEXT else 0.05) * clashes:
            break
        is_sensor = (
            "value" in plan.columns and not plan.has("sensor") and best.shape == TEXT and not best.codes
        )
        field = "sensor" if is_sensor and (plan.has("asset") or not _is_place(best)) else "asset"
        plan.take(field, best.name, *plan.columns.get(field, ()))
        keys.append(best.name)
    return _clashes(rows, keys) > 0.2 * len(rows)


def _clashes(rows: list[Cells], keys: list[str]) -> int:
    return len(rows) - len({repr([row[name] for name in keys]) for row in rows})


def _candidates(plan: Plan) -> list[Column]:
    """Columns that might name things: text first, and then whole numbers."""
    found = (c for c in plan.free if _could_part_rows(c) and not (plan.has("value") and c.words == {"unit"}))
    return sorted(found, key=lambda column: (column.shape != TEXT, not column.words & IDENTIFYING))


def _could_part_rows(column: Column) -> bool:
    is_varied = column.could_name and column.repeats > 0 and len(column.values or "many") > 1
    return is_varied and not (column.words & NO_NAME or column.holds_states or column.longest > _LONGEST_NAME)


def _is_place(column: Column) -> bool:
    return any(is_called(column, {place}) for place in PLACES)


def find_tags(plan: Plan, sample: Sample) -> None:
    for place in PLACES:
        numbered = (c for c in plan.free if c.words == {place} and c.is_integer and c.values and c.repeats)
        found = next((column for column in plan.free if is_called(column, {place})), None) or next(
            numbered, None
        )
        is_full = sum(name.startswith("tags") for name in (*plan.columns, *plan.constants)) >= MOST_TAGS
        if found and not (plan.has(f"tags.{place}") or is_full):
            plan.take(f"tags.{place}", found.name)
            if place in PLACES[:2] and len(found.values or "many") > 1:
                _check_names_are_not_shared(plan, sample, found)


def _check_names_are_not_shared(plan: Plan, sample: Sample, site: Column) -> None:
    if asset := plan.guessed("asset"):
        sites = defaultdict[str, set[str]](set)
        for row in sample.sharing(plan.columns["asset"], [site.name]):
            sites[str(row[asset.name])].update([str(row[site.name])] if row[site.name] else [])
        if shared := [name for name, own in sites.items() if len(own) > 1]:
            plan.doubts.append(
                f"{shared[0]!r} is at more than one {site.name!r}, and is taken to be one asset."
                f" If they are several, give {flag('map', f'asset={site.name}+{asset.name}')}"
            )


def pool(plan: Plan, subject: str, stem: str) -> None:
    """With no column for it, the file's name is the subject's."""
    if plan.has(subject):
        return
    plan.assume(subject, stem)
    columns = [*filter(None, [plan.column("id")]), *plan.others]
    columns = [column for column in columns if not column.words & NO_NAME]
    texts = [
        c.name for c in columns if c.shape == TEXT or (c.is_integer and c.repeats and c.words & IDENTIFYING)
    ]
    if texts:
        plan.doubts.append(
            f"every row is taken to be of one {subject}. If {named(texts, 4).replace(' and ', ' or ')} tells them"
            f" apart, give --map {subject}=COLUMN"
        )
