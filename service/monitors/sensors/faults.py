"""The sentences of a sensor's own fault."""

import math

from detectors.sensor.machine import Sensor
from service.alarms import wording
from service.alarms.episodes import Finding, problem_of


def doubt_about(value: float) -> str:
    text = wording.number(value, 6)
    setting = f"{value:.12g}"
    return f"{text} looks false: if it cannot be a measurement, set invalid_values = [{setting}]"


def fault_finding(sensor: Sensor, asset: str, name: str) -> Finding:
    fault, timed, problem = sensor.fault, sensor.timed, problem_of("fault", name)
    if not fault:
        summary = (
            f"{asset} {name} gives usable readings again: it is at {wording.number(sensor.believed, 4)}."
        )
        return Finding(problem, "sensor_fault", None, None, summary, {"observed": sensor.believed})
    value, since = fault.value, wording.moment(fault.since, timed)
    if fault.is_stuck:
        lasted, longest = (wording.length(length, timed) for length in (fault.lasted, fault.longest))
        before = (
            f"its longest rest before was {longest}" if fault.longest else "it had changed with every reading"
        )
        kind, what = "stuck", f"is stuck at {wording.number(value, 6)}, for {lasted} since {since}; {before}"
    elif math.isnan(value):
        kind, what = "invalid", f"has given only invalid or bad-quality values since {since}"
    else:
        kind, what = "looks_false", f"has given no believable value since {since}, and {doubt_about(value)}"
    evidence = {"fault": kind, "observed": value, "onset": wording.position_field(fault.since, timed)}
    return Finding(problem, "sensor_fault", "warning", None, f"{asset} {name} {what}.", evidence)
