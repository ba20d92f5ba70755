"""Has this series ever read like this when the machine was sound?

Running means are kept at ten scales. Each time the history has grown by half, what they have done so far is frozen as a
reference, and the last five are kept: the old ones see slow wear, and the new ones are sharp.
"""

import math

import numpy as np

from detectors._numeric import SMALLEST_P, kernel
from detectors.sensor.records import Record, layout

SCALES, KEPT = 10, 5
FIRST_STEPS = 12
GROWTH = 1.5
_LEAST_BLOCKS = 6
"""A reference has seen a scale once it is this many times as long."""
_MOST_STUDENT = 12.0
_FURTHEST, _LEAST_SDS = np.array([2.0, 1.5]), np.array([1.5, 1.0])
"""For short means, and for long ones, which bursts move less and which have fewer chances to stray."""
LONG_SCALE = 5
_USUAL_BUDGET = 20_000.0
"""The figures above are for this budget, and grow with the normal quantile of a rarer one."""
_YOUNG_CAUTION = 6.0
"""With no history, margins are this many times as wide. That falls to 1, at first slowly: a weekend comes late."""
AMPLE_STEPS, _LEAST_MEMORIES = 168.0, 6.0
"""A shorter stretch must be this many times as long as the memory of the noise."""

REFERENCE = layout(
    ("steps", "<f4"),
    ("centre", "<f4"),
    ("sd", "<f4", SCALES),  # of each scale's mean; 0 for scales too long to have been seen
    ("furthest", "<f4", SCALES),  # the furthest that it went from the centre
)

TEST = layout(
    ("ratio", "<f8"),  # between the scales' lengths, which are 1, 4, 4 * ratio, ...
    ("means", "<f8", SCALES),
    ("steps", "<f8"),  # learnt
    ("totals", "<f8", SCALES),  # of each mean, less `anchor`
    ("squares", "<f8", SCALES),
    ("anchor", "<f8"),
    ("least", "<f4", SCALES),
    ("most", "<f4", SCALES),
    ("familiar", "<f4", SCALES),  # how far each mean has strayed in episodes that ended by themselves
    ("peaks", "<f4", SCALES),  # and in the open one
    ("is_mature", "<i4"),
    ("kept", "<i4"),
    ("references", REFERENCE, KEPT),  # oldest first
    ("lower", "<f4", SCALES),  # the tightest of their bounds
    ("upper", "<f4", SCALES),
    ("budget", "<f8"),  # for which those were worked out, in steps
)


@kernel
def restart(test: Record, ratio: float) -> None:
    test["ratio"], test["steps"], test["kept"], test["is_mature"], test["budget"] = ratio, 0, 0, 0, 0
    for scale in range(SCALES):
        test["totals"][scale] = test["squares"][scale] = test["means"][scale] = test["familiar"][scale] = 0.0
        test["least"][scale], test["most"][scale] = np.inf, -np.inf
        test["lower"][scale], test["upper"][scale] = -np.inf, np.inf


@kernel
def length_of(test: Record, scale: int) -> float:
    return float(4 * test["ratio"] ** (scale - 1)) if scale else 1.0


@kernel
def add(test: Record, value: float, steps: float, learning: bool) -> None:
    """A value that stands for `steps` steps. Each mean is exponential, and varies as a plain one of its length."""
    means, length = test["means"], 1.0
    if learning:
        if not test["steps"]:
            test["anchor"] = value
        test["steps"] += steps
    for scale in range(SCALES):
        weight = max(2 * steps / (length + steps), steps / test["steps"] if learning else 0.0)
        means[scale] += min(weight, 1.0) * (value - means[scale])
        counted = min(test["steps"] - length + 1, steps)
        if learning and counted > 0:
            offset = means[scale] - test["anchor"]
            test["totals"][scale] += counted * offset
            test["squares"][scale] += counted * offset * offset
            test["least"][scale] = min(test["least"][scale], means[scale])
            test["most"][scale] = max(test["most"][scale], means[scale])
        length = length * test["ratio"] if scale else 4.0


@kernel
def set_means(test: Record, value: float) -> None:
    """Make every mean forget what came before."""
    for scale in range(SCALES):
        test["means"][scale] = value


@kernel
def centre_of(test: Record) -> float:
    return float(test["anchor"] + test["totals"][0] / test["steps"]) if test["steps"] else 0.0


@kernel
def freeze_if_due(test: Record, mature_steps: float) -> None:
    """A young reference, one that has not covered the machine's usual cycles and swings, gives way to the next."""
    steps, kept, references = test["steps"], test["kept"], test["references"]
    due = GROWTH * references[kept - 1]["steps"] if kept else FIRST_STEPS
    if not test["is_mature"]:
        is_short = not kept or references[0]["steps"] < mature_steps
        due, kept = min(due, mature_steps if is_short else AMPLE_STEPS), 0
    if steps < due:
        return
    if kept >= KEPT:
        for index in range(kept - 1):
            references[index] = references[index + 1]
        kept -= 1
    new, centre = references[kept], centre_of(test)
    new["steps"], new["centre"] = steps, centre
    for scale in range(SCALES):
        length = length_of(test, scale)
        new["sd"][scale] = new["furthest"][scale] = 0.0
        if scale <= 1 or length * _LEAST_BLOCKS <= steps:
            counted, offset = steps - length + 1, centre - test["anchor"]
            variance = (test["squares"][scale] - 2 * offset * test["totals"][scale]) / counted + offset**2
            new["sd"][scale] = max(math.sqrt(max(variance, 0.0) / (1 - length / steps)), 1e-30)
            new["furthest"][scale] = max(test["most"][scale] - centre, centre - test["least"][scale])
    test["kept"], test["budget"] = kept + 1, 0
    test["is_mature"] = test["is_mature"] or steps >= max(mature_steps, telling_steps(test))


@kernel
def telling_steps(test: Record) -> float:
    """How long a stretch must be to show the swings of the noise, going by the newest reference."""
    memory = _memory(test, test["references"][test["kept"] - 1]) if test["kept"] else 1.0
    return float(min(_LEAST_MEMORIES * memory, AMPLE_STEPS))


@kernel
def unlearn(test: Record, steps: float) -> None:
    """Go back to the newest reference that holds none of the last `steps` steps learnt, or else to the oldest."""
    references, sound = test["references"], test["steps"] - steps
    while test["kept"] > 1 and references[test["kept"] - 1]["steps"] > sound:
        test["kept"] -= 1
    if test["kept"]:
        resume_from(test, references[test["kept"] - 1])


@kernel
def resume_from(test: Record, reference: Record) -> None:
    """Set what has been learnt to what the reference holds."""
    steps, centre = np.float64(reference["steps"]), np.float64(reference["centre"])
    test["steps"], test["anchor"], test["budget"] = steps, centre, 0
    for scale in range(SCALES):
        seen, length = _seen_scale(reference, scale), length_of(test, scale)
        test["totals"][scale] = 0.0
        test["squares"][scale] = max(steps - length + 1, 0.0) * np.float64(reference["sd"][seen]) ** 2
        test["least"][scale] = centre - reference["furthest"][seen] * (length <= steps)
        test["most"][scale] = centre + reference["furthest"][seen] * (length <= steps)


@kernel
def _seen_scale(reference: Record, scale: int) -> int:
    """A longer mean is assumed to vary as much as the longest that the reference has seen."""
    while scale and not reference["sd"][scale]:
        scale -= 1
    return scale


@kernel
def _memory(test: Record, reference: Record) -> float:
    """How many steps count as one independent one."""
    memory = 1.0
    for other in range(1, SCALES):
        # The correlation that an AR(1) series would need for this mean to vary as much as it did.
        length = length_of(test, other)
        gain = length * (np.float64(reference["sd"][other]) / reference["sd"][0]) ** 2
        correlation = min((gain - 1) / (gain + 1) * (length + 1) / (length - 1), 0.999)
        memory = max(memory, (1 + correlation) / (1 - correlation))
    return float(memory)


@kernel
def _freedom(test: Record, reference: Record, scale: int) -> float:
    """How many independent means the reference holds, less one."""
    apart = length_of(test, scale) + 2 * (_memory(test, reference) - 1)
    return float(max(reference["steps"] / apart - 1, 2.0))


@kernel
def _deviate(chance: float) -> float:
    """The normal quantile, by Hastings' approximation."""
    root = math.sqrt(-2 * math.log(min(chance, 0.1)))
    return root - (2.30753 + 0.27061 * root) / (1 + 0.99229 * root + 0.04481 * root * root)


@kernel
def _margin_of(
    test: Record, uses: Record, reference: Record, scale: int, budget: float, long_from: int
) -> float:
    """The largest of a Student t quantile, a multiple of the furthest that was seen, and one of the noise.

    The last two are for real machines, whose residuals have longer tails and memories than any short history shows.
    """
    seen, looks = _seen_scale(reference, scale), 2 * length_of(test, scale)
    freedom, deviate = _freedom(test, reference, seen), _deviate(min(looks, 16.0) / budget)
    stretched = deviate * (8 * freedom + 3) / (8 * freedom + 1)  # Wallace's approximation.
    student = math.sqrt(freedom * math.expm1(min(stretched**2 / freedom, 50.0)) * (1 + 1 / (freedom + 1)))
    caution = _deviate(16 / budget) / _deviate(16 / _USUAL_BUDGET)
    # The tightest of five estimates of the noise is too small. Only a long mean needs one from before slow wear.
    newest = test["references"][max(test["kept"] - 1, 0)]
    noise = reference["sd"][0] if scale >= long_from else max(reference["sd"][0], newest["sd"][0])
    margin = max(
        min(student, _MOST_STUDENT * caution) * reference["sd"][seen],
        uses["furthest"] * caution * _FURTHEST[int(scale >= long_from)] * reference["furthest"][seen],
        uses["noise_floor"] * caution * _LEAST_SDS[int(scale >= long_from)] * noise,
    )
    return float(margin)


@kernel
def set_bounds(test: Record, uses: Record, budget: float, mature_steps: float, long_from: int) -> None:
    """Only when the references or the budget have changed. Scales from `long_from` up count as long."""
    if 0.9 * budget < test["budget"] < 1.1 * budget or not test["kept"]:
        return
    test["budget"], newest = budget, test["references"][test["kept"] - 1]
    lacking = max(1 - (newest["steps"] / max(mature_steps, telling_steps(test))) ** 4, 0.0) * (
        not test["is_mature"]
    )
    caution = 1 + (_YOUNG_CAUTION - 1) * lacking * uses["young"]
    for scale in range(1, SCALES):
        lower, upper = -np.inf, np.inf
        # A short reference may have been calm by luck, so none is trusted to be far tighter than the longest.
        least = max(
            0.5 * _margin_of(test, uses, newest, scale, budget, long_from) * uses["newest_half"],
            test["familiar"][scale],
        )
        for index in range(0 if uses["old_references"] else test["kept"] - 1, test["kept"]):
            reference = test["references"][index]
            margin = caution * max(_margin_of(test, uses, reference, scale, budget, long_from), least)
            lower, upper = max(lower, reference["centre"] - margin), min(upper, reference["centre"] + margin)
        test["lower"][scale], test["upper"][scale] = lower, upper


@kernel
def allow(test: Record, scale: int, distance: float) -> None:
    """From now on that mean may stray this far."""
    test["familiar"][scale], test["budget"] = max(test["familiar"][scale], distance), 0


@kernel
def baseline_of(test: Record) -> float:
    """The level of the oldest reference."""
    return float(test["references"][0]["centre"]) if test["kept"] else centre_of(test)


@kernel
def margin_at(test: Record, scale: int, side: int, least: float) -> float:
    """How far from the baseline that scale's mean may go. `least` is the smallest change that counts."""
    bound = test["upper"][scale] if side > 0 else test["lower"][scale]
    return float(max(side * (bound - baseline_of(test)), least, 1e-30))


@kernel
def least_seen(test: Record, scale: int) -> float:
    """No mean of that scale was lower than this in the newest reference."""
    newest = test["references"][max(test["kept"] - 1, 0)]
    return float(newest["centre"] - newest["furthest"][_seen_scale(newest, scale)])


@kernel
def least_margin(test: Record, side: int, least: float) -> float:
    """The smallest change that any of the means would see."""
    margin = np.inf
    for scale in range(1, SCALES):
        margin = min(margin, margin_at(test, scale, side, least))
    return float(margin)


@kernel
def departure(test: Record, least: float, first: int) -> tuple[float, int]:
    """The furthest departure as a signed multiple of its margin, and its scale, of those from `first` up."""
    most, where, baseline = 0.0, first, baseline_of(test)
    for scale in range(first, SCALES):
        moved = test["means"][scale] - baseline
        share = moved / margin_at(test, scale, 1 if moved > 0 else -1, least)
        if abs(share) > abs(most):
            most, where = share, scale
    return most, where


@kernel
def p_value(test: Record, first: int, tests: int) -> float:
    """Student's p-values of every reference and every scale from `first`, joined by Simes' rule, since they move
    together. It allows for `tests` such series.
    """
    scales, least = SCALES - first, 1.0
    deviates = np.zeros(test["kept"] * scales)
    for index in range(deviates.size):
        deviates[index] = _as_normal(test, test["references"][index // scales], first + index % scales)
    for deviate in deviates:
        rank = 0
        for other in deviates:
            rank += other >= deviate
        least = min(least, tests * deviates.size / max(rank, 1) * math.erfc(deviate / math.sqrt(2.0)))
    return float(max(least, SMALLEST_P))


@kernel
def _as_normal(test: Record, reference: Record, scale: int) -> float:
    """The normal deviate that is as rare as this mean's Student t, by Wallace's approximation."""
    seen = _seen_scale(reference, scale)
    freedom = _freedom(test, reference, seen)
    ratio = ((test["means"][scale] - reference["centre"]) / reference["sd"][seen]) ** 2 / (freedom + 2)
    ratio *= (freedom + 1) / freedom
    return float(math.sqrt(freedom * math.log1p(ratio)) * (8 * freedom + 1) / (8 * freedom + 3))
