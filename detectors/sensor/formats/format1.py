"""A sensor's state in format 1, turned into a machine of one sensor that carries on where it left off.

That format kept block means at several scales. They become the bins, and those from before any open episode become the
reference. Drivers are learnt from the readings that follow.
"""

import numpy as np

from detectors._numeric import Floats
from detectors.sensor import bins, episode, limits, reference, states
from detectors.sensor.formats.format1_layout import SCALE, STATE
from detectors.sensor.memory import new_machine, sensors_of, with_sensor
from detectors.sensor.records import CONDITIONS, LEVEL, NOISE, TIME, Buffer, Record
from detectors.sensor.rules import mature_steps, scale_ratio, step_length

FORMAT = 1
_HEAD_BYTES = STATE.itemsize - 9 * SCALE.itemsize
_SAME_FIELDS = {
    "clock": ("axis", "seen", "positions", "values", "spacing", "floor"),
    "control": ("reset_id", "paused"),
    "limit": ("outside", "outside_from", "outside_side", "chance"),
}
_LEAST_BLOCKS = 8


def held_reading(data: bytes) -> tuple[float, float] | None:
    """The position and value of a reading that was far ahead, and waiting to be borne out."""
    old = _record(data)
    return (float(old["held_position"]), float(old["held_value"])) if old["held"] else None


def _record(data: bytes) -> Record:
    if len(data) < _HEAD_BYTES or len(data) != _HEAD_BYTES + data[_HEAD_BYTES - 8] * SCALE.itemsize:
        raise ValueError("not a sensor's state of a known format")
    return np.frombuffer(data.ljust(STATE.itemsize, b"\0"), STATE)[0]


def upgrade(data: bytes) -> Buffer:
    old, machine = _record(data), with_sensor(new_machine())
    sensor = sensors_of(machine)[0]
    for part, names in _SAME_FIELDS.items():
        for name in names:
            sensor[part][name] = old[name]
    _keep_place(old, sensor)
    limit, own = sensor["limit"], sensor["bins"]
    limit["stage"], limit["side"], limit["p_value"] = old["limit_stage"], old["limit_side"], old["trend_p"]
    for name in ("inside", "since_passed", "patience"):
        limit[name] = old[name] * old["spacing"]
    own["count"], own["latest"], own["open_at"] = old["count"], old["recent"], old["at"]
    own["least_change"], own["changes"], own["resolution"] = old["least_step"], old["steps"], old["quantum"]
    if old["scale_count"]:
        scales = [scale for scale in old["scales"][: old["scale_count"]] if scale["filled"]]
        _fill_bins(old, scales, sensor)
        _carry_on(old, scales, sensor)
    else:
        spans = old["first_spans"][::-1][: old["count"]]
        own["first_positions"][: old["count"]] = old["at"] - (spans.sum() - spans.cumsum())
    return machine


def _keep_place(old: Record, sensor: Record) -> None:
    """It kept no gaps and no extremes, so all that is older than its latest reading counts as judged."""
    gate, latest = sensor["control"]["gate"], old["positions"][0]
    gate["stopped"], gate["heard_at"], gate["running_from"] = (
        old["stopped"],
        old["gate_at"],
        old["running_from"],
    )
    sensor["validity"]["latest"] = old["values"][:3]
    if old["seen"]:
        sensor["clock"]["first"] = -np.inf
        sensor["backlog"]["judged_to"] = sensor["limit"]["passed_to"] = latest


def _fill_bins(old: Record, scales: list[Record], sensor: Record) -> None:
    """Each scale gives the blocks that are older than those of the finer ones."""
    own, covered = sensor["bins"], 0
    rows: list[tuple[float, int, float]] = []
    own["origin"], own["steps"] = old["origin"], old["count"]
    own["width"] = bins.width_for(float(old["spacing"]), bool(old["axis"] == TIME))
    for index, scale in enumerate(scales):
        size, spans = int(scale["size"]), scale["spans"][: scale["filled"]].astype(np.float64)
        middles = old["at"] - scale["span"] - (spans.cumsum() - spans) - spans * (size - 1) / (2 * size)
        first = max(-(-(covered - int(scale["count"])) // size), 0)
        spare = (bins.MOST_BINS - len(rows)) // (len(scales) - index)
        for block in range(first, min(spans.size, first + spare)):
            rows.append((middles[block], size, scale["means"][block]))
            covered = int(scale["count"]) + (block + 1) * size
    closed, own["filled"] = own["closed"][: len(rows)], len(rows)
    closed["at"], closed["steps"], means = np.array(rows[::-1], np.float64).reshape(-1, 3).T
    closed["mean"] = closed["least"] = closed["most"] = closed["residual"][:, CONDITIONS] = means
    closed["used"][:, CONDITIONS] = bins.WHOLE


def _carry_on(old: Record, scales: list[Record], sensor: Record) -> None:
    test, screen, level = sensor["tests"][CONDITIONS], sensor["screens"][CONDITIONS], float(old["level"])
    is_open, was_renewed = bool(old["side"] and not old["quiet"]), bool(old["first_onset_count"])
    onset = int(old["first_onset_count" if was_renewed else "onset_count"] if old["side"] else old["count"])
    baseline = float(old["first_baseline" if was_renewed else "baseline"]) if old["side"] else None
    for index in (CONDITIONS, NOISE):
        reference.restart(sensor["tests"][index], scale_ratio(sensor))
    _fill_reference(old, scales, test, onset, baseline)
    test["is_mature"] = test["references"][0]["steps"] >= mature_steps(sensor)
    test["means"] = level if is_open else reference.baseline_of(test)
    screen["count"], screen["level"], screen["scatter"] = old["count"], level, old["scatter"]
    for side, size, age in zip((-1, 1), old["passed_peak"].tolist(), old["passed_age"], strict=True):
        if size and age:
            states.add(sensor["states"][CONDITIONS], side * size, 2.0 * int(old["per_day"]))
    sensor["life"]["has_begun"], sensor["score"]["last_residual"], sensor["score"]["step"] = (
        1,
        np.nan,
        step_length(sensor),
    )
    sensor["score"]["baseline"] = reference.baseline_of(test)
    limits.begin_turns(sensor["limit"], float(old["origin"]))
    if is_open:
        drift, side = sensor["changes"][LEVEL], int(old["side"])
        margin = max(1.5 * float(test["references"][0]["sd"][0]), 0.25 * float(old["peak"]), 1e-30)
        margin = min(
            margin, max(side * (level - reference.baseline_of(test)), 0.5 * float(old["peak"]), 1e-30)
        )
        drift["side"], drift["severity"], drift["scale"], drift["margin"] = side, episode.WARNING, 2, margin
        drift["baseline"], drift["opened_step"], drift["opened_at"] = (
            reference.baseline_of(test),
            old["count"],
            old["at"],
        )
        drift["opening_size"] = drift["grown"] = test["peaks"][1] = side * (level - drift["baseline"])
        drift["grown_step"], drift["grown_at"] = old["count"], old["at"]
        drift["p_value"], drift["held"] = old["drift_p"], drift["opening_size"]
        drift["onset_step"], drift["onset_at"] = onset, old["first_onset_at" if was_renewed else "onset_at"]


def _fill_reference(
    old: Record, scales: list[Record], test: Record, onset: int, baseline: float | None
) -> None:
    """A mean is given the noise of the longest blocks that fit in it, or of coarser ones if that is more."""
    frozen = test["references"][0]
    sound = [_sound_blocks(old, scale, onset) for scale in scales]
    seen = [blocks for blocks in sound if blocks.size >= _LEAST_BLOCKS]
    if baseline is None:
        baseline = float(seen[-1].mean()) if seen else float(old["level"])
    sd = furthest = 1e-30
    sizes, spreads = [1], [(1.25 * float(old["scatter"]), 3 * float(old["scatter"]))]
    for scale, blocks in zip(scales, sound, strict=True):
        if blocks.size >= _LEAST_BLOCKS:
            sizes.append(int(scale["size"]))
            spreads.append(
                (float(np.sqrt(np.mean((blocks - baseline) ** 2))), float(np.abs(blocks - baseline).max()))
            )
    for index in reversed(range(reference.SCALES)):
        chosen = int(np.searchsorted(sizes, reference.length_of(test, index), side="right")) - 1
        sd, furthest = max(sd, spreads[chosen][0]), max(furthest, spreads[chosen][1])
        if index <= 1 or reference.length_of(test, index) <= 2 * sizes[-1]:
            frozen["sd"][index], frozen["furthest"][index] = sd, furthest
    frozen["steps"], frozen["centre"], test["kept"] = max(onset, _LEAST_BLOCKS), baseline, 1
    reference.resume_from(test, frozen)


def _sound_blocks(old: Record, scale: Record, onset: int) -> Floats:
    skipped = -(-max(int(old["count"]) - onset - int(scale["count"]), 0) // int(scale["size"]))
    return np.asarray(scale["means"][skipped : scale["filled"]], np.float64)
