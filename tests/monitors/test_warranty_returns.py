"""The forecast of returns and cost, failure modes, and the size of wear-out."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from detectors.warranty import fit_age_curve, mode_excesses
from service.config.rules import ProductRule
from service.events.parse import parse_fields
from service.monitors.warranty.assessment import assess, warning_level
from service.monitors.warranty.ledger import MOST_MODE_CELLS, Entry, Ledger
from simulators import warranty_events
from tests.support.events import Engine, alarms_of, write_events
from tests.support.processes import forewarn
from tests.support.sizes import sized

JANUARY = 2020 * 12.0
HAZARDS = {
    "infant": lambda age: 0.024 * (age / 24) ** 0.5,
    "steady": lambda age: 0.001 * age,
    "wear-out": lambda age: (age / 55) ** 2.5,
}


def product(random, hazard, vintages=12, months=24, units=2000):
    """The ledger after so many months, and the claims of each of the next twelve."""
    ledger, came = Ledger(), np.zeros(12)
    for number in range(vintages):
        shipped, seen = JANUARY + number, months - number
        ledger.book(Entry("s", shipped, shipped, shipped, units, None, ()))
        chances = np.diff(-np.expm1(-hazard(np.arange(seen + 13.0))))
        counts = random.multinomial(units, [*chances, 1 - chances.sum()])[:-1].tolist()
        for age in np.flatnonzero(counts[:seen]).tolist():
            at, cost = shipped + age + 0.5, random.gamma(2 * counts[age], 50)
            ledger.book(Entry("c", shipped, at, at, counts[age], None, (), None, cost))
        came += counts[seen:]
    return ledger, came


def next_year(ledger, months=24, **rule):
    return assess(ledger, ProductRule(**rule), JANUARY + months).returns.forecast(
        ledger, 12, with_reserve=False
    )


def holds(bounds, value):
    return bounds["lower"] <= value <= bounds["upper"]


@pytest.mark.parametrize("life", HAZARDS)
@pytest.mark.slow
def test_ranges_cover(life):
    random, inside = np.random.default_rng(1), []
    for _ in range(250):
        ledger, came = product(random, HAZARDS[life])
        year, cost = next_year(ledger), random.gamma(2 * came.sum(), 50)
        months = np.mean([holds(row["returns"], n) for row, n in zip(year["months"], came, strict=True)])
        inside.append(
            (holds(year["total"]["returns"], came.sum()), holds(year["total"]["cost"], cost), months)
        )
    assert np.mean(inside, axis=0) == pytest.approx([0.9] * 3, abs=0.05)


def test_the_curve_agrees_with_scipys_weibull_fit():
    lives = 40 * np.random.default_rng(2).weibull(2, 50_000)
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData(lives[lives < 20], right=np.full((lives >= 20).sum(), 20.0)), floc=0
    )
    exposure = np.clip(lives[:, None] - np.arange(20), 0, 1).sum(axis=0)
    curve = fit_age_curve(exposure[None], np.histogram(lives, np.arange(21))[0][None], np.array([20.0]))
    ahead = curve.hazards(np.array([[25.0]]), np.array([[26.0]]))[0, 0, 0]
    assert ahead == pytest.approx((26 / scale) ** shape - (25 / scale) ** shape, rel=0.03)


def test_returns_stop_with_the_warranty_and_months_add_up():
    ledger, _ = product(np.random.default_rng(3), HAZARDS["steady"])
    year = next_year(ledger, 24.5, warranty="547.875d")
    estimates = [row["returns"]["estimate"] for row in year["months"]]
    assert [row["share_of_month"] for row in year["months"]] == [0.5, *[1] * 11, 0.5]
    assert (min(estimates[:5]) > 0, max(estimates[5:])) == (True, pytest.approx(0, abs=1e-6))
    assert sum(estimates) == pytest.approx(year["total"]["returns"]["estimate"])


def test_a_product_with_no_claim_has_a_range():
    total = next_year(product(np.random.default_rng(4), lambda age: 0 * age)[0])["total"]
    assert (total["returns"]["lower"], 0 < total["returns"]["upper"] < 10, total["cost"]) == (0, True, None)


@settings(max_examples=sized(60))
@given(
    st.lists(
        st.tuples(
            st.sampled_from("sscccw"),
            st.integers(0, 900),
            st.integers(0, 400),
            st.sampled_from([1, 3, 40, 2000]),
        ),
        max_size=25,
    )
)
def test_any_records_give_ordered_ranges_that_the_units_can_hold(records):
    ledger, rule = Ledger(), ProductRule(acceptable_rate=1e-4)
    for kind, shipped, age, amount in records:
        vintage = JANUARY + shipped / 30
        at = vintage + age / 30 * (kind != "s")
        ledger.book(Entry(kind, vintage, at, at, amount, None, ()))
    found, units = assess(ledger, rule, JANUARY + 44), sum(row[3] for row in records if row[0] == "s")
    if found.returns:
        total = found.returns.forecast(ledger, 12, with_reserve=False)["total"]["returns"]
        assert 0 <= total["lower"] <= total["upper"] <= units >= total["estimate"] - 1e-6
    if found.worst and found.worst[1].tests.regime and (fallout := found.fallout(*found.worst, rule)):
        assert 0 <= fallout.lower <= fallout.upper <= units


def test_the_command_reads_costs_as_people_write_them(tmp_path):
    rows = ["type,product,vintage,time,units,cost", "shipment,p,2024-01,,5000,"]
    costs = ["$1,200.00", "1200", "pending", ""] * 3
    rows += [f'claim,p,2024-01,2024-{month:02}-15,,"{cost}"' for month, cost in enumerate(costs, 1)]
    (tmp_path / "claims.csv").write_text("\n".join(rows))
    ran = forewarn("warranty", tmp_path / "claims.csv", "--json")
    total = json.loads(ran.out)["products"][0]["forecast"]["total"]
    assert total["cost"]["estimate"] == pytest.approx(1200 * total["returns"]["estimate"], rel=1e-4)
    assert "'pending' is not an amount of money" in ran.err
    assert "2025-06" in forewarn("warranty", tmp_path / "claims.csv", "--product", "p").out


def test_a_claim_is_not_lost_for_fields_that_were_once_ignored():
    claim = {"type": "claim", "product": "p", "vintage": "2024-01", "time": "2024-02-01"}
    assert parse_fields(claim | {"mode": ["a"], "cost": {"eur": 3}}) == parse_fields(claim)


def test_slight_wear_out_is_noted_and_not_warned_of(tmp_path):
    events = warranty_events(np.random.default_rng(5), rates=[0.0004] * 36, shapes=[1.6] * 36, units=20_000)
    events = [event for event in events if event["vintage"] < "2024-04"]
    for rule, expected in (({}, []), ({"wearout_rise": 0.001}, ["warranty_wearout"])):
        engine = Engine(products=[{"acceptable_rate": 0.002} | rule])
        engine.feed([*events, {"type": "tick", "time": "2027-01-01"}])
        assert [alarm.monitor for alarm in engine.status.open_alarms] == expected
    ran = forewarn("warranty", write_events(tmp_path / "e", events), "--json", "--acceptable", 0.002)
    assert "too few to warn of" in json.loads(ran.out)["products"][0]["summary"]


def with_modes(events, name):
    return [
        event | {"mode": name(index)} if event["type"] == "claim" else event
        for index, event in enumerate(events)
    ]


def test_healthy_modes_keep_their_share_of_the_budget():
    """Twenty modes with their own age curves, whose vintages differ by 30%, looked at each month."""
    random, ages, warned = np.random.default_rng(6), np.arange(24), []
    exposure = 1.0 * (ages[:, None] + ages < 24)
    for _ in range(150):
        curves = np.diff((np.arange(25)[:, None] / 12) ** random.uniform(0.4, 2.5, 20), axis=0)
        levels = random.lognormal(1, 1, 20) * random.gamma(11, 1 / 11, (24, 1, 20))
        claims = random.poisson(exposure[..., None] * curves * levels)
        seen = [1.0 * (ages[:month, None] + ages < month) for month in range(4, 25)]
        looks = [mode_excesses(e, claims[: len(e)], claims[: len(e)].sum(axis=2)) for e in seen]
        warned.append(any(4 * run.p_value <= warning_level(ProductRule()) for look in looks for run in look))
    assert np.mean(warned) <= 0.02


def test_one_bad_mode_is_named_and_retracting_its_claims_resolves_it():
    random = np.random.default_rng(7)
    sound = with_modes(warranty_events(random, rates=[0.004] * 20), lambda _: f"F{random.integers(20)}")
    extra = with_modes(warranty_events(random, rates=[1e-9] * 12 + [0.002] * 8), lambda _: "F3")
    bad = [event | {"id": f"X{event['id']}"} for event in extra if event["type"] == "claim"]
    engine = Engine(products=[{"acceptable_rate": 0.005}])
    opened = engine.feed(sorted(sound + bad, key=lambda event: event.get("time", event["vintage"])))[0]
    assert (opened.evidence["mode"], opened.evidence["first_bad_vintage"][:7]) == ("F3", "2025-01")
    engine.feed([{"type": "retract", "product": "psu", "id": event["id"]} for event in bad])
    engine.feed([{"type": "tick", "time": "2025-09-01"}])
    assert (engine.status.open_alarms, {alarm.episode for alarm in engine.alarms}) == ([], {opened.episode})


def test_beginning_to_record_modes_is_no_alarm():
    events = warranty_events(np.random.default_rng(8), rates=[0.004] * 24)
    assert alarms_of(events[:900] + with_modes(events[900:], lambda index: f"F{index % 4}")) == []


def test_the_cells_of_modes_are_bounded():
    ledger = Ledger()
    for vintage, age, mode in np.ndindex(20, 12, 70):
        at = JANUARY + vintage
        ledger.book(Entry("c", at, at + age, at + age, 1, None, (), ledger.mode_index(f"F{mode}")))
    assert (len(ledger.modes), 10_000 < len(ledger.mode_cells) <= MOST_MODE_CELLS) == (64, True)
