"""A table of readings: which columns are sensors, and which say whether to trust them."""

from service.errors import InputError
from service.files.decide.axis import is_evenly_spaced
from service.files.decide.headers import holds_units
from service.files.decide.plan import Plan, Quality, holdings, named
from service.files.decide.profile import Column
from service.files.decide.sample import Sample
from service.files.decide.subjects import is_called, tell_series_apart
from service.files.layout import FIELDS, flag
from service.files.quality import judge_of
from service.files.shapes import NUMBER, TEXT
from service.files.vocabulary import (
    CALENDAR,
    IDENTIFYING,
    MEANING,
    OF_A_LOG,
    OUT_OF_ORDER,
    PHYSICAL,
    RECORDS,
    ROW_COUNTERS,
    SENSORS,
    SERIALS,
    USAGES,
    words_of,
)

_OF_A_READING = {"type", "asset", "sensor", "time", "usage", "value", "good", "tags", "backfill", "state"}
_OF_THE_DATE = {*CALENDAR, "weekday", "week", "dayofweek", "quarter"}
_OF_THE_WORKS = {"shift", "crew", "operator", "technician", "batch", "lot", "zone"}
_LABELS = {"failure", "failed", "label", "target", "anomaly", "class", "changepoint"}
_OF_QUALITY = {"quality", "status", "good", "valid", "flag", "qc", "q", "validity"}


def find_sensor_column(plan: Plan) -> None:
    """Of a long table, which has a row for each reading."""
    if plan.has("sensor") or plan.layout.wide:
        return
    found = [column for column in plan.free if is_called(column, SENSORS) and not column.words & {"code"}]
    found += [c for c in plan.free if c.plain in ("name", "measurement") and c.shape == TEXT]
    measured = measurements(plan)
    values = [column for column in measured if column.plain.endswith("value")]
    if found and len(values) == 1 and not plan.has("value"):
        plan.take("value", values[0].name)
    if found and (
        plan.has("value")
        or (plan.has("state") and not measured)
        or (len(measured) == 1 and found[0].words != {"name"})
    ):
        plan.take("sensor", found[0].name)


def measurements(plan: Plan) -> list[Column]:
    """The columns of numbers, but for those that count the rows, name something, or repeat the date."""
    first = next(iter(plan.profile.columns))
    return [c for c in plan.others if _has_numbers(c, plan) and not _is_bookkeeping(c, plan, c.name == first)]


def _has_numbers(column: Column, plan: Plan) -> bool:
    """Under --wide, a sensor that is out of order for most of the time, or all of it, is still one."""
    if column.shape == NUMBER or not plan.layout.wide:
        return column.shape == NUMBER
    if not column.filled:
        return column.unmeasured > 0
    numbers, is_dead = column.shapes[NUMBER], bool(column.values) and column.lowered <= OUT_OF_ORDER
    return column.shape == TEXT and (
        numbers > column.codes
        or (numbers > 2 and not column.is_whole)
        or (is_dead and not column.words & MEANING)
    )


def _is_bookkeeping(column: Column, plan: Plan, is_first: bool) -> bool:
    if not column.is_integer or column.name in plan.no_sensors:
        return column.is_integer
    words = words_of(column.name)
    is_unnamed = is_first and (column.name == "column 1" or "unnamed" in words)
    if is_unnamed and column.rises == column.filled - 1 > 1:
        return True  # An index, some of whose rows were dropped.
    if column.counts_rows or (column.filled == 1 and column.least <= 1):
        is_counter = {word for word in words if not word.isdecimal()} <= ROW_COUNTERS | IDENTIFYING
        if is_unnamed or is_counter or (is_first and column.filled > 2 and not plan.layout.wide):
            return True
    is_of_the_date = plan.has("time") and column.plain in _OF_THE_DATE
    if column.values and column.words & _OF_THE_WORKS and column.words <= _OF_THE_WORKS | IDENTIFYING:
        return not plan.layout.wide
    if column.words & (SERIALS | RECORDS) and column.words <= SERIALS | RECORDS | IDENTIFYING | OF_A_LOG:
        return True
    if plan.layout.wide:
        is_id = words[-1:] == ("id",) and (
            column.values is not None or not column.falls or column.counts_rows
        )
        return is_of_the_date or is_id
    if "id" in (words[:1] + words[-1:]) and (words[-1] == "id" or not column.words & PHYSICAL):
        return True
    if plan.has("time") and column.words & USAGES and column.falls * 200 < column.rises:
        return True  # A meter.
    is_label = column.is_flag and column.words & _LABELS
    return bool(is_of_the_date or is_label or _is_a_code(words))


def _is_a_code(words: tuple[str, ...]) -> bool:
    """Error code, and Código de error."""
    return 0 < len(words) <= 3 and (words[-1] in IDENTIFYING or words[0] == "code")


def plan_readings(plan: Plan, sample: Sample) -> None:
    plan.release(*(set(FIELDS) - _OF_A_READING))
    find_qualities(plan)
    _pass_over_serials(plan, sample)
    _choose_long_or_wide(plan)
    measured = [own] if (own := plan.column("value")) else measurements(plan)
    has_clashes, time = tell_series_apart(plan, sample, measured), plan.column("time")
    if plan.has("value"):
        _complete_long(plan)
    else:
        _complete_wide(plan)
        _doubt_totals(plan, sample)
    if (
        has_clashes
        and time
        and not time.has_clock
        and len(plan.columns["time"]) == 1
        and not plan.has("usage")
    ):
        plan.spreads_days = time.shape != NUMBER or time.most < 1e8
    if plan.spreads_days:
        plan.doubts.append(
            "several readings share each date, and there is no time of day, so they are spread evenly over their day"
            " in the order of the rows"
        )


def has_words(plan: Plan) -> bool:
    return any(column.shape == TEXT and len(column.values or "many") > 1 for column in plan.others)


def _pass_over_serials(plan: Plan, sample: Sample) -> None:
    """In a table that is kept by hand. In a logger's, a number that only rises is a running total."""
    measured = measurements(plan)
    serials = {column.name for column in measured if column.holds_serials}
    is_some = 0 < len(serials) < len(measured) and not plan.layout.wide
    if is_some and has_words(plan) and not is_evenly_spaced(plan, sample):
        plan.no_sensors |= serials


def _choose_long_or_wide(plan: Plan) -> None:
    if plan.layout.wide:
        plan.release("value")
        plan.columns.pop("value", None)
    measured = measurements(plan)
    if not plan.has("value") and plan.has("sensor") and len(measured) == 1 and not plan.layout.wide:
        plan.take("value", measured[0].name)
    elif not plan.has("value") and (measured or not plan.has("state")) and (device := plan.guessed("sensor")):
        plan.release("sensor")  # It names the device that has these sensors.
        if not plan.has("asset") and not plan.layout.wide:
            plan.take("asset", device.name)


def _complete_long(plan: Plan) -> None:
    if "value" in plan.columns and not plan.has("sensor"):
        plan.assume("sensor", plan.columns["value"][0])
    units = [
        c
        for c in plan.free
        if c.words <= {"unit", "units", "uom", "of", "measure"} and holds_units(c, plan.profile)
    ]
    if units and not plan.has("tags.unit"):
        plan.take("tags.unit", units[0].name)
    if (others := [column.name for column in measurements(plan) if not column.is_whole]) and plan.guessed(
        "value"
    ):
        plan.doubts.append(
            f"only {plan.columns['value'][0]!r} is read. If {named(others)} are sensors too, give --wide"
        )


def _complete_wide(plan: Plan) -> None:
    measured = measurements(plan)
    if not measured and plan.has("state"):
        return
    if not measured and plan.profile.rows:
        raise InputError("no column holds measurements; name one with --map value=COLUMN")
    plan.sensors = [column.name for column in measured]
    plan.assumed["sensor"] = (
        f"{'a sensor' if len(measured) == 1 else 'sensors'} from {named(plan.sensors, 4)}"
    )
    for column in plan.others:
        if column.name == "column 1" and column.is_integer:
            plan.remarks.append("column 1 has no header and seems to count the rows, so it is no sensor")


def _doubt_totals(plan: Plan, sample: Sample) -> None:
    steps = {
        name: (plan.profile.columns[name].rises, plan.profile.columns[name].falls) for name in plan.sensors
    }
    if "asset" in plan.columns:
        steps |= sample.steps_within(plan.columns["asset"], [name for name in steps if steps[name][1]])
    if totals := [name for name, (rises, falls) in steps.items() if rises >= 20 and falls * 200 <= rises]:
        plan.doubts.append(
            f"{named(totals)} hardly ever {'falls' if len(totals) == 1 else 'fall'}. A running total always drifts,"
            " unless its [[sensors]] rule says counter = true"
        )


def find_qualities(plan: Plan) -> None:
    """One for the row, as Quality; or one for a sensor, as Temp_Quality."""
    by_words = {words_of(column.name): column.name for column in plan.free if column.shape == NUMBER}
    for column in plan.free:
        words = words_of(column.name)
        sensor = by_words.get(words[:-1]) if words and words[-1] in _OF_QUALITY else None
        if (sensor or len(words) <= 2) and column.values:
            is_good = judge_of(set(words[-1:] if sensor else words), column.lowered, plan.preset == "pi")
            if is_good:
                plan.qualities.append(Quality(column.name, is_good, None if plan.has("value") else sensor))
    if plan.qualities:
        plan.assumed["good"] = f"good from {named((quality.column for quality in plan.qualities), 3)}"


def doubt_mixed_rows(plan: Plan) -> None:
    """Such as Running and Stopped, which might say that some rows should not be learnt."""
    varied = [column for column in plan.others if len(column.values or ()) > 1]
    telling = [c for c in varied if c.words & (MEANING | _LABELS) or (c.shape == TEXT and c.repeats)]
    for column in sorted(telling, key=lambda column: not column.words & (MEANING | _LABELS))[:4]:
        usual = column.values.most_common(1)[0][0] if column.values else ""
        plan.doubts.append(
            f"{holdings(column, plan.profile.rows)}, and all of these rows are used."
            f" To keep some, give {flag('where', f'{column.name}={usual}')}"
        )
