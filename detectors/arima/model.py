"""Fitting an ARIMA model with drift and subset lags, and choosing one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detectors._numeric import Floats, finite_vector
from detectors.arima.likelihood import maximise, whiten
from detectors.arima.search import choose_lags

_MOST_LAGS = 60
_MOST_SEARCHED_LAGS = 16
_KPSS_5_PERCENT = 0.463


@dataclass(frozen=True, eq=False)
class Arima:
    """(1 - ar_1 B - ...)((1 - B)^d y_t - drift) = (1 + ma_1 B + ...) e_t, with e_t of `variance`.

    Lags that are left out have a coefficient of 0. With d = 0, `drift` is the mean. `aic` counts the variance
    and the drift, as statsmodels does.
    """

    values: Floats
    d: int
    ar: Floats
    ma: Floats
    has_drift: bool
    drift: float
    variance: float
    log_likelihood: float
    aic: float
    residuals: Floats
    information: Floats
    """The inverse covariance of the AR and then the MA coefficients."""

    @property
    def order(self) -> str:
        """As the paper writes it: ARIMA((2),1,1) has an AR term at lag 2 only."""
        return f"ARIMA({_lags_text(self.ar)},{self.d},{_lags_text(self.ma)})"

    @property
    def coefficients(self) -> Floats:
        return np.concatenate([self.ar, self.ma])


def _lags_text(coefficients: Floats) -> str:
    lags = np.flatnonzero(coefficients) + 1
    return str(lags.size) if not lags.size or lags[-1] == lags.size else f"({','.join(map(str, lags))})"


def fit_arima(
    values: ArrayLike,
    ar: int | Sequence[int] = 0,
    d: int = 1,
    ma: int | Sequence[int] = 0,
    *,
    drift: bool = True,
) -> Arima:
    """By exact maximum likelihood. `ar` and `ma` are orders, or lists of the lags to use.

    >>> steps = np.random.default_rng(0).normal(2, 1, 500)
    >>> model = fit_arima(np.cumsum(steps[1:] + 0.5 * steps[:-1]), ar=[2], ma=1)
    >>> model.order, round(model.drift), round(float(model.ma[0]), 1)
    ('ARIMA((2),1,1)', 3, 0.5)
    """
    ar_lags, ma_lags = (range(1, lags + 1) if isinstance(lags, int) else lags for lags in (ar, ma))
    p, q = max(ar_lags, default=0), max(ma_lags, default=0)
    if min([*ar_lags, *ma_lags], default=1) < 1 or p + q > _MOST_LAGS:
        raise ValueError(f"lags start at 1, and the two highest may add up to {_MOST_LAGS}")
    free = sum({1 << (lag - 1) for lag in ar_lags} | {1 << (p + lag - 1) for lag in ma_lags})
    return _finish(_checked(values, d, free.bit_count() + 3), d, np.zeros(p + q), p, free, drift)


def select_arima(
    values: ArrayLike, d: int | None = None, *, max_ar: int = 3, max_ma: int = 2, drift: bool = True
) -> Arima:
    """Choose among subsets of the lags by AIC, stepwise. Without `d`, difference once if KPSS finds it needed."""
    if min(max_ar, max_ma) < 0 or max_ar + max_ma > _MOST_SEARCHED_LAGS:
        raise ValueError(
            f"max_ar and max_ma may add up to {_MOST_SEARCHED_LAGS}, and neither may be negative"
        )
    series = _checked(values, 1 if d is None else d, 3)
    d = int(_kpss(series) > _KPSS_5_PERCENT) if d is None else d
    coefficients = np.zeros(max_ar + max_ma)
    free = choose_lags(np.diff(series, d), coefficients, max_ar, drift)
    return _finish(series, d, coefficients, max_ar, free, drift)


def _checked(values: ArrayLike, d: int, at_least: int) -> Floats:
    if d not in (0, 1, 2):
        raise ValueError(f"d must be 0, 1 or 2, not {d}")
    return finite_vector(values, "values", d + at_least).copy()


def _finish(values: Floats, d: int, coefficients: Floats, p: int, free: int, drift: bool) -> Arima:
    series = np.diff(values, d)
    deviance, information = maximise(series, coefficients, p, free, drift, 1e-6)
    residuals = np.empty(series.size)
    squares, _, mean, _, _ = whiten(series, coefficients, p, drift, residuals)
    aic = deviance + 2 * (free.bit_count() + drift + 1)
    variance = squares / series.size
    return Arima(
        values,
        d,
        coefficients[:p],
        coefficients[p:],
        drift,
        mean,
        variance,
        -deviance / 2,
        aic,
        residuals,
        information,
    )


def _kpss(values: Floats) -> float:
    """The statistic for stationarity about a level, with Bartlett weights over 3 sqrt(n) / 13 lags."""
    centred, lags = values - values.mean(), int(3 * math.sqrt(values.size) / 13)
    long_run = centred @ centred + 2 * sum(
        (1 - k / (lags + 1)) * (centred[k:] @ centred[:-k]) for k in range(1, lags + 1)
    )
    sums = np.cumsum(centred)
    return float(sums @ sums / (values.size * long_run)) if long_run > 0 else 0.0
