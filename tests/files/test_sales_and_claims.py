"""Sales and claims in separate files give the ranking that the same events give."""

import json

import pandas as pd
import pytest

import forewarn
from tests.support.events import write_events
from tests.support.processes import forewarn as command

SOLD = [(f"SN{month}{n:03}", f"2025-0{month}-01") for month in range(1, 5) for n in range(200)]
CLAIMED = [(serial, sold, "2025-06-10") for serial, sold in [*SOLD[:600:150], *SOLD[600:640]]]
RATES = {"acceptable": 0.002, "as_of": "2025-07-01"}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    events = [{"type": "shipment", "vintage": sold, "units": 1} for _, sold in SOLD]
    events += [{"type": "claim", "vintage": sold, "time": time} for _, sold, time in CLAIMED]
    path = write_events(
        tmp_path_factory.mktemp("events") / "e", [event | {"product": "Bike"} for event in events]
    )
    products = forewarn.warranty(path, **RATES).products
    assert products[0]["alarm"] == "critical"
    return products


def test_by_serial_number_in_either_order(expected):
    sales = pd.DataFrame(SOLD, columns=["Serial No", "Sale date"]).assign(Model="Bike")
    claims = pd.DataFrame(
        [(serial.lower(), time) for serial, _, time in CLAIMED], columns=["serial", "Claim date"]
    )
    for tables in ([sales, claims], [claims, sales]):
        assert forewarn.warranty(tables, **RATES).products == expected


def test_by_vintage_though_one_file_has_months_and_the_other_days(expected, tmp_path):
    (tmp_path / "a.csv").write_text(
        "month,model,units_sold\n" + "".join(f"2025-0{m},Bike,200\n" for m in range(1, 5))
    )
    rows = "".join(f"Bike,{sold[:8]}17,{time},Approved\n" for _, sold, time in CLAIMED)
    (tmp_path / "b.csv").write_text(
        f"model,purchase_date,repair_date,status\n{rows}Bike,2025-01-05,2025-02-01,Denied\n"
    )
    flags = [tmp_path / "a.csv", tmp_path / "b.csv", "--acceptable", 0.002, "--as-of", "2025-07-01", "--json"]
    assert "--where status=Approved" in command("warranty", *flags).err
    assert json.loads(command("warranty", *flags, "--where", "status=Approved").out)["products"] == expected


def test_claims_that_match_no_sale_are_counted_and_named():
    sales = {"serial": ["A1", "A2"], "sold": ["2025-01-01"] * 2}
    claims = {"serial": ["A1", "Z9"], "failure_date": ["2025-03-01"] * 2}
    found = forewarn.warranty([sales, claims])
    assert "1 of 2 claims match no sale, as the serial number 'Z9' on line 2" in found.doubts[0]
    assert found.products[0]["claims"] == 1
    with pytest.raises(forewarn.ForewarnError, match="2 of 2 claims match no sale"):
        forewarn.warranty([sales, claims | {"serial": ["Y8", "Z9"]}])


def test_claims_with_no_ship_date_are_judged_by_month_and_it_says_what_cannot_be_done(tmp_path):
    (tmp_path / "sales.csv").write_text("date,model,units_sold\n2025-01-01,Bike,1000\n2025-03-01,Bike,1000\n")
    rows = ["2025-01-20", "2025-03-05", *["2025-05-11"] * 30]
    (tmp_path / "claims.csv").write_text("model,filed_date\n" + "".join(f"Bike,{day}\n" for day in rows))
    found = forewarn.warranty(sorted(tmp_path.iterdir()), acceptable=0.001, as_of="2025-06-01")
    (product,) = found.products
    assert (product["claims"], product["alarm"], product["forecast"]) == (32, "critical", None)
    assert (product["exposure"], "units in service" in product["summary"]) == (pytest.approx(8000), True)
    assert "cannot name a bad vintage" in found.doubts[0]
    assert "'model' and 'filed_date'" in command("warranty", tmp_path / "claims.csv").err
    assert "forewarn warranty" in command("analyze", tmp_path / "sales.csv").err
