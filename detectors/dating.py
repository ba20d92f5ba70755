"""When a record's date is in doubt: one rule for readings, failures, warranty records and files.

A record that lies *far ahead* of those before it moves no clock and ends no alarm until a later record bears it out.
If records keep coming from before it instead, it was misdated.
"""

from detectors._numeric import kernel

FAR_GAPS = 20.0
ENOUGH_RECORDS = 5
"""Fewer records than this may all carry the same wrong date."""
_WRONG_YEAR, _WRONG_YEAR_GAPS, _WRONG_METER_GAPS = 300 * 86400.0, 10.0, 1000.0


@kernel
def is_implausible(gap: float, usual_gap: float, timed: bool) -> bool:
    """So far ahead that a wrong year, or a wrong digit on the meter, is likelier than an outage.

    >>> day = 86400.0
    >>> is_implausible(365 * day, day, True), is_implausible(365 * day, 90 * day, True)
    (True, False)
    """
    return gap > (max(_WRONG_YEAR, _WRONG_YEAR_GAPS * usual_gap) if timed else _WRONG_METER_GAPS * usual_gap)


@kernel
def is_far_ahead(gap: float, usual_gap: float, timed: bool) -> bool:
    """`gap` is from the record before, in seconds if `timed`."""
    return gap > FAR_GAPS * usual_gap or is_implausible(gap, usual_gap, timed)
