"""The Metropolis-Hastings sampler of section 4.3, for the same model as `ChangePointFilter`."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detectors._numeric import Floats, frozen_random, kernel, require_positive
from detectors.wiener.change_point import checked_series
from detectors.wiener.priors import Parameter, bounds_of


@dataclass(frozen=True, eq=False)
class ChangeSamples:
    """Draws from the posterior. A change time of infinity means that the drift has not begun."""

    change_times: Floats
    drifts: Floats
    sigmas: Floats
    sigmas_after: Floats

    @property
    def p_changed(self) -> float:
        return float(np.isfinite(self.change_times).mean())


def sample_change_point(
    times: ArrayLike,
    values: ArrayLike,
    *,
    drift: Parameter,
    sigma: Parameter,
    rate: float,
    sigma_after: Parameter | None = None,
    draws: int = 50_000,
    seed: int = 0,
) -> ChangeSamples:
    """One parameter at a time, by local steps mixed with wide ones. A fifth as many draws again are burnt in."""
    require_positive(rate=rate, draws=draws)
    at, level = checked_series(times, values)
    after = bounds_of(
        sigma if sigma_after is None else sigma_after, "sigma_after" if sigma_after else "sigma"
    )
    bounds = np.array([bounds_of(drift, "drift", signed=True), bounds_of(sigma, "sigma"), after])
    squares = np.concatenate(([0.0], np.cumsum(np.diff(level) ** 2 / np.diff(at))))
    log_prior = np.append(np.log(-np.expm1(-rate * np.diff(at))), 0.0) - rate * (at - at[0])
    uniforms = frozen_random(seed).random_sample((draws + draws // 5, 5, 3))
    chain = _chain(np.array([at, level, squares, log_prior]), bounds, sigma_after is None, uniforms)[-draws:]
    return ChangeSamples(
        np.append(at[:-1], np.inf)[chain[:, 3].astype(int)], chain[:, 0], chain[:, 1], chain[:, 2]
    )


@kernel
def _log_posterior(data: Floats, bounds: Floats, shared_sigma: bool, point: Floats, out: Floats) -> float:
    """`point` holds three prior quantiles and the change's index; `out` gets their values."""
    for index in range(3):
        out[index] = bounds[index, 0] * (bounds[index, 1] / bounds[index, 0]) ** point[index]
    out[2], out[3] = out[1] if shared_sigma else out[2], point[3]
    drift, before, after, change, last = out[0], out[1], out[2], int(point[3]), data.shape[1] - 1
    elapsed, rise = data[0, last] - data[0, change], data[1, last] - data[1, change]
    misfit = data[2, last] - data[2, change] - 2 * drift * rise + drift**2 * elapsed
    spread = change * math.log(before) + (last - change) * math.log(after)
    return float(data[3, change] - spread - 0.5 * (data[2, change] / before**2 + misfit / after**2))


@kernel
def _chain(data: Floats, bounds: Floats, shared_sigma: bool, uniforms: Floats) -> Floats:
    states = data.shape[1]
    chain, scratch = np.empty((len(uniforms), 4)), np.empty(4)
    point = np.array([0.5, 0.5, 0.5, states // 2])
    current = _log_posterior(data, bounds, shared_sigma, point, scratch)
    for draw in range(len(uniforms)):
        for index in range(4):
            kept, (reach, where, accept) = point[index], uniforms[draw, index]
            step = (where - 0.5) * min(1.0, 10 ** (1 - 3 * reach))  # Symmetric on a circle, at every width.
            point[index] = (kept + step) % 1 if index < 3 else (kept + round(step * states)) % states
            proposed = _log_posterior(data, bounds, shared_sigma, point, scratch)
            if accept < math.exp(min(proposed - current, 0.0)):
                current = proposed
            else:
                point[index] = kept
        # Between "not yet" and a recent change, which local steps seldom cross: ages are proposed log-uniformly.
        kept, (_, where, accept) = point[3], uniforms[draw, 4]
        unchanged = kept == states - 1
        age = int(states**where) if unchanged else states - 1 - kept
        log_proposal = math.log(math.log((age + 1) / age) / math.log(states))
        point[3] = states - 1 - age if unchanged else states - 1
        proposed = _log_posterior(data, bounds, shared_sigma, point, scratch)
        if accept < math.exp(min(proposed - current + (-log_proposal if unchanged else log_proposal), 0.0)):
            current = proposed
        else:
            point[3] = kept
        _log_posterior(data, bounds, shared_sigma, point, chain[draw])
    return chain
