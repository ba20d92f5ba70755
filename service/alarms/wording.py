"""Numbers and times as a maintenance planner would say them."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

from service.alarms.episodes import Exact
from service.events.fields import format_time

DAY = 86400.0
YEAR = 365.25 * DAY
MONTH = YEAR / 12

USAGE_UNIT = "usage_unit"
UNIT_TAGS = ("unit", USAGE_UNIT)
"""They label figures, and not the machine."""

_USAGE = re.compile(r"\busage (\d(?:[\d,.]*\d)?)(?![\w-])")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_BUDGET = re.compile(
    r"; (chance alone|that is far past|it has never read|that is more than its noise) [^;]*?(?=\.( |$))"
)
_UNITS = (("year", YEAR), ("day", DAY), ("hour", 3600.0), ("minute", 60.0), ("second", 1.0))


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, and no exponent at everyday sizes."""
    if value == 0 or not 1e-6 <= abs(value) < 1e16:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def digits_to_tell(one: float, other: float) -> int:
    """Significant digits that show two numbers' difference to about a tenth."""
    difference = abs(one - other)
    if not 0 < difference < math.inf:
        return 4
    digits = min(max(math.ceil(math.log10(max(abs(one), abs(other)) / difference)) + 2, 3), 9)
    return next((more for more in range(digits, 17) if number(one, more) != number(other, more)), 17)


def counted(amount: float, noun: str, digits: int = 2) -> str:
    text = number(amount, digits)
    return f"{text} {noun}{'' if text == '1' else 's'}"


def amount(size: float, unit: str | None, noun: str | None) -> str:
    """In the user's unit as it was written, or else counted in our noun, or else bare."""
    if unit:
        return f"{number(size, 2)} {unit}"
    return counted(size, noun) if noun else number(size, 2)


def money(amount: float) -> str:
    """In no currency, since the user's is not known."""
    return f"{amount:,.2f}".removesuffix(".00") if abs(amount) < 1000 else f"{amount:,.0f}"


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def some_of(names: Sequence[str], most: int, total: int | None = None) -> str:
    """The first few, and how many more there are. Give `total` if `names` are not all of them."""
    shown = list(names[:most])
    rest = (len(names) if total is None else total) - len(shown)
    return listed(shown + [f"{rest:,} more"] * (rest > 0))


def without_budget(summary: str) -> str:
    """An alarm's sentence, less its last clause if that only says how unusual it is."""
    return _BUDGET.sub("", summary)


def unit_for(amount: float, timed: bool) -> tuple[str, float]:
    """The unit in which a length is told, and its size."""
    if not timed:
        return "usage unit", 1.0
    return next(((name, size) for name, size in _UNITS if amount >= 2 * size or amount == size), _UNITS[-1])


def length(amount: float, timed: bool) -> str:
    name, size = unit_for(amount, timed)
    return counted(amount / size, name, 2 if timed else 3)


def rough_length(amount: float, timed: bool) -> str:
    """For a forecast, whose third digit would be noise."""
    return length(amount if timed else float(f"{amount:.2g}"), timed)


def length_range(lower: float | None, upper: float | None, timed: bool, beside: float | None = None) -> str:
    """A unit is named once: at the end, or not at all if it is that of the length which it stands `beside`.

    >>> length_range(3 * DAY, 9 * DAY, True), length_range(15.2, 38.4, False, beside=24), length_range(5, None, False)
    ('3 to 9 days', '15 to 38', 'at least 5 usage units')
    """
    if lower is None or upper == 0:
        return ""
    if upper is None:
        return f"at least {rough_length(lower, timed)}" if lower else ""
    least, most = (rough_length(end, timed) for end in (lower, upper))
    if lower and unit_for(lower, timed) != unit_for(upper, timed):
        return f"{least} to {most}"
    is_said = beside is not None and unit_for(beside, timed) == unit_for(upper, timed)
    return f"{least.split()[0]} to {most.split()[0] if is_said else most}"


def without_units(tags: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in tags.items() if name not in UNIT_TAGS}


def in_own_unit(text: str, tags: Mapping[str, str] | None) -> str:
    """The monitors know only usage. A subject's `usage_unit` tag says what that is counted in."""
    unit = (tags or {}).get(USAGE_UNIT, "")
    if not unit.isalpha():
        return text
    text = _USAGE.sub(rf"\1 {unit}", text).replace("usage units", unit)
    return text.replace("usage unit", unit.removesuffix("s"))


def at_least(amount: float, timed: bool) -> str:
    """A length rounded down, so that a claim about all of it is true."""
    if not timed:
        return length(math.floor(amount) or amount, timed)
    units = (_UNITS[0], ("month", MONTH), *_UNITS[1:])
    name, size = next(((name, size) for name, size in units if amount >= 2 * size), units[-1])
    return counted(math.floor(amount / size) or amount, name)


def time_at(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=seconds)


def moment(position: float, timed: bool) -> str:
    if not timed:
        return f"usage {number(position, 6)}"
    return time_at(position).strftime("%Y-%m-%d %H:%M UTC" if position % DAY else "%Y-%m-%d")


def position_field(position: float, timed: bool) -> str | float:
    """A position as evidence gives it: an RFC 3339 time, or a usage."""
    return format_time(time_at(round(position, 3))) if timed else Exact(f"{position:.12g}")
