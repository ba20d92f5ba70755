"""Whole columns of numbers and times. Arrow converts the plain cells, and the rule for one cell does the others."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from service.events.columns import order_of_time
from service.events.fields import YEARS
from service.events.parse import EventError
from service.files.formats.batch import Codes

NO_TIME = np.iinfo(np.int64).min
Errors = dict[int, str]
"""Why a row is bad, by its index."""

_EARLIEST, _LATEST = (order_of_time(datetime(year, 1, 2, tzinfo=UTC)) for year in (YEARS[0], YEARS[-1]))
_PLAIN = {mark: rf"^-?[0-9]+(\{mark}[0-9]+)?$" for mark in ".,"}


def each_distinct(
    values: list[Any],
    codes: Codes,
    convert: Callable[[Any], Any],
    fill: Any,
    errors: Errors,
    rows: Codes | None = None,
) -> NDArray[Any]:
    """`convert` for every row, or `fill` where it gives None or an error. `rows` are their indexes, if not all."""
    results, reasons = [], {}
    for code, value in enumerate(values):
        try:
            results.append(convert(value))
        except EventError as error:
            results.append(None)
            reasons[code] = str(error)
    for at in np.flatnonzero(np.isin(codes, list(reasons))).tolist() if reasons else ():
        errors.setdefault(at if rows is None else int(rows[at]), reasons[codes[at]])
    return np.array([fill if result is None else result for result in results], np.asarray(fill).dtype)[codes]


def plain_numbers(array: pa.Array, mark: str) -> NDArray[np.float64]:
    """NaN for a cell that is empty, or is not plainly a number."""
    if pa.types.is_string(array.type):
        if mark == ".":
            try:
                return _floats(array)
            except pa.ArrowInvalid:
                pass
        array = pc.if_else(
            pc.match_substring_regex(array, _PLAIN[mark]), pc.replace_substring(array, ",", "."), None
        )
    elif pa.types.is_temporal(array.type) or pa.types.is_nested(array.type):
        return np.full(len(array), math.nan)
    return _floats(array)


def _floats(array: pa.Array) -> NDArray[np.float64]:
    numbers: NDArray[np.float64] = array.cast(pa.float64(), safe=False).to_numpy(
        zero_copy_only=False, writable=True
    )
    return numbers


def plain_times(array: pa.Array, is_utc: bool) -> NDArray[np.int64] | None:
    """In microseconds, if all are ISO 8601 or typed as times. `is_utc` says that this holds for those with no zone."""
    kinds = [pa.timestamp("us", "UTC"), *[pa.timestamp("us")] * is_utc]
    if pa.types.is_temporal(array.type):
        kinds = kinds[:1] if is_utc or pa.types.is_date(array.type) or array.type.tz else []
    elif not pa.types.is_string(array.type):
        return None
    for kind in kinds:
        try:
            array.slice(0, 8).cast(kind)  # A cast is slow to fail.
            times = array.cast(kind).cast(pa.int64())
        except pa.ArrowException:
            continue
        least, most = pc.min_max(times).as_py().values()
        if least is not None and least >= _EARLIEST and most <= _LATEST:
            found: NDArray[np.int64] = times.fill_null(NO_TIME).to_numpy()
            return found
    return None
