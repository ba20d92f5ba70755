"""Each stage alone, on arrays. These run the very kernels that the monitor does."""

from dataclasses import dataclass
from datetime import UTC

import numpy as np
from numpy.typing import ArrayLike

from detectors._numeric import Floats, Ints, finite_vector, holds_dates, require_positive
from detectors.sensor import bins, reference, score, wear
from detectors.sensor import drivers as choosing
from detectors.sensor.records import FIRST_READINGS, Record
from detectors.sensor.regression import MODEL, WORTHWHILE, predict_rows
from detectors.sensor.rules import Rule, Rules
from detectors.sensor.sample import blank_outliers
from detectors.sensor.wear import Wear

_MOST_BLOCKS = 40


@dataclass(frozen=True, eq=False)
class Bins:
    """Oldest first. `positions` are the mean of each bin's readings, and `steps` its width in the finest bins."""

    positions: Floats
    steps: Ints
    least: Floats
    mean: Floats
    most: Floats


def bin_readings(positions: ArrayLike, values: ArrayLike, *, timed: bool = True) -> Bins:
    """Positions are dates or seconds if `timed`, else usages, in any order. Old bins merge, so there are few.

    >>> found = bin_readings(np.arange(5000) * 60.0, np.arange(5000) == 1234)
    >>> found.mean.size < 120, float(found.most.max()), int(found.steps[-1])
    (True, 1.0, 1)
    """
    at, readings = _series(_seconds(positions) if timed else positions, values, FIRST_READINGS)
    state = np.zeros(1, bins.BINS)[0]
    for index in np.argsort(at, kind="stable"):
        bins.add(state, at[index], readings[index], timed)
    return measured(state)


def measured(state: Record) -> Bins:
    """The closed bins and the open one."""
    closed, count = state["closed"][: state["filled"]], int(state["filled"]) + bool(state["open_count"])
    least, mean, most = (
        state["origin"] + np.append(closed[name], state[f"open_{name}"])[:count]
        for name in ("least", "mean", "most")
    )
    positions, steps = np.append(closed["at"], state["open_at"]), np.append(closed["steps"], 1)
    return Bins(positions[:count], steps[:count].astype(np.int64), least, mean, most)


@dataclass(frozen=True, eq=False)
class Expectation:
    """A sensor as a function of others. `drivers` are the columns that it uses, and `noise` its held-out sd."""

    drivers: tuple[int, ...]
    noise: float
    _model: Record
    _origins: Floats

    def expected(self, others: ArrayLike, times: ArrayLike | None = None) -> Floats:
        """For rows of the same columns. Give `times` if the fit had them."""
        table = _table(others)
        if len(table) != self._origins.size - 1:
            raise ValueError(f"others must have {self._origins.size - 1} columns, as it had in the fit")
        at = _times(times, table.shape[1])
        found: Floats = predict_rows(self._model, table - self._origins[:-1, None], at)[0] + self._origins[-1]
        return found


def fit_expectation(values: ArrayLike, others: ArrayLike, times: ArrayLike | None = None) -> Expectation:
    """`others` has a row for each of a sound stretch of `values`, and a column for each sensor that might
    drive it. With `times`, as dates or seconds since 1970, the time of day and the weekday may be used too.

    >>> random = np.random.default_rng(0)
    >>> others = random.random((300, 3))
    >>> model = fit_expectation(35 + 30 * others[:, 1] + random.normal(0, 0.5, 300), others)
    >>> model.drivers, round(model.noise, 1), model.expected([[0, 0.5, 0]]).round().tolist()
    ((1,), 0.5, [50.0])
    """
    own, table = finite_vector(values, "values", choosing.LEAST_ROWS), _table(others)
    if table.shape[1] != own.size:
        raise ValueError(f"others must have a row for each of the {own.size} values")
    table = np.vstack([table, own])
    origins = np.median(table, axis=1)
    table -= origins[:, None]
    for column in table:
        blank_outliers(column)
    model, at, offered = np.zeros(1, MODEL)[0], _times(times, own.size), np.arange(len(table) - 1)
    choosing.fit_best(model, table[-1], table, offered, at, times is not None, WORTHWHILE)
    noise = float(model["noise"] or np.nanstd(table[-1]))
    return Expectation(tuple(model["drivers"][: model["count"]].tolist()), noise, model, origins)


def departures(residuals: ArrayLike, *, budget: float = 20_000.0, mature: int = 24) -> Floats:
    """For each residual, how far its running means are from the references, as a signed multiple of their
    bounds: past 1 or -1 is a departure. `budget` is residuals per false one, and a reference is trusted in full once
    it holds `mature` of them. Nothing is learnt during a departure.

    >>> found = departures(np.random.default_rng(0).normal(size=600) + 3 * (np.arange(600) >= 500))
    >>> 500 <= int(np.argmax(abs(found) > 1)) < 510
    True
    """
    values = finite_vector(residuals, "residuals", reference.FIRST_STEPS)
    require_positive(budget=budget, mature=mature)
    values = values - np.median(values[: reference.FIRST_STEPS])
    test, screen, found = np.zeros(1, reference.TEST)[0], np.zeros(1, score.SCREEN)[0], np.zeros(values.size)
    score.begin_screen(screen, values[: reference.FIRST_STEPS])
    reference.restart(test, 2.0)
    latest, uses = 0.0, Rules([Rule()]).record(0)["uses"]
    for index, value in enumerate(values.tolist()):
        if not np.isnan(screened := score.screen_value(screen, value, 0.0, False)):
            reference.add(test, screened, 1.0, abs(latest) <= 1)
            reference.set_bounds(test, uses, max(budget, 100.0), float(mature), reference.LONG_SCALE)
            latest = reference.departure(test, 0.0, 1)[0]
            if abs(latest) <= 1:
                reference.freeze_if_due(test, float(mature))
        found[index] = latest
    return found


def fit_wear(positions: ArrayLike, values: ArrayLike) -> Wear:
    """From a stretch that holds the wear, and if there was one, about twice as long a level stretch before.

    >>> hours = np.arange(300.0)
    >>> level = np.expm1(np.maximum(hours - 150, 0) / 50)
    >>> found = fit_wear(hours, level + np.random.default_rng(0).normal(0, 0.3, 300))
    >>> found.speeding_up > 0.95, found.time_left(50, share=0.05) < 47.6 < found.time_left(50, share=0.95)
    (True, True)
    """
    at, readings = _series(positions, values, wear.LEAST_BLOCKS)
    if not (np.diff(at) > 0).all():
        raise ValueError("positions must rise")
    size, origin = -(-at.size // _MOST_BLOCKS), float(np.median(readings))
    at_means, means = (
        array[at.size % size :].reshape(-1, size).mean(axis=1) for array in (at, readings - origin)
    )
    return Wear(
        wear.posterior(np.array([at_means, means, means, np.full(means.size, size)]), 0.0), origin, at[-1]
    )


def _series(positions: ArrayLike, values: ArrayLike, at_least: int) -> tuple[Floats, Floats]:
    at, readings = finite_vector(positions, "positions", at_least), finite_vector(values, "values", at_least)
    if at.size != readings.size:
        raise ValueError(f"there are {at.size} positions for {readings.size} values")
    return at, readings


def _seconds(times: ArrayLike) -> ArrayLike:
    """Dates as seconds since 1970. Those with no zone are in UTC."""
    if not holds_dates(given := np.asarray(times)):
        return given
    if given.dtype.kind == "O":
        given = np.array(
            [t.astimezone(UTC).replace(tzinfo=None) if getattr(t, "tzinfo", None) else t for t in given]
        )
    seconds: Floats = (given.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
    return seconds


def _table(others: ArrayLike) -> Floats:
    table = np.asarray(others, np.float64)
    if table.ndim != 2 or not np.isfinite(table).all():
        raise ValueError("others must be a table of finite numbers, with a column for each sensor")
    return np.ascontiguousarray(table.T)


def _times(times: ArrayLike | None, rows: int) -> Floats:
    at = np.zeros(rows) if times is None else finite_vector(_seconds(times), "times")
    if at.size != rows:
        raise ValueError(f"there are {at.size} times for {rows} rows")
    return at
