"""Write the simulated tables that the walk-throughs read. None of their figures is from a real plant.

    python examples/simulated_tables.py examples

fan_sensors.csv has six weeks of hourly readings. The bearing runs hotter with load, and from 1 September it also
gains a quarter of a degree a day. sales.csv and claims.csv have three products over 18 months. The kettles shipped
from March 2026 on fail four times as often as before, because of their switch.
"""

import random
import sys
from datetime import UTC, date, datetime, timedelta
from math import pi, sin
from pathlib import Path

END = date(2026, 9, 30)
MONTH = 365.25 / 12
# Units a month, claims per unit-month, and the cost of a claim.
PRODUCTS = {"blender": (400, 0.0012, 55), "kettle": (600, 0.0015, 30), "toaster": (500, 0.0016, 25)}


def readings(rng):
    yield "Equipment,Time,Load,Bearing temp,Vibration"
    load = 0.0
    for hour in range(42 * 24):
        time = datetime(2026, 8, 4, tzinfo=UTC) + timedelta(hours=hour)
        load = 0.7 * load + rng.gauss(0, 4)
        percent = 70 + 12 * sin(2 * pi * (hour - 8) / 24) + load
        fault = 0.25 * max(0, hour / 24 - 28)
        temperature = 45 + 0.25 * percent + fault + rng.gauss(0, 0.4)
        yield f"F-301,{time:%Y-%m-%d %H:%M},{percent:.0f},{temperature:.1f},{rng.gauss(2.1, 0.1):.2f}"


def sales_and_claims(rng):
    sales, claims = ["Product,Ship date,Units"], []
    for month in range(3, 21):
        shipped = date(2025 + month // 12, month % 12 + 1, 1)
        for product, (usual, rate, cost) in PRODUCTS.items():
            units = usual + 10 * rng.randint(-5, 5)
            sales.append(f"{product},{shipped},{units}")
            excess = 3 * rate if product == "kettle" and shipped >= date(2026, 3, 1) else 0
            for _ in range(units):
                days = MONTH * rng.expovariate(rate + excess)
                if days < (END - shipped).days:
                    usual_mode = rng.choice(["cord", "housing", "switch", "thermostat"])
                    mode = "switch" if rng.random() < excess / (rate + excess) else usual_mode
                    claims.append(
                        f"{shipped + timedelta(days=1 + int(days))},{product},{shipped},{mode},{cost}"
                    )
    return sales, ["Claim date,Product,Ship date,Mode,Cost", *sorted(claims)]


sales, claims = sales_and_claims(random.Random(1))
for name, lines in {"fan_sensors": readings(random.Random(1)), "sales": sales, "claims": claims}.items():
    Path(sys.argv[1], f"{name}.csv").write_text("\n".join(lines) + "\n")
