"""Tables by month in service say what the Nevada chart of the same claims says."""

import numpy as np
import pandas as pd
import pytest

import forewarn
from service.errors import InputError
from service.files.layout import Layout
from service.library.reading import read_files
from tests.support.events import Engine

MONTHS = [str(month) for month in pd.period_range("2022-01", periods=40, freq="M")]


def counts(seed=1, vintages=18, units=3000, shape=1.8, scale=90):
    """By vintage and month of age, to three years, with the future too."""
    chances = np.diff(-np.expm1(-((np.arange(37) / scale) ** shape)))
    return np.random.default_rng(seed).multinomial(units, [*chances, 1 - chances.sum()], vintages)[:, :-1]


ALL = counts()
SEEN = np.where(np.add.outer(np.arange(18), np.arange(36)) < 18, ALL, np.nan)[:, :18]


def wide(cells, header="MIS {}", first=1, vintage="Ship month", units="Units", ages=None):
    names = [header.format(age) for age in ages or range(first, first + cells.shape[1])]
    front = pd.DataFrame({"Product": "w", vintage: MONTHS[: len(cells)], units: 3000})
    return pd.concat([front, pd.DataFrame(cells, columns=names).astype("Int64")], axis=1)


def long(cells, age="Months in service", first=1):
    table = wide(cells, "{}", first).melt(
        ["Product", "Ship month", "Units"], var_name=age, value_name="Claims"
    )
    return table.dropna().astype({age: int})


def by_calendar(names=MONTHS[:18]):
    cells = np.array([np.roll(row, later) for later, row in enumerate(SEEN)])
    return wide(cells, "{}", ages=list(names))


def ranked(tmp_path, *tables, **how):
    paths = [tmp_path / name for name in ("claims.csv", "sales.csv")[: len(tables)]]
    for table, path in zip(tables, paths, strict=True):
        table.to_csv(path, index=False)
    return forewarn.warranty(paths, **how)


@pytest.fixture(scope="module")
def nevada():
    return forewarn.warranty(by_calendar()).products


SALES = pd.DataFrame(
    {"Product": "w", "Sale date": [f"{m}-{d}" for m in MONTHS[:18] for d in (10, 20)], "Qty": 1500}
)
ONE_BY_ONE = (
    long(SEEN).loc[lambda table: table.index.repeat(table["Claims"])].drop(columns=["Units", "Claims"])
)
LAYOUTS = {
    "MIS 1": [wide(SEEN)],
    "0 MIS": [wide(SEEN, "{} MIS", 0, "Production month", "Vehicles sold")],
    "Month 1": [wide(SEEN, "Month {}", 1, "Sale month", "Units sold").assign(Total=np.nansum(SEEN, axis=1))],
    "M01": [wide(SEEN, "M{:02}", 1, "Cohort", "Volume")],
    "bare": [wide(SEEN, "{}", 0)],
    "bare, with no header known": [wide(SEEN, "{}", 1, "Build month", "Built").assign(Product="w")],
    "German": [wide(SEEN, "Monat {}", 1, "Produktionsmonat", "Stückzahl")],
    "totals": [wide(SEEN.cumsum(axis=1))],
    "totals carried on": [wide(np.nancumsum(SEEN, axis=1))],
    "zeros for the future": [wide(np.nan_to_num(SEEN))],
    "blanks for zeros": [wide(np.where(SEEN > 0, SEEN, np.nan))],
    "calendar months by number": [by_calendar(f"Month {n}" for n in range(1, 19))],
    "long": [long(SEEN).sample(frac=1, random_state=1)],
    "long totals": [long(SEEN.cumsum(axis=1), "MIS", 0).rename(columns={"Ship month": "cohort"})],
    "long, with no zeros": [long(SEEN, "Month").query("Claims > 0")],
    "melted": [long(SEEN, "variable").assign(variable=lambda table: "MIS " + table["variable"].astype(str))],
    "with sales": [wide(SEEN).drop(columns="Units"), SALES],
    "a claim a row, with sales": [ONE_BY_ONE, SALES],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_nevada_charts_ranking(layout, nevada, tmp_path):
    assert ranked(tmp_path, *LAYOUTS[layout]).products == nevada
    assert nevada[0]["claims"] == np.nansum(SEEN)


def test_as_of_leaves_out_what_was_not_yet_known(tmp_path):
    found, right = (
        ranked(tmp_path, table, as_of="2022-12-31").products for table in (wide(SEEN), by_calendar())
    )
    assert found[0]["claims"] == right[0]["claims"] == sum(ALL[v, : 12 - v].sum() for v in range(12))
    assert found[0]["exposure"] == right[0]["exposure"]


@pytest.mark.parametrize("is_cumulative", [True, False])
def test_steps_count_exposure_only_as_far_as_they_go(is_cumulative, tmp_path):
    ages = [3, 6, 12]
    totals = SEEN.cumsum(axis=1)[:, np.array(ages) - 1]
    table = wide(totals if is_cumulative else np.diff(totals, prepend=0), "{} MIS", ages=ages)
    how = {} if is_cumulative else {"set": {"count": "new"}}
    (found,) = ranked(tmp_path, table, warranty="3y", **how).products
    reached = [max(age for age in (0, *ages) if age <= 18 - vintage) for vintage in range(18)]
    assert (found["claims"], found["as_of"]) == (
        sum(ALL[v, :n].sum() for v, n in enumerate(reached)),
        "2023-07-01",
    )
    assert found["exposure"] == pytest.approx(3000 * sum(reached), rel=0.02)
    assert found["wearout"]["shape"] == pytest.approx(1.8, abs=0.2)
    reserve = found["forecast"]["reserve"]["returns"]
    assert reserve["lower"] < ALL.sum() - found["claims"] < reserve["upper"]
    assert reserve["estimate"] == pytest.approx(ALL.sum() - found["claims"], rel=0.2)


def test_a_long_table_brings_its_modes_and_costs(tmp_path):
    parts = [long(SEEN).assign(**{"Failure mode": mode}) for mode in ("pump", "seal")]
    table = pd.concat(parts).assign(Cost=lambda table: 40 * table["Claims"])
    (found,) = ranked(tmp_path, table).products
    total = found["forecast"]["total"]
    assert (found["claims"], found["exposure"]) == (2 * np.nansum(SEEN), pytest.approx(3000 * 171, rel=0.05))
    assert total["cost"]["estimate"] == pytest.approx(40 * total["returns"]["estimate"], rel=1e-3)


def test_sending_next_months_table_adds_only_what_is_new(tmp_path):
    engine, ages = Engine(), [3, 6, 12]
    for date in (14, 18):
        seen = np.where(np.add.outer(np.arange(date), np.arange(36)) < date, ALL[:date], np.nan)
        totals = seen.cumsum(axis=1)[:, np.array(ages) - 1]
        wide(totals, "{} MIS", vintage="Build month", ages=ages).to_csv(tmp_path / "t.csv", index=False)
        engine.feed(
            [item.event.model_dump(mode="json") for item in read_files([tmp_path / "t.csv"], Layout())]
        )
    (ledger,) = (series.body for series in engine.shard.series.values())
    assert ledger.claims == np.nansum(np.fmax.reduce(totals, axis=1))
    assert [round(end - vintage) for vintage, end in ledger.claims_to.items()] == [12] * 7 + [6] * 6 + [
        3
    ] * 3 + [0] * 2


def test_machines_called_m1_and_m2_are_no_months(tmp_path):
    days = pd.date_range("2024-01-01", periods=30).strftime("%Y-%m-%d")
    table = pd.DataFrame({"Production date": days, "Qty": 500, "M1": np.arange(30) % 7 + 0.5, "M2": 3.5})
    assert set(forewarn.inspect(table).events) == {"reading"}


SLIP = SEEN.cumsum(axis=1)
SLIP[2, 9] = 1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (wide(SEEN).drop(columns="Units"), "no column says how many units were shipped"),
        (wide(SLIP), "line 4: the running total falls at 10 months in service"),
        (wide(np.array([[1, 2, 9], [1, 3, np.nan]])), "--set count=cumulative or --set count=new"),
        (wide(SEEN).assign(**{"MIS 2": 0.25}), "line 2: MIS 2: expected a count.*percentages are not read"),
        (wide(SEEN).assign(**{"MIS 02": 1}), "'MIS 2' and 'MIS 02' are the same month"),
        (
            pd.concat([long(SEEN), long(SEEN).assign(Units=7)]),
            "line 173: units: an earlier row has other units",
        ),
        (long(SEEN).replace({"Months in service": {3: -3}}), "line 37: age: expected a month in service"),
    ],
)
def test_a_table_that_cannot_be_read_surely_is_refused(table, message, tmp_path):
    with pytest.raises(InputError, match=message):
        ranked(tmp_path, table)


def test_a_column_that_is_not_read_is_named(tmp_path):
    doubts = ranked(tmp_path, wide(SEEN).assign(**{"19+ MIS": 2})).doubts
    assert any("not read as months in service: '19+ MIS'" in doubt for doubt in doubts)
