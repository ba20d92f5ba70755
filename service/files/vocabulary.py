"""The words that plants use in headers and in cells. They are hints: a column's contents must bear them out."""

import re
from functools import lru_cache

Synonyms = dict[str, tuple[str, ...]]
"""Whole headers, as `plain_name` gives them, by the field that they stand for."""
EVENT_SYNONYMS: Synonyms = {
    "asset": ("equipment", "machine", "assetid", "assetname", "equipmentid", "unit", "engine", "device"),
    "sensor": ("tagname", "channel", "signal", "parameter"),
    "value": ("reading", "measurement"),
    "time": ("timestamp", "datetime", "date", "failuredate", "faildate", "failuretime", "eventtime"),
    "usage": ("operatinghours", "runhours", "hours", "cycles", "km", "odometer", "tbf", "xvalue", "tstop"),
    "id": ("workorder", "order"),
    "mode": ("failuremode",),
}
WARRANTY_SYNONYMS: Synonyms = {
    "product": ("model", "part", "partnumber", "partno", "sku"),
    "vintage": ("vintages", "dates", "shipdate", "shipmonth", "shipped", "ship", "month"),
    "exposure": ("unitmonths", "wmonths"),
    "failures": ("wfails", "claims"),
    "units": ("volume", "quantity", "qty", "unitsshipped", "shipments"),
    "time": ("failuredate", "faildate", "failed", "claimdate", "returndate"),
    "left": ("removaldate", "withdrawn"),
    "status": ("event", "censoring"),
}
SECOND_CHOICES = {"part", "partnumber", "partno", "claimdate", "returndate"}
"""A model is a product before a part is, and the date of a failure comes before that of its claim."""
SHIP_DATES = {"vintage", "shipdate", "shipmonth"}


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Words in headers.
IDENTIFYING = _set("id no nr num number name code tag key ref")
ASSETS = _set("asset equipment equip machine device unit engine host")
KINDS_OF_ASSET = _set(
    "pump motor turbine vehicle truck bus aircraft compressor generator inverter transformer boiler chiller crane"
    " robot server node station well meter system serial sn vin"
)
PLACES = ("site", "plant", "facility", "building", "area", "hall", "zone", "line", "location")
"""The widest first."""
SENSORS = _set("sensor tag field metric variable var point entity channel signal parameter")
USAGES = _set(
    "hours hrs kilohours cycle cycles km miles mileage odometer days weeks months age time times usage life"
)
OF_A_JOB = _set(
    "cost costs price amount downtime down duration labour labor repair man priority severity criticality quantity"
    " qty parts lost mttr ttr wait waiting delay latitude longitude lat lon"
)
"""Numbers that describe a piece of work, and measure no machine."""
OF_A_LOG = _set(
    "failure failures failed fault breakdown break repair incident outage downtime stoppage reason cause work wo"
    " ticket"
)
MEANING = _set(
    "type kind category status state event result outcome action activity planned scheduled censored censoring"
    " censor failure failed fault breakdown corrective preventive maintenance quality valid flag running label"
)
NO_NAME = MEANING | _set(
    "shift operator technician user by crew comment comments remark note notes description message mode"
)
COUNTS = _set("count counts failures events breakdowns occurrences frequency freq n")
ROW_COUNTERS = _set("record index row rows seq sequence sample scan line unnamed column")
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
BEGINNINGS = _set(
    "start started begin began from open opened occurred fail failed failure reported report created"
)
ENDINGS = _set("end ended finish finished to until restored repaired restart restarted")
PHYSICAL = _set(
    "temp temperature pressure vibration vib flow speed rpm current voltage power load level humidity torque energy"
    " strain force thickness wear"
)

# Whole cells, in lower case.
FAILED = _set(
    "failed failure fail f left interval replacement replaced repair repaired breakdown broken dead event"
)
SURVIVED = _set(
    "end e ended censored censor c right suspended suspension susp s running survived survivor alive working unfailed"
) | {"right censored", "right-censored", "still running", "not failed", "in service", "end of observation"}
STARTED = _set("start started begin")
STATES = _set("on off true false running stopped idle standby open closed auto manual tripped")
CONDITIONS = _set("ok alarm alert run stop fault normal warning critical good bad high low")
"""States too, but one of them among other words may well be a name."""
OUT_OF_ORDER = _set(
    "shutdown bad error err fault offline unavailable unknown timeout invalid #value! ---"
) | {
    "bad input",
    "i/o timeout",
    "no data",
    "comm fail",
    "scan off",
    "pt created",
}
"""What a historian writes for a sensor that gives no value."""
YES, NO = _set("1 true yes y x t"), _set("0 false no n f")
NOT_A_FAILURE = re.compile(
    r"(?i)\b(p?pm|pdm|cal|(?<!non.)(planned|scheduled)|routine|project|duplicate|void|no (fault|failure)"
    r"|rejected|denied|declined|(prevent|predict|inspect|calibrat|lubricat|cancel)\w*)\b"
)
UNIT_OF_MEASURE = re.compile(
    r"(?i)(deg\.? ?|°)[cf]|celsius|%|[km]?(bar|pa|wh?|v|hz|nm)|psi[ag]?|rpm|amps?"
    r"|volts?|[µu]m|mm|ppm|db|[a-zµ]{1,3}[23²³]?/[a-z]{1,3}[2²]?"
)

AMOUNTS = _set("units sold sales quantity qty volume count shipped claims returns")
BESIDE_AMOUNTS = _set(
    "number no of total claim unit return returned failed built ship shipments produced pcs"
)

_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*|\d+")
_JOINED = re.compile(
    rf"^({'|'.join(ASSETS | KINDS_OF_ASSET | SENSORS | {*PLACES, 'wo', 'work'})})(id|no|num|name|type)$"
)


@lru_cache(maxsize=1 << 16)
def words_of(header: str) -> tuple[str, ...]:
    """
    >>> words_of("machineID"), words_of("ASSETNUM"), words_of("Oil temp (°C)")
    (('machine', 'id'), ('asset', 'num'), ('oil', 'temp', 'c'))
    """
    words = (word.casefold() for word in _WORD.findall(header.replace("#", " no ")))
    return tuple(part for word in words for part in _JOINED.sub(r"\1 \2", word).split())
