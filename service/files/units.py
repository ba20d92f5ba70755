"""Numbers that are written with their unit, as a dashboard exports them: 59.4 °C, 980 W, 1.02 kW."""

import re
from decimal import Decimal

from service.events.parse import EventError, shown

_PREFIXES = {"": 0, "m": -3, "µ": -6, "k": 3, "M": 6, "G": 9}
_SCALED = "W|Wh|VA|V|A|Pa|bar|Hz|N|Nm|g|m|m/s|[lL]|s"
_UNSCALED = (
    r"h|hrs?|hours|min|days|mi|miles|cycles|K|rpm|RPM|psi|dB|pp[mb]|gpm|[a-zA-Z]{1,2}[3³]?/[a-z]{1,3}[2²]?"
)
WITH_A_UNIT = rf"^([-+]?[0-9][0-9.,]*)( ?(?:%|°[CF]?)| (?:[{''.join(_PREFIXES)}]?(?:{_SCALED})|{_UNSCALED}))$"
"""It suits both Python and Arrow."""

_WITH_A_UNIT = re.compile(WITH_A_UNIT)
_PREFIXED = re.compile(rf"([{''.join(_PREFIXES)}]??)({_SCALED})")


def parted(text: str) -> tuple[str, str | None]:
    """
    >>> parted("59.4 °C"), parted("12 pumps")
    (('59.4', '°C'), ('12 pumps', None))
    """
    return (found[1], found[2].strip()) if (found := _WITH_A_UNIT.match(text)) else (text, None)


def converted(name: str, number: str, unit: str, wanted: str) -> float:
    """
    >>> converted("value", "1.02", "kW", "W")
    1020.0
    """
    own, usual = _PREFIXED.fullmatch(unit), _PREFIXED.fullmatch(wanted)
    if not (own and usual and own[2] == usual[2]):
        raise EventError(f"{name}: the column is in {wanted} (got {shown(f'{number} {unit}')})")
    return float(Decimal(number).scaleb(_PREFIXES[own[1]] - _PREFIXES[usual[1]]))
