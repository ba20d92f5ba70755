"""Simulated classes: as the arrays that `detectors.outlook` takes, and as events."""

import json
from datetime import timedelta

import numpy as np

from detectors.outlook import Learnt, Lives, fit_conditions, grid_for, learn
from simulators.lives import worn_life
from tests.support.events import START


def as_lives(worn, seen):
    """Each is watched for `seen` steps, or until it fails."""
    sizes = np.array([min(int(life.length), most) for life, most in zip(worn, seen, strict=True)])
    failed = np.array([life.length <= most for life, most in zip(worn, seen, strict=True)])
    tables = [
        np.column_stack(list(life.values.values()))[:size] for life, size in zip(worn, sizes, strict=True)
    ]
    ages = np.concatenate([np.arange(1.0, size + 1) for size in sizes])
    lengths = np.where(failed, [life.length for life in worn], sizes)
    last = np.cumsum(sizes)
    return Lives(
        last - sizes, last, np.zeros(sizes.size), lengths, failed, ages, np.vstack(tables).astype(np.float32)
    )


def trial(seed, failures, running=0, fresh=40, blank=None, **how):
    """Learns from so many failures, and judges fresh lives at random moments. Returns what was learnt, the curves,
    which of them rest on the sensors, and the true times left. The fresh lives lack the sensors in `blank`.

    With `running`, that many more lives are watched only for a random time, and some of them fail within it.
    """
    random = np.random.default_rng([seed, failures])
    seen = [10**6] * failures + random.integers(1, 200, running).tolist()
    past = as_lives([worn_life(random, **how) for _ in seen], seen)
    conditions = fit_conditions(past.values, np.repeat(np.arange(len(seen)), past.last - past.first), [0], [])
    past = past._replace(values=conditions.residuals(past.values))
    learnt = learn(past, grid_for(past.typical))
    assert isinstance(learnt, Learnt)
    new = as_lives([worn_life(random, **how) for _ in range(fresh)], [10**6] * fresh)
    if blank:
        new.values[:, blank] = np.nan
    new = new._replace(values=conditions.residuals(new.values))
    rows = np.sort(random.choice(new.ages.size, 5 * fresh, replace=False))
    owners = np.searchsorted(new.last, rows, "right")
    curves, is_sensed = learnt.curves(new.levels(owners, rows, learnt.typical), new.ages[rows])
    return learnt, curves, is_sensed, new.lengths[owners] - new.ages[rows]


def pumps(count=9, days=120, seed=0, shift=lambda pump, day: 0.0, first_day=lambda pump: 0, every=6):
    """A class whose temperature follows its load, read every few hours. `shift` is added to it."""
    random, events = np.random.default_rng(seed), []
    offsets = random.normal(0, 1, count)
    for hour in range(0, 24 * days, every):
        time = (START + timedelta(hours=hour)).isoformat()
        for pump in range(count):
            load, noise = random.uniform(0.4, 1), random.normal(0, 0.5)
            values = {"load": load, "temp": 50 + 20 * load + offsets[pump] + noise + shift(pump, hour / 24)}
            reading = {"type": "reading", "asset": f"P{pump}", "time": time, "tags": {"class": "pump"}}
            if hour >= 24 * first_day(pump):
                events += [reading | {"sensor": name, "value": round(v, 3)} for name, v in values.items()]
    return events


def engines(failed=20, running=6, seed=0, tags=None, **how):
    """With only usage. Returns the events, and the true time left of each that is running."""
    random, events, left = np.random.default_rng(seed), [], {}
    for number in range(failed + running):
        life, name = worn_life(random, **how), f"E{number}"
        seen = int(life.length * (1 if number < failed else (number - failed + 0.7) / running))
        named = {"asset": name} | ({"tags": tags} if tags else {})
        for age in range(seen):
            reading = {"type": "reading", "usage": age + 1} | named
            events += [reading | {"sensor": s, "value": round(v[age], 4)} for s, v in life.values.items()]
        if number < failed:
            events.append({"type": "failure", "usage": life.length} | named)
        else:
            left[name] = life.length - seen
    return events, left


def written(folder, events, name="events.jsonl"):
    (path := folder / name).write_text("".join(json.dumps(event) + "\n" for event in events))
    return path
