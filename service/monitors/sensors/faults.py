"""The sentences of a sensor's own fault."""

import math

from detectors.sensor.place.clock import TIME
from detectors.sensor.place.fates import FROZEN
from detectors.sensor.records import Record
from service.alarms import wording
from service.alarms.episodes import Finding, problem_of


def doubt_about(value: float) -> str:
    text = wording.number(value, 6)
    setting = f"{value:.12g}"
    return f"{text} looks false: if it cannot be a measurement, set invalid_values = [{setting}]"


def fault_finding(sensor: Record, asset: str, name: str) -> Finding:
    state, timed, problem = sensor["fault"], bool(sensor["clock"]["axis"] == TIME), problem_of("fault", name)
    if not state["kind"]:
        now = float(sensor["validity"]["latest"][0])
        summary = f"{asset} {name} gives usable readings again: it is at {wording.number(now, 4)}."
        return Finding(problem, "sensor_fault", None, None, summary, {"observed": now})
    value, rests = float(state["value"]), sensor["rests"]
    onset = float(rests["since"] if state["kind"] == FROZEN else state["since"])
    since = wording.moment(onset, timed)
    if state["kind"] == FROZEN:
        lasted, longest = (wording.length(float(rests[key]), timed) for key in ("lasted", "longest"))
        before = (
            f"its longest rest before was {longest}"
            if rests["longest"]
            else "it had changed with every reading"
        )
        kind, what = "stuck", f"is stuck at {wording.number(value, 6)}, for {lasted} since {since}; {before}"
    elif math.isnan(value):
        kind, what = "invalid", f"has given only invalid or bad-quality values since {since}"
    else:
        kind, what = "looks_false", f"has given no believable value since {since}, and {doubt_about(value)}"
    evidence = {"fault": kind, "observed": value, "onset": wording.position_field(onset, timed)}
    return Finding(problem, "sensor_fault", "warning", None, f"{asset} {name} {what}.", evidence)
