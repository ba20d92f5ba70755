"""Whether a class's latest periods have more failures than its earlier ones, for their exposure.

Windows of several lengths are each set against the periods before them. How much the class's rate moves when nothing is
wrong, as with the seasons, is learnt from stretches of those earlier periods that are about as long as the window.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from detectors._numeric import Floats
from detectors.warranty.scheme import count_tail

LEAST_RATIO = 1.5
_LEAST_FAILURES = 4
_LEAST_BLOCKS = 6
_WANDERS = np.array([0.001, 0.01, 0.03, 0.06, 0.12, 0.25, 0.5, 1.0, 2.0, 4.0])
"""The squared coefficient of variation of a healthy class's rate, from one stretch to the next."""
_LOG_PRIOR = np.log([0.42, 0.26, 0.16, 0.085, 0.045, 0.02, 0.007, 0.002, 0.0007, 0.0003])
_FALLEN_BACK = math.log(200)


@dataclass(frozen=True)
class Rise:
    """In the last `periods`. `dispersion` is the variance over the mean, and `p_value` allows for all the windows."""

    periods: int
    observed: float
    expected: float
    rate_before: float
    dispersion: float
    p_value: float


def find_rise(
    failures: Floats, exposure: Floats, windows: Sequence[int], memory: int, below: float = 1.0
) -> Rise | None:
    """The likeliest rise by half or more, against up to `memory` earlier periods, if its p-value is at most `below`.

    >>> rise = find_rise(np.array([5.0, 3, 6, 4] * 10 + [16, 19, 14, 18]), np.ones(44), (2, 4, 8), 100)
    >>> rise.periods, rise.observed, round(rise.expected), rise.p_value < 1e-6
    (4, 67.0, 18, True)
    """
    best = None
    for window in windows:
        before = slice(max(failures.size - window - memory, 0), max(failures.size - window, 0))
        lengths, length = exposure[before], float(exposure[-window:].sum())
        observed, earlier = float(failures[-window:].sum()), float(lengths.sum())
        if observed < _LEAST_FAILURES or not length or np.count_nonzero(lengths) < max(window, _LEAST_BLOCKS):
            continue
        if observed * earlier < LEAST_RATIO * float(failures[before].sum()) * length:
            continue
        lasting, counts = _without_outage(failures[-window:], exposure[-window:]).sum(), failures[before]
        # With one failure added to the earlier ones, this is the exact binomial test for Poisson counts.
        mean, size = (counts.sum() + 1) * length / earlier, counts.sum() + 1
        if (
            lasting < LEAST_RATIO * mean
            or len(windows) * count_tail(lasting, mean, mean + mean**2 / size) > below
        ):
            continue
        chances, wanders = _wander(_without_outage(counts, lengths), lengths, window)
        chance = float(
            chances @ [count_tail(lasting, mean, mean + mean**2 * (1 / size + w)) for w in wanders]
        )
        dispersion = 1 + mean * float(wanders[np.searchsorted(chances.cumsum(), 0.5)])
        if (p_value := min(len(windows) * chance, 1.0)) <= below and (best is None or p_value < best.p_value):
            rate = float(counts.sum() / earlier)
            best = Rise(window, observed, rate * length, rate, dispersion, p_value)
    return best


def _without_outage(failures: Floats, exposure: Floats) -> Floats:
    """One period far above all the others, as when the power fails, is an event and not a rate."""
    top = int(failures.argmax())
    rates = np.delete(failures / np.maximum(exposure, exposure[top] / 2 + 1e-12), top)
    usual = rates.max(initial=0) * exposure[top]
    return np.where(
        np.arange(failures.size) == top, min(failures[top], usual + 3 * math.sqrt(usual + 1)), failures
    )


def _wander(failures: Floats, exposure: Floats, window: int) -> tuple[Floats, Floats]:
    """The chance of each wander, from negative binomial blocks, and the relative variance that it gives the comparison.

    A window that is longer than the blocks averages some of the wander out, but less than if blocks were independent.
    """
    failures, exposure = failures[exposure > 0], exposure[exposure > 0]
    block = max(min(window, failures.size // _LEAST_BLOCKS), 1)
    starts = np.arange(failures.size % block, failures.size, block)
    counts, lengths = np.add.reduceat(failures, starts), np.add.reduceat(exposure, starts)
    means, shapes = lengths * (counts.sum() + 0.5) / lengths.sum(), 1 / _WANDERS[:, None]
    logs = special.gammaln(counts + shapes) - special.gammaln(shapes) - counts * np.log(means + shapes)
    information = (means / (1 + means / shapes)).sum(axis=1)
    evidence = (logs - shapes * np.log1p(means / shapes)).sum(axis=1) - np.log(information) / 2
    return special.softmax(evidence + _LOG_PRIOR), _WANDERS * (math.sqrt(block / window) + 1 / starts.size)


def has_fallen_back(
    failures: Floats, expected: Floats, ratio: float, dispersion: float = 1.0, shortest: int = 1
) -> bool:
    """Whether the latest periods favour the `expected` rate over `ratio` times it, by odds of 200 to 1."""
    evidence = np.cumsum(((ratio - 1) * expected - failures * math.log(ratio))[::-1]) / dispersion
    return bool((evidence[shortest - 1 :] >= _FALLEN_BACK).any())
