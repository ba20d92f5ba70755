"""The horizon and the reserve, a warranty that ends at a mileage, and wear-out in old vintages."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import forewarn
from detectors.warranty import fit_usage_rates
from service.config.rules import ProductRule
from service.errors import InputError
from service.monitors.warranty.assessment import assess, severity_of
from service.monitors.warranty.ledger import Entry, Ledger
from service.monitors.warranty.mileage import meter_cell
from tests.support import processes
from tests.support.events import Engine
from tests.support.sizes import sized

JANUARY, LIMIT = 2020 * 12.0, 60_000
BY_DATE, BY_BOTH = ProductRule(warranty="3y"), ProductRule(warranty="3y", warranty_usage=f"{LIMIT} km")


def cars(random, shape, vintages=18, units=2000, by_distance=False, steady=0):
    """Each unit's vintage, and its age and its km when it fails. Half reach the limit within 30 months."""
    shipped = np.repeat(np.arange(vintages), units)
    rates = random.lognormal(np.log(2000), 0.6, shipped.size)
    ages = 36 * (random.exponential(size=shipped.size) / 0.05) ** (1 / np.where(shipped < steady, 1, shape))
    ages *= 2000 / rates if by_distance else 1
    return shipped, ages, ages * rates


def booked(random, lives, rule, now):
    """The ledger at that month, and the number and the cost of the claims that are still to come."""
    (shipped, ages, km), ledger, limit = lives, Ledger(), rule.warranty_usage
    is_claim = (ages < 36) & (km <= (LIMIT if limit else np.inf))
    for vintage, units in enumerate(np.bincount(shipped).tolist()):
        ledger.book(Entry("s", *[JANUARY + vintage] * 3, units, None, ()))
    is_seen = is_claim & (shipped + ages < now)
    for vintage, age, usage in zip(*(each[is_seen].tolist() for each in lives), strict=True):
        at, meter = JANUARY + vintage + age, limit and meter_cell(age, usage, limit)
        ledger.book(Entry("c", JANUARY + vintage, at, at, 1, None, (), None, random.gamma(2, 50), meter))
    coming = int(is_claim.sum() - is_seen.sum())
    return ledger, coming, random.gamma(2 * coming, 50)


def reserves(runs, rule, shape, now=18, **habits):
    """By run: whether claims and cost were in range, the estimate's ratio, the range's, and whether it alarmed."""
    random, rows = np.random.default_rng(1), []
    for _ in range(runs):
        ledger, claims, cost = booked(random, cars(random, shape, **habits), rule, now)
        found = assess(ledger, rule, JANUARY + now)
        reserve = found.forecast(ledger, rule, "warranty")["reserve"]
        inside = [
            reserve[name]["lower"] <= came <= reserve[name]["upper"]
            for name, came in (("returns", claims), ("cost", cost))
        ]
        p_value = min(found.wearout_p, found.worst[1].p_value if found.worst else 1)
        estimate, lower, upper = reserve["returns"].values()
        rows.append((*inside, estimate / claims, upper / lower, bool(severity_of(p_value, rule))))
    return np.array(rows)


@pytest.mark.parametrize(
    ("rule", "shape", "habits"),
    [
        (BY_DATE, 0.5, {}),
        (BY_DATE, 2.0, {}),
        (BY_BOTH, 1.0, {"now": 24}),
        (BY_BOTH, 2.0, {"now": 24, "by_distance": True}),
        (BY_DATE, 2.5, {"now": 24, "steady": 6, "units": 5000}),
    ],
    ids=["infant", "wear-out", "mileage", "worn by distance", "later vintages wear"],
)
def test_the_reserves_range_holds(rule, shape, habits):
    claims, cost, ratios, widths, alarms = reserves(sized(300), rule, shape, **habits).T
    assert min(claims.mean(), cost.mean()) >= 0.8
    assert (np.median(ratios), np.median(widths)) == (pytest.approx(1, abs=0.15), pytest.approx(1.7, abs=0.5))
    assert shape > 1 or alarms.mean() <= 0.05


def test_the_usage_fit_agrees_with_scipys_truncated_normal():
    _, ages, km = cars(np.random.default_rng(2), 1.0, units=4000)
    ages, km = (each[(ages > 2) & (ages < 60) & (km < LIMIT)] for each in (ages, km))

    def cost(terms):
        top = (np.log(LIMIT / ages) - terms[0]) / terms[1]
        return -stats.truncnorm.logpdf(np.log(km / ages), -np.inf, top, *terms).sum()

    mean, spread = optimize.minimize(cost, [7.0, 0.5], method="Nelder-Mead").x
    misread = np.where(np.arange(km.size) % 100, km, 120.0)
    for usages in (km, misread):
        fit = fit_usage_rates(ages, 0.999 * usages, usages, np.ones(km.size), LIMIT)
        assert (fit.median, fit.spread) == pytest.approx((np.exp(mean), spread), rel=0.025)
    assert np.median(km / ages) < 0.85 * fit.median


def claims_table(lives, now, header="Odometer (km)", unit=1.0):
    """A row for each claim, whether or not it was under the limit; and the sales."""
    shipped, ages, km = lives
    months = pd.date_range("2020-01-01", periods=60, freq="MS")
    is_seen = (shipped + ages < now) & (ages < 36)
    whole, part = np.divmod((shipped + ages)[is_seen], 1)
    starts = months[whole.astype(int)]
    times = starts + pd.to_timedelta(part * starts.days_in_month, "D")
    claims = {
        "Sale date": months[shipped[is_seen]],
        "Claim date": times,
        header: (km[is_seen] / unit).round(),
    }
    sales = {"Sale date": months[: shipped.max() + 1], "Units": np.bincount(shipped)}
    return pd.DataFrame(sales).assign(Product="car"), pd.DataFrame(claims).assign(Cost=100)


@pytest.fixture(scope="module")
def lives():
    return cars(np.random.default_rng(3), 1.0, units=4000)


def test_a_mileage_limit_thins_the_exposure_in_either_unit(lives):
    shipped, ages, km = lives
    terms = {"warranty": "3y", "as_of": "2022-07-01", "horizon": "warranty"}
    in_km = forewarn.warranty(claims_table(lives, 30), warranty_usage="60,000 km", **terms)
    (found,), is_covered = in_km.products, (ages < 36) & (km <= LIMIT)
    assert found["claims"] == np.sum(is_covered & (shipped + ages < 30))
    assert any("claims are past 60,000 km, and are left out" in doubt for doubt in in_km.doubts)
    in_service = np.minimum.reduce([ages, 30.0 - shipped, LIMIT * ages / km])
    assert found["exposure"] == pytest.approx(in_service.sum(), rel=0.01)
    assert found["usage"]["median_per_year"] == pytest.approx(24_000, rel=0.04)
    truth = stats.lognorm(0.6, scale=2000)
    assert found["usage"]["reach_limit_first"] == pytest.approx(truth.sf(LIMIT / 36), abs=0.03)
    to_come = sum(
        4000 * integrate.quad(lambda t: stats.expon.pdf(t, scale=720) * truth.cdf(LIMIT / t), 30 - v, 36)[0]
        for v in range(18)
    )
    assert found["forecast"]["reserve"]["returns"]["estimate"] == pytest.approx(to_come, rel=0.08)
    for header, unit, limit in (("Miles", 1.609344, "60000km"), ("Mileage", 1.609344, "37282 mi")):
        (other,) = forewarn.warranty(
            claims_table(lives, 30, header, unit), warranty_usage=limit, **terms
        ).products
        assert (other["claims"], other["exposure"]) == pytest.approx(
            (found["claims"], found["exposure"]), rel=3e-3
        )


def test_claims_with_no_meter_count_and_the_user_is_told(lives):
    sales, claims = claims_table(lives, 12, "Mileage")
    claims["Mileage"] = ["unknown"] * (len(claims) - 3) + ["900", "-5", "12,500"]
    found = forewarn.warranty([sales, claims], warranty_usage=LIMIT)
    assert (found.products[0]["claims"], found.products[0]["usage"]) == (len(claims), None)
    assert any("it takes 10 claims with a usage" in doubt for doubt in found.doubts)
    assert any("'unknown' is no meter reading" in note for note in found.notes)


def test_the_monitor_leaves_out_a_claim_past_the_limit_and_can_take_one_back():
    engine, base = (
        Engine(products=[{"warranty_usage": "36000 miles"}]),
        {"product": "car", "vintage": "2024-01"},
    )
    claim = base | {"type": "claim", "time": "2024-09-01", "usage": 40_000}
    engine.feed([base | {"type": "shipment", "units": 100}])
    engine.feed([claim, claim | {"id": "a", "tags": {"usage_unit": "km"}}])
    assert engine.outcomes == {"out_of_warranty": 1, "applied": 1}
    (series,) = engine.shard.series.values()
    assert list(series.body.meters.values()) == [(1,)]
    engine.feed([{"type": "retract", "product": "car", "id": "a"}])
    (series,) = engine.shard.series.values()
    assert list(series.body.meters.values()) == [(0,)]


def test_the_horizon_sets_the_months_and_the_reserve_is_all_of_them(lives, tmp_path):
    paths = [tmp_path / "sales.csv", tmp_path / "claims.csv"]
    for table, path in zip(claims_table(lives, 18), paths, strict=True):
        table.to_csv(path, index=False)
    flags = ["warranty", *paths, "--as-of", "2021-07-01", "--warranty", "3y"]
    short, year, whole = (
        json.loads(processes.forewarn(*flags, "--json", *more).out)["products"][0]["forecast"]
        for more in (["--horizon", 5], [], ["--horizon", "warranty"])
    )
    assert [len(each["months"]) for each in (short, year, whole)] == [5, 12, 35]
    assert short["reserve"] == year["reserve"] == whole["reserve"] == whole["total"]
    months = [row["returns"]["estimate"] for row in whole["months"]]
    assert [each["total"]["returns"]["estimate"] for each in (short, year, whole)] == pytest.approx(
        [sum(months[:5]), sum(months[:12]), sum(months)], rel=1e-4
    )
    assert "Reserve: all claims to come" in processes.forewarn(*flags).out
    assert "In the next 5 months" in processes.forewarn(*flags, "--horizon", 5, "--product", "car").out
    endless = forewarn.warranty(paths, horizon="warranty")
    assert any("no length of warranty is given" in doubt for doubt in endless.doubts)
    assert endless.to_arrow()["reserve_returns"][0].as_py() > 2 * sum(months)
    (over,) = forewarn.warranty(paths, horizon="warranty", warranty="3y", as_of="2030-01-01").products
    assert (over["forecast"]["months"], over["forecast"]["reserve"]["returns"]["upper"]) == ([], 0)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"horizon": 0}, "--horizon 0: expected whole months from 1 to 180, or warranty"),
        ({"horizon": "10d"}, "--horizon 10d: expected whole months"),
        ({"warranty_usage": "60.000 km"}, "warranty_usage: expected a usage"),
        ({"warranty": "3"}, "warranty: expected a duration"),
    ],
)
def test_bad_terms_are_named(terms, message, lives):
    with pytest.raises(InputError, match=message):
        forewarn.warranty(claims_table(lives, 3), **terms)


def units_table(shape, scale_years, seen_years, seed=4, units=400):
    """One vintage, a row for each unit. One is withdrawn, so that not every row is a claim."""
    now = datetime(2026, 1, 1, tzinfo=UTC)
    shipped = now - timedelta(days=365.25 * seen_years)
    lives = scale_years * np.random.default_rng(seed).weibull(shape, units)
    failed = [shipped + timedelta(days=365.25 * life) if life < seen_years else None for life in lives]
    left = [None] * units + [shipped + timedelta(days=30)]
    columns = {"Ship date": shipped.date(), "Failure date": [*failed, None], "Left": left}
    return pd.DataFrame(columns).assign(Product="p")


@pytest.mark.parametrize(
    ("scale", "seen", "terms", "is_alarm"),
    [
        (10, 9, {}, True),
        (0.6, 3, {}, True),
        (40, 35, {}, False),
        (4, 12, {"warranty": "3y"}, False),
    ],
    ids=["nine years old", "all have failed", "past fifteen years", "long out of warranty"],
)
def test_wear_out_is_stated_however_old_the_vintage(scale, seen, terms, is_alarm):
    (worn,) = forewarn.warranty(units_table(2.3, scale, seen), as_of="2026-01-01", **terms).products
    assert ("are wearing out" in worn["summary"], bool(worn["alarm"])) == (True, is_alarm)
    assert worn["wearout"]["shape"] == pytest.approx(2.3, abs=0.35)
    for seed in range(sized(25)):
        (steady,) = forewarn.warranty(units_table(1, scale, seen, seed), as_of="2026-01-01", **terms).products
        assert "faster with age" not in steady["summary"]


@pytest.mark.parametrize("hours", [300, 3000])
def test_a_life_table_of_a_few_weeks_shows_its_wear_out_too(hours):
    def ranked(shape, seed):
        lives = hours * np.random.default_rng(seed).weibull(shape, 200)
        status = np.where(lives < hours, "failed", "running")
        return forewarn.warranty(pd.DataFrame({"Hours": lives.clip(0, hours), "Status": status})).products[0]

    worn = ranked(2.3, 0)
    assert ("are wearing out" in worn["summary"], worn["wearout"]["shape"]) == (
        True,
        pytest.approx(2.3, abs=0.4),
    )
    assert not any("faster with age" in ranked(1, seed)["summary"] for seed in range(sized(25)))
