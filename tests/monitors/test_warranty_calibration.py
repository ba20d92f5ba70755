"""The warranty monitors' budget and power, by seeded simulation; and real data."""

import json
import subprocess
import sys

import numpy as np
import pytest

from simulators import warranty_events
from tests.support.data import ROOT, shared
from tests.support.events import alarms_of
from tests.support.processes import forewarn
from tests.support.sizes import sized

TARGET = {"acceptable_rate": 0.001, "unacceptable_rate": 0.003}


def openings(products, rule, **habits):
    """For each product, the alarms that open."""
    for seed in range(products):
        alarms = alarms_of(warranty_events(np.random.default_rng(seed), **habits), products=[rule])
        yield [alarm for alarm in alarms if alarm.status == "opened"]


@pytest.mark.parametrize(
    "rule", [pytest.param(TARGET, marks=pytest.mark.long), {}], ids=["stated", "derived"]
)
@pytest.mark.parametrize(
    ("habits", "products", "most"),
    [
        ({}, 100, 0.05),
        ({"units": 200}, 100, 0.05),
        ({"shapes": [0.5] * 24}, 40, 0.1),
        ({"delay_days": 45}, 40, 0.1),
        ({"spread": 0.25}, 80, 0.1),
    ],
    ids=["poisson", "small", "infant", "late", "overdispersed"],
)
def test_healthy_products_stay_within_the_budget(rule, habits, products, most):
    opened = list(openings(sized(products, 0.15), rule, **habits))
    assert np.mean([bool(alarms) for alarms in opened]) <= most
    assert (
        np.mean([any(alarm.monitor == "warranty_wearout" for alarm in alarms) for alarms in opened]) <= 0.05
    )


@pytest.mark.parametrize(
    "rule", [TARGET, pytest.param({}, marks=pytest.mark.long)], ids=["stated", "derived"]
)
def test_tripled_vintages_are_caught_within_four_months(rule):
    found = list(openings(sized(100, 0.15), rule, rates=[0.001] * 12 + [0.003] * 4))
    firsts = [alarms[0].evidence["first_bad_vintage"] for alarms in found if alarms]
    assert len(firsts) >= 0.9 * len(found)
    assert np.mean([first in ("2024-12-01", "2025-01-01", "2025-02-01") for first in firsts]) > 0.85


def test_a_change_of_shape_is_wear_out_and_a_change_of_rate_is_not():
    def share(products, **habits):
        return np.mean(
            [
                any(a.monitor == "warranty_wearout" for a in alarms)
                for alarms in openings(sized(products, 0.15), TARGET, **habits)
            ]
        )

    assert share(30, shapes=[1] * 6 + [2.5] * 18) >= 0.9
    assert share(60, rates=[0.001] * 12 + [0.003] * 12) <= 0.05


@pytest.mark.parametrize("steady", [0, 6])
@pytest.mark.slow
def test_wear_out_is_named_within_a_year(steady):
    """The rate averages 0.001 over a worn vintage's first year."""
    habits = {"rates": [0.001] * steady + [0.00283] * 12, "shapes": [1] * steady + [2.5] * 12}
    named = [
        any(a.monitor == "warranty_wearout" for a in alarms) for alarms in openings(40, TARGET, **habits)
    ]
    assert np.mean(named) >= 0.8


def test_titan_gpus(tmp_path):
    script = [sys.executable, ROOT / "examples" / "titan_events.py", shared("data/titan_gpu/gc_full.csv.gz")]
    (tmp_path / "titan").write_bytes(subprocess.check_output(script))
    alarms = forewarn("analyze", tmp_path / "titan", "--json", "--as-of", "2016-06-30").records
    assert not [alarm for alarm in alarms if alarm["time"] < "2015" and alarm["severity"] == "critical"]
    latest = {alarm["episode"]: alarm for alarm in alarms if alarm["time"] < "2015-12"}
    assert {a["monitor"] for a in latest.values() if a["status"] != "resolved"} >= {"warranty_rate"}
    worn = next(alarm for alarm in alarms if alarm["monitor"] == "warranty_wearout")
    assert (worn["evidence"]["first_bad_vintage"], worn["time"] < "2016-06") == ("2014-01", True)
    ranked = json.loads(forewarn("warranty", tmp_path / "titan", "--json", "--as-of", "2016-06-30").out)[
        "products"
    ][0]
    assert (ranked["alarm"], ranked["rate"]["target_derived"]) == ("critical", True)
    (early,) = json.loads(forewarn("warranty", tmp_path / "titan", "--json", "--as-of", "2015-12-31").out)[
        "products"
    ]
    assert early["rate"]["fallout"]["lower"] < 1953 < early["rate"]["fallout"]["upper"]
