"""A machine in format 2, carried on with its models, its references and its open episodes.

A field that has kept its name is copied. An episode that was open has `settle_after` to run from the upgrade.
"""

import numpy as np

from detectors.sensor import states
from detectors.sensor.episode import WARNING
from detectors.sensor.formats import format2_layout
from detectors.sensor.memory import head_of, new_machine, sensors_of, with_sensor
from detectors.sensor.records import FURTHER, LEVEL, NOISE, SPREAD, Buffer, Record, Records

FORMAT = 2
_OLD_NAMES = {
    "is_untold": "is_owed",
    "furthest": "reach",
    "screens": "jumps",
    "score": "looks",
    "baseline": "home",
    "margin": "room",
}


def upgrade(stored: Buffer) -> Buffer:
    machine, size = new_machine(), format2_layout.HEAD.itemsize
    olds = stored[size:].view(format2_layout.SENSOR)
    for _ in olds:
        machine = with_sensor(machine)
    head_of(machine)["sample"] = stored[:size].view(format2_layout.HEAD)[0]
    _copy(olds, sensors_of(machine))
    for old, sensor in zip(olds, sensors_of(machine), strict=True):
        _carry_on(old, sensor)
        _keep_episodes(old, sensor)
    return machine


def _copy(old: Records, new: Records) -> None:
    for name in new.dtype.names:
        source = name if name in old.dtype.names else _OLD_NAMES.get(name)
        if source in old.dtype.names and new[name].dtype.names:
            _copy(old[source], new[name])
        elif source in old.dtype.names:
            new[name] = old[source]


def _carry_on(old: Record, sensor: Record) -> None:
    """A jump that had come back by itself is a state."""
    score, closed, lead = sensor["score"], old["bins"]["closed"], old["fitting"]["lead"]
    sensor["life"]["shifts"], sensor["life"]["usual"] = old["life"]["shift"], 0.0
    if (rows := old["column"][np.isfinite(old["column"]) & (old["column"] != 0)]).size:
        sensor["life"]["usual"] = rows.mean()
    score["last_residual"], score["step"], sensor["tests"]["budget"] = (
        old["spread"]["last_residual"],
        old["spread"]["step"],
        0,
    )
    if (tested := closed[closed["used"][:, lead] > 0]).size:  # A snapshot has no references to take it from.
        score["baseline"] = np.median(tested["expected"] - tested["mean"] + tested["residual"][:, lead])
    for jumps, found, screen in zip(old["jumps"], sensor["states"], sensor["screens"], strict=True):
        screen["away"] = min(jumps["away"], 1)
        for side, size, steps in zip(
            (-1, 1), jumps["usual_size"].tolist(), jumps["usual_steps"].tolist(), strict=True
        ):
            if size:
                states.add(found, side * size, steps)


def _keep_episodes(old: Record, sensor: Record) -> None:
    drift, spread, changes, now = old["drift"], old["spread"], sensor["changes"], old["clock"]["positions"][0]
    for kind in (LEVEL, FURTHER):
        _copy(np.array([drift]), changes[kind : kind + 1])
    changes["opened_at"], changes["grown_at"], changes["grown_step"] = now, now, old["bins"]["steps"]
    changes[LEVEL]["grown"], sensor["tests"][drift["view"]]["peaks"] = drift["peaks"][4], drift["peaks"]
    further, wider = changes[FURTHER], changes[SPREAD]
    changes["severity"], further["side"] = WARNING, drift["side"] * drift["is_further"]
    changes[LEVEL]["severity"] += drift["is_critical"]
    further["baseline"] += drift["side"] * drift["further_from"]
    further["onset_step"] = further["opened_step"] = drift["further_step"]
    further["held"], further["grown"] = drift["room"], drift["peaks"][4] - drift["further_from"]
    wider["side"], wider["view"], wider["onset_at"] = spread["is_open"], NOISE, now
    wider["scale"], wider["p_value"], wider["onset_step"] = (
        spread["scale"],
        spread["p_value"],
        spread["opened_step"],
    )
    wider["baseline"] = wider["margin"] = wider["held"] = spread["usual"]
