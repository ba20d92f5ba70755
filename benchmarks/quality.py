"""Detection against peers, on the same seeded series, with every method tuned to the same false-alarm rate.

Each method gives a score at each look. Its threshold is the score that 5% of healthy series ever exceed. A faulty
series counts only if it had not alarmed before its change.
"""

from collections.abc import Callable

import numpy as np
from changepoint_online import Focus, Gaussian
from river import drift
from scipy import signal, stats

from benchmarks.measure import show
from detectors import failures
from service.config.rules import ProductRule
from service.monitors.warranty.exposure import Series
from service.monitors.warranty.rates import Levels, look_at
from simulators import failure_times, sensor_values
from tests.support.sensors import Watch

FALSE_ALARMS = 0.05
Scorer = Callable[[np.ndarray], np.ndarray]


def delays(scorer: Scorer, healthy: list, faulty: list, onset: int) -> np.ndarray:
    threshold = np.quantile([scorer(series).max() for series in healthy], 1 - FALSE_ALARMS)
    firsts = np.array([np.append(scorer(series) > threshold, True).argmax() for series in faulty])
    return firsts[firsts >= onset] - onset + 1


def each_look(statistic: Callable[[np.ndarray], float], first: int) -> Scorer:
    return lambda series: np.array(
        [statistic(series[:n]) if n >= first else -np.inf for n in range(1, len(series) + 1)]
    )


def failure_histories() -> None:
    random = np.random.default_rng(0)
    healthy = [failure_times(random, 40) for _ in range(1000)]
    faulty = [failure_times(random, 30, change_after=20) for _ in range(1000)]
    statistics = {
        "Forewarn": lambda t: (
            failures.rate_change(t, shape=failures.gap_shape(t)).statistic
            / failures.threshold_for_budget(1000, t.size)
        ),
        "Crow-AMSAA": lambda t: -failures.crow_amsaa(t).p_value,
        "Laplace": lambda t: (t[:-1].mean() / t[-1] - 0.5) * np.sqrt(12 * (t.size - 1)),
        "The paper's rule": lambda t: -failures.smallest_lookback(t).p_value,
    }
    print("Failures: rate times 4 after failure 20; false alarms over 40 failures. Caught within 10:")
    for name, statistic in statistics.items():
        show(f"  {name}", f"{np.mean(delays(each_look(statistic, 2), healthy, faulty, 20) <= 10):.0%}")


def ours(values: np.ndarray) -> np.ndarray:
    """The score is the rarest budget, on a ladder, under which the watch has opened by then."""
    scores = np.zeros(values.size)
    for budget in np.geomspace(100, 1e6, 13):
        first = next(Watch(warning_every_readings=budget, warning_every="1s").openings(values), None)
        if first is None:
            break
        scores[first[0] :] = budget
    return scores


def trained(scorer: Scorer) -> Scorer:
    """The peers are given the mean and sd of the first 300 readings, and are silent until then."""
    return lambda values: (
        scorer((values - values[:300].mean()) / values[:300].std()) * (np.arange(values.size) >= 300)
    )


def focus(values: np.ndarray) -> np.ndarray:
    detector = Focus(Gaussian())
    return np.array([detector.update(value) or detector.statistic() for value in values.tolist()])


def ladder(make: Callable[[float], object], levels: np.ndarray) -> Scorer:
    def scorer(values: np.ndarray) -> np.ndarray:
        scores, listed = np.zeros(values.size), values.tolist()
        for level in levels:
            detector = make(level)
            first = next(
                (
                    i
                    for i, value in enumerate(listed)
                    if detector.update(value) or (detector.drift_detected and i >= 300)
                ),
                None,
            )
            if first is None:
                break
            scores[first:] = level
        return scores

    return scorer


def sensors() -> None:
    scorers = {
        "Forewarn": ours,
        "Fixed threshold": trained(np.abs),
        "EWMA": trained(lambda z: np.abs(signal.lfilter([0.05], [1, -0.95], z))),
        "Page-Hinkley": trained(
            ladder(lambda h: drift.PageHinkley(threshold=h, delta=0.1), np.geomspace(10, 3000, 22))
        ),
        "ADWIN": trained(
            ladder(lambda h: drift.ADWIN(delta=np.exp(-h), clock=8), np.geomspace(0.01, 600, 16))
        ),
        "FOCuS": trained(focus),
    }
    noises = ("white", "ar1", "spiky", "daily")
    random = np.random.default_rng(1)
    healthy = {noise: [sensor_values(random, 1500, noise) for _ in range(100)] for noise in noises}
    faulty = {noise: [sensor_values(random, 1500, noise, 1000, 0.02) for _ in range(40)] for noise in noises}
    print(
        f"Sensors: ramp of 0.02 sd from reading 1,000; false alarms over 1,500. Median delay on {', '.join(noises)}:"
    )
    for name, scorer in scorers.items():
        medians = [np.median(delays(scorer, healthy[noise], faulty[noise], 1000)) for noise in noises]
        show(f"  {name}, tuned to each noise", "  ".join(f"{median:4.0f}" for median in medians))


def warranty() -> None:
    random, rule = np.random.default_rng(2), ProductRule()
    ages = np.maximum(np.arange(24)[:, None] - np.arange(24) + 1.0, 0)  # By month and vintage.

    def product(rates: np.ndarray) -> np.ndarray:
        return random.poisson(2.0 * rates * (ages > 0)).cumsum(axis=0)

    def scheme(counts: np.ndarray) -> float:
        n = len(counts)
        series = Series.of_table(np.arange(n, dtype=float), 2000 * ages[n - 1, :n], counts[-1, :n] * 1.0)
        return -look_at(series, Levels(0.001, 0.002, False), rule, n, 1.0).p_value

    def per_vintage(counts: np.ndarray) -> float:
        n = len(counts)
        return -stats.poisson.sf(counts[-1, :n] - 1, 2 * ages[n - 1, :n]).min()

    healthy = [product(np.ones(24)) for _ in range(300)]
    for factor in (2, 3):
        faulty = [product(np.where(np.arange(24) < 12, 1, factor))[:16] for _ in range(300)]
        print(
            f"Warranty: vintages from month 13 at {factor} times the rate; "
            "false alarms over 24 months. Caught in 2 and 4 months:"
        )
        for name, statistic in (("Forewarn", scheme), ("Per-vintage Poisson test", per_vintage)):
            found = delays(each_look(statistic, 1), healthy, faulty, 12)
            show(f"  {name}", f"{np.mean(found <= 2):.0%}  {np.mean(found <= 4):.0%}")


def run() -> None:
    failure_histories()
    sensors()
    warranty()
