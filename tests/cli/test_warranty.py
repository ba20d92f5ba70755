import json

import numpy as np
import pytest

from simulators import warranty_events
from tests.support.data import ROOT, shared
from tests.support.events import write_events
from tests.support.processes import forewarn

RATES = ["--acceptable", 0.001, "--unacceptable", 0.003]


def ranked(path, *flags):
    ran = forewarn("warranty", path, "--json", *flags)
    assert ran.code == 0, ran.err
    return json.loads(ran.out)["products"]


def test_yashchins_table_is_read_as_it_is():
    (quiet,), (flagged,) = (
        ranked(shared(f"reference/warranty-view-2001-{v}.csv"), *RATES) for v in ("10-30", "11-30")
    )
    assert quiet["rate"]["slides"] == pytest.approx({"s": 0.8, "s_n": 0.164, "p_value": 0.384}, abs=1e-3)
    assert (quiet["alarm"], bool(flagged["alarm"])) == (None, True)


def test_heat_exchanger_exposure_is_as_worked_on_paper():
    """Cracks are found at the end of a year: plant 1 has 100 + 99 + 97 tube-years, plant 2 100 + 98, plant 3 100."""
    path = shared("data/heat_exchanger_tubes/heatexchanger.converted.csv")
    flags = [
        "--map",
        "age=upper",
        "--map",
        "cohort=plant",
        "--set",
        "age_unit=years",
        "--set",
        "product=tubes",
    ]
    (tubes,) = ranked(path, *flags, "--as-of", "1983-01-01", "--product", "tubes", *RATES)
    assert [(row["exposure"] / 12, row["failures"]) for row in tubes["vintages"]] == [
        (296, 5),
        (198, 5),
        (100, 1),
    ]


def test_a_nevada_chart_a_row_per_unit_and_events_agree(tmp_path):
    (tmp_path / "chart.csv").write_text(
        "Ship month,Units,Jan-2024,Feb-2024,Mar-2024\n2024-01,3,,1,0\n2024-02,2,,,1\n"
    )
    units = [
        "2024-01-01,2024-02-15T12:00",
        "2024-01-01,",
        "2024-01-01,",
        "2024-02-01,2024-03-16T12:00",
        "2024-02-01,",
    ]
    (tmp_path / "units.csv").write_text("Ship date,Failure date\n" + "\n".join(units))
    (chart,), (rows,) = (
        ranked(tmp_path / "chart.csv", *RATES),
        ranked(tmp_path / "units.csv", *RATES, "--as-of", "2024-04-01"),
    )
    assert chart == rows | {"product": "chart", "summary": chart["summary"]}
    assert (chart["claims"], chart["exposure"]) == (2, 3 * 3 - 1.5 + 2 * 2 - 0.5)


def test_ranking_as_of_and_overview(tmp_path):
    events = []
    for seed, name in enumerate(["fan", "psu", "disk"]):
        rates = [0.001] * 12 + [0.005 if name == "psu" else 0.001] * 6
        events += [
            e | {"tags": {"family": "server"}}
            for e in warranty_events(np.random.default_rng(seed), name, rates)
        ]
    path = write_events(tmp_path / "e", events)
    assert (ranked(path)[0]["product"], ranked(path)[0]["alarm"]) == ("psu", "critical")
    assert {item["alarm"] for item in ranked(path, "--as-of", "2024-12-31")} == {None}
    assert "1 of 3 products in alarm" in forewarn("warranty", path).out
    assert "1/3" in forewarn("warranty", path, "--by", "family").out
    assert "CUSUM" in forewarn("warranty", path, "--product", "psu").out


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("a,b\n1,2\n", [], "no column gives the ship date"),
        ("vintage,exposure,failures\n2024-01,10,-1\n", [], "line 2: failures: expected a count"),
        ("vintage,exposure,failures\nsoon,10,1\n", [], "line 2: vintage: expected a date"),
        ("vintage,units,2024-01\n2024-02,10,1\n", [], "line 2: 2024-01: returns before the units shipped"),
        (
            "vintage,exposure,failures\n2024-01,10,1\n",
            ["--acceptable", 2, "--unacceptable", 2.5],
            "at least 1.5 times",
        ),
    ],
)
def test_a_bad_table_is_named(tmp_path, text, flags, message):
    (tmp_path / "t").write_text(text)
    ran = forewarn("warranty", tmp_path / "t", *flags)
    assert (ran.code, message in ran.err) == (2, True), ran.err


CHART = "Product,Ship Month,Units,{}\nA,2025-01,1000,1,1,90\nA,2025-02,1000,,1,90\n"


@pytest.mark.parametrize(
    "months",
    ["Jan 2025,Feb 2025,Mar 2025", "01/01/2025,02/01/2025,03/01/2025", "31.01.2025,28.02.2025,31.03.2025"],
)
def test_a_nevada_chart_reads_alike_in_warranty_and_analyze(tmp_path, months):
    (tmp_path / "chart").write_text(CHART.format(months))
    (product,) = ranked(tmp_path / "chart", *RATES)
    assert (product["claims"], product["as_of"], product["alarm"]) == (183, "2025-04-01", "critical")
    (tmp_path / "rules.toml").write_text("[[products]]\nacceptable_rate = 0.001")
    assert forewarn("analyze", tmp_path / "chart", "--json", "--config", tmp_path / "rules.toml").records


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CHART.format("Jan 2025,Feb 2025,Mrz 2025"), "column 'Mrz 2025' is not a month"),
        (CHART.format("Jan 2025,Feb 2025,Feb 2025"), "column 'Feb 2025 (2)' is not a month"),
        (
            CHART.format("2025-01,2025-02,2025-03").replace("A,2025-02", ",2025-02"),
            "line 3: product: missing",
        ),
        ("Ship Date,Failure Date\n2025-01-05,2025-03-01\n", "the units shipped are missing"),
        ("vintage,units\n", "table: no rows"),
        ("age,status\n3,failed\n", "a table of ages needs their unit"),
    ],
)
def test_tables_that_would_be_misread_are_refused(tmp_path, text, message):
    (tmp_path / "table").write_text(text)
    assert message in forewarn("warranty", tmp_path / "table").err


def test_neither_row_order_nor_another_products_typo_changes_the_ranking(tmp_path):
    events = warranty_events(np.random.default_rng(0), rates=[0.001] * 9 + [0.005] * 3)
    typo = {"type": "shipment", "product": "other", "vintage": "2042-01", "units": 1}
    old = {"type": "shipment", "product": "psu", "vintage": "2001-01", "units": 1}
    found = [
        ranked(write_events(tmp_path / "e", rows), *RATES)[0]
        for rows in ([old, *events], [typo, *events[::-1], old])
    ]
    assert (found[0]["alarm"], found[0]["summary"]) == ("critical", found[1]["summary"])


@pytest.mark.parametrize("width", [40, 80, 101, 102])
def test_no_terminal_is_so_narrow_that_a_name_or_a_number_is_cut(width, monkeypatch):
    monkeypatch.setattr("service.cli.terminal._PIPED_WIDTH", width)
    ran = forewarn("warranty", ROOT / "examples/sales.csv", ROOT / "examples/claims.csv")
    ranked = forewarn("warranty", ROOT / "examples/sales.csv", ROOT / "examples/claims.csv", "--json")
    words = set(ran.out.replace(";", " ").split())
    for item in json.loads(ranked.out)["products"]:
        assert {item["product"], f"{item['p_value']:.2g}", f"{item['severity']:.4f}"} <= words
    assert max(map(len, ran.out.splitlines())) <= width
