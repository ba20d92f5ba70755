"""Public data from real machines, with no configuration. `benchmarks/machines.py` compares with other methods."""

import csv
import gzip
from datetime import datetime

import numpy as np
import pytest

from tests.support.data import shared, table
from tests.support.events import alarms_of
from tests.support.sensors import Watch

YEAR = 365.25 * 86400


@pytest.mark.parametrize(("name", "least_lead", "most_early"), [("FD001", 80, 0.05), ("FD002", 60, 0.15)])
def test_engines_are_warned_of_well_before_they_fail(name, least_lead, most_early):
    rows, leads, early = np.loadtxt(shared(f"data/cmapss/train_{name}.txt.gz")), [], []
    for engine in range(41, 101):
        values = rows[rows[:, 0] == engine, 2:]
        starts = [
            found.start for found in Watch([f"c{n}" for n in range(24)], False).episodes(values, step=1.0)
        ]
        early.append(min(starts) < len(values) / 4)
        leads.append(len(values) - min(start for start in starts if start >= len(values) / 4))
    assert (np.median(leads) >= least_lead, np.mean(early) <= most_early) == (True, True)


def hourly(folder, asset):
    """Episodes a sensor-year, and each episode's sensor, side and date."""
    with gzip.open(shared(f"data/{folder}/hourly.csv.gz"), "rt") as file:
        header, *rows = csv.reader(file)
    rows = [row for row in rows if row[0] == asset]
    times = [datetime.fromisoformat(f"{row[1]}Z").timestamp() for row in rows]
    values = [[float(cell or "nan") for cell in row[2:]] for row in rows]
    found = [(e.sensor, e.side, rows[e.start][1][:10]) for e in Watch(header[2:]).episodes(values, times)]
    return len(found) / len(header[2:]) / (np.ptp(times) / YEAR), found


def test_a_wind_turbine_warns_of_its_transformer_and_seldom_otherwise():
    rate, found = hourly("edp_turbines", "T07")
    assert rate <= 1
    assert any(
        "HVTrafo" in name and side > 0 and "2016-06" < date < "2016-07-10" for name, side, date in found
    )
    assert not {name for name, _, _ in found} & {"Amb_Temp_Avg", "Amb_WindSpeed_Avg", "Grd_Prod_Pwr_Avg"}


def test_a_gas_turbine_warns_as_its_filter_clogs_and_not_as_it_is_changed():
    rate, found = hourly("gas_turbine", "GT")
    sides = [side for name, side, _ in found if name == "AFDP"]
    assert (rate <= 1.5, sides.count(1) >= 3, sides.count(-1)) == (True, True, 0)


@pytest.mark.parametrize("cell", ["B0005", "B0006"])
def test_a_battery_is_warned_of_early_in_figures_that_were_measured(cell):
    values = [float(row["capacity"]) for row in table(f"data/nasa_battery/{cell}_discharge.csv")]
    events = [
        {"type": "reading", "asset": "B", "sensor": "s", "usage": n, "value": v} for n, v in enumerate(values)
    ]
    alarm = alarms_of(events)[0]
    so_far = values[: int(alarm.usage) + 1]
    assert alarm.usage < 90
    assert min(so_far) <= alarm.evidence["observed"] < alarm.evidence["expected"] <= max(so_far)
