"""Samples of Weibull lives with a shape of 2 and a scale of 100, seen in the ways that real ones are."""

import numpy as np

from detectors.life import WEIBULL, Ages, fit

TRUTH = {"shape": 2, "scale": 100, "b10": 100 * (-np.log(0.9)) ** 0.5}


def lives(rng, count):
    return 100 * rng.weibull(2, count)


def seen_until(ages, ends):
    return Ages.of(np.minimum(ages, ends), np.where(ages <= ends, ages, np.inf))


def inspected(rng):
    ages = lives(rng, 60)
    last = np.floor(ages / 10) * 10
    return Ages.of(np.minimum(last, 30), np.where(ages < 30, last + 10, np.inf))


def met_late(rng):
    ages, entered = lives(rng, 30), rng.uniform(0, 100, 30)
    ages, entered = ages[ages > entered], entered[ages > entered]
    return seen_until(ages, entered + 20)._replace(entered=entered)


SAMPLES = {
    "three, all failed": lambda rng: seen_until(lives(rng, 3), np.inf),
    "30, stopped at the third failure": lambda rng: seen_until(ages := lives(rng, 30), np.sort(ages)[2]),
    "100, stopped at a date by which 3 should fail": lambda rng: seen_until(lives(rng, 100), 17.5),
    "12 of mixed ages": lambda rng: seen_until(lives(rng, 12), rng.uniform(0, 100, 12)),
    "60, inspected three times": inspected,
    "about 22, first seen at some age": met_late,
    "100 of mixed ages": lambda rng: seen_until(lives(rng, 100), rng.uniform(0, 150, 100)),
}


def bounds_of(ages):
    """None if they give no shape."""
    if (found := fit(ages, WEIBULL)) is None:
        return None
    return {
        "shape": found.shape(0.9),
        "scale": found.age_at(1 - 1 / np.e, 0.9),
        "b10": found.age_at(0.1, 0.9),
    }


def coverage(sample, runs, seed=0):
    """For each figure, the shares of its 90% ranges that lay above the truth, and below it."""
    rng = np.random.default_rng(seed)
    found = list(filter(None, (bounds_of(sample(rng)) for _ in range(runs))))
    return {
        name: np.mean([(each[name].lower > truth, each[name].upper < truth) for each in found], axis=0)
        for name, truth in TRUTH.items()
    }
