"""Why a value was refused, in plain words. Events, the configuration and the HTTP API all use these."""

from collections.abc import Mapping
from typing import Any

_NUMBER, _WHOLE, _TEXT = "expected a number", "expected a whole number", "expected text"
_TABLE, _LIST = "expected names with their values", "expected a list"
_TIME = "expected a time such as 2026-03-01T08:00:00Z, or a date such as 2026-03-01"

_CAUSES = {
    "missing": "missing",
    "extra_forbidden": "not a known name",
    "greater_than": "must be more than {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be less than {lt}",
    "less_than_equal": "must be at most {le}",
    "finite_number": "expected a finite number",
    "int_parsing_size": "has too many digits",
    "string_too_short": "must have at least {min_length} characters",
    "string_too_long": "must have at most {max_length} characters",
    "string_unicode": "is not valid Unicode",
    "string_pattern_mismatch": "must match {pattern}",
    "too_short": "must have at least {min_length} items",
    "too_long": "must have at most {max_length} items",
    "literal_error": "expected {expected}",
    "enum": "expected {expected}",
    "json_invalid": "not valid JSON: {error}",
    "value_error": "{error}",
    "assertion_error": "{error}",
    "url_scheme": "expected an address that begins with {expected_schemes}",
}
"""By pydantic's type of error."""
_EXPECTED = {
    "float": _NUMBER,
    "decimal": _NUMBER,
    "int": _WHOLE,
    "string": _TEXT,
    "bool": "expected true or false",
    "date": "expected a date such as 2026-03-01",
    "datetime": _TIME,
    "path": "expected the name of a file or folder",
    "url": "expected an address such as https://example.com/path",
    **dict.fromkeys(("dict", "mapping", "model", "dataclass"), _TABLE),
    **dict.fromkeys(("list", "tuple", "set", "frozen", "iterable", "sequence"), _LIST),
}
"""By the first word of any other type, as in `int_parsing` and `int_from_float`."""


def plain_cause(detail: Mapping[str, Any]) -> str:
    """Of one of pydantic's errors. It names neither the field nor the value."""
    kind, context = detail["type"], detail.get("ctx", {})
    if context.get("min_length") == 1:
        return "must not be empty"
    if kind == "string_pattern_mismatch" and r"\x00-\x1f" in context["pattern"]:
        return "holds a control character"
    if kind in _CAUSES:
        return _CAUSES[kind].format_map({key: _readable(value) for key, value in context.items()})
    return _EXPECTED.get(kind.partition("_")[0], "not a valid value")


def _readable(bound: object) -> str:
    if isinstance(bound, int) or (isinstance(bound, float) and bound.is_integer() and abs(bound) < 1e16):
        return f"{int(bound):,}"
    return str(bound)
