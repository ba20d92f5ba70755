"""Whose rows they are: the asset, and the site, area and line that become its tags."""

from collections import Counter, defaultdict

from service.events.fields import MOST_TAGS
from service.files.decide.headers import holds_units
from service.files.decide.plan import Plan, named
from service.files.decide.profile import Column
from service.files.decide.sample import Cells, Sample
from service.files.layout import flag
from service.files.shapes import TEXT
from service.files.vocabulary import (
    ASSETS,
    IDENTIFYING,
    KINDS_OF_ASSET,
    NO_NAME,
    PLACES,
)

_MOST_CANDIDATES, _LONGEST_NAME = 12, 256
_OF_A_RECORD = {
    "order",
    "wo",
    "event",
    "ticket",
    "claim",
    "part",
    "error",
    "alarm",
    "cause",
    "code",
    "batch",
    "lot",
}


def is_called(column: Column, nouns: frozenset[str] | set[str]) -> bool:
    """As Pump, pump_id or "Pump no." are. A column of numbers called Pump may well be a measurement."""
    words = column.words
    is_name = (column.shape == TEXT and not column.holds_states) or (
        column.is_integer and (bool(words & IDENTIFYING) or _is_numbering(column))
    )
    return (
        is_name and bool(words & nouns) and words <= nouns | IDENTIFYING and column.longest <= _LONGEST_NAME
    )


def _is_numbering(column: Column) -> bool:
    """As 1, 1, 1, 2, 2, 3, 3 is."""
    return column.least == 1 and not column.falls and 0 < column.rises == column.steps_of_one < column.repeats


def find_named_asset(plan: Plan) -> None:
    for nouns in () if plan.has("asset") else (ASSETS, ASSETS | KINDS_OF_ASSET):
        found = [c for c in plan.free if is_called(c, nouns) and not holds_units(c, plan.profile)]
        if found := [column for column in found if 2 * column.filled > plan.profile.rows]:
            plan.take("asset", found[0].name)
            return
    ids = None if plan.has("asset") else plan.guessed("id")
    if ids and ids.words == {"id"} and 2 * ids.repeats > ids.filled:
        plan.release("id")
        plan.take("asset", ids.name)
        plan.doubts.append(
            f"{ids.name!r} repeats, so it is taken to name the assets."
            f" If it names the events, give {flag('map', f'id={ids.name}')}"
        )


def find_failing_asset(plan: Plan) -> None:
    """With no header to go by: the one column of names such as P-101 that come again and again; or else a place."""
    if plan.has("asset"):
        return
    found = [
        column
        for column in _candidates(plan)
        if 3 * column.repeats >= column.filled == plan.profile.rows
        and not column.words & _OF_A_RECORD
        and (2 * column.codes > column.filled or (column.words & IDENTIFYING and len(column.words) <= 2))
    ]
    places = [column for place in reversed(PLACES) for column in plan.free if is_called(column, {place})]
    found = [column for column in found if not _is_place(column)] or places[: plan.has("time")]
    if len(found) == 1 and found[0].filled == plan.profile.rows and len(found[0].values or "many") > 1:
        plan.take("asset", found[0].name)
        plan.doubts.append(
            f"{found[0].name!r} is taken to name the assets. If all rows are of one, give --set asset=NAME"
        )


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
    found = [
        column
        for column in plan.free
        if column.could_name and column.repeats and len(column.values or "many") > 1
        if not column.words & NO_NAME and not column.holds_states and column.longest <= _LONGEST_NAME
    ]
    return sorted(found, key=lambda column: (column.shape != TEXT, not column.words & IDENTIFYING))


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
