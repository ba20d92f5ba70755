"""Write the simulated tables that the walk-throughs read. None of their figures is from a real plant.

    python examples/simulated_tables.py examples

fan_sensors.csv has six weeks of hourly readings. The bearing runs hotter with load, and from 1 September it also
gains a quarter of a degree a day. sales.csv and claims.csv have three products over 18 months. The kettles shipped
from March 2026 on fail four times as often as before, because of their switch.

pump_readings.csv has 18 months of daily readings of eight pumps, and pump_failures.csv their breakdowns. A bearing
shakes and warms for some weeks before it fails, though not always by much. Seals and motors fail with no sign.
Now and then a pump runs hot for a few days, and nothing comes of it.

compressor_readings.csv has a year of daily readings of twelve compressors, and compressor_failures.csv their overhauls
after a breakdown. They wear from new, ever faster, and last about five months. The true days left are printed.

conveyor_orders.csv has six years of work orders of eight conveyors. Belts wear out (Weibull shape 3, scale 420 days),
and some are changed at the yearly shutdown. Bearings fail at random, and sensors early. CV-7 gets dearer every year.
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
FAULTS = [("bearing", "Seized", 9000), ("seal", "Leaking", 2500), ("motor", "Tripped on earth fault", 6000)]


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


def pumps_and_failures(rng):
    rows, log = [], []
    began, days = datetime(2025, 4, 1, tzinfo=UTC), 548
    for pump in (f"P-{number}" for number in range(401, 409)):
        worn_out, wear_days, size, upset = rng.randint(90, 420), 40, 1.0, -99
        for day in range(days):
            upset = day if rng.random() < 1 / 500 else upset
            wear = size * max(0, 1 - (worn_out - day) / wear_days) ** 2
            load = 70 + 8 * sin(2 * pi * day / 7) + rng.gauss(0, 6)
            temperature = 45 + 0.25 * load + 6 * wear + 5 * (day - upset < 5) + rng.gauss(0, 0.5)
            vibration = 2.1 + 1.5 * wear + rng.gauss(0, 0.1)
            time = began + timedelta(days=day)
            rows.append(f"{pump},{time:%Y-%m-%d},{load:.0f},{temperature:.1f},{vibration:.2f}")
            if day == worn_out or rng.random() < 1 / 1000:
                part, text, cost = FAULTS[0 if day == worn_out else rng.randint(1, 2)]
                start = time + timedelta(hours=rng.randint(1, 10))
                end = start + timedelta(hours=rng.randint(3, 12))
                cost *= rng.randint(8, 12) / 10
                log.append(f"{start:%Y-%m-%d %H:%M},{end:%Y-%m-%d %H:%M},{pump},{part},{text},{cost:.0f}")
            if day == worn_out:
                worn_out, wear_days = day + rng.randint(150, 400), rng.randint(20, 60)
                size = rng.uniform(0.05, 1)
    return (
        ["Equipment,Date,Load,Bearing temp,Vibration", *rows],
        ["Malfunction start,Malfunction end,Equipment,Component,Description,Cost", *sorted(log)],
    )


def compressors_and_failures(rng):
    rows, log = [], []
    for name in (f"K-{number}" for number in range(1, 13)):
        warmth, age, life = rng.gauss(0, 0.5), 0, 0
        for day in (END - timedelta(days=back) for back in range(365 - rng.randint(0, 60), -1, -1)):
            if not age:
                life, size = round(150 * rng.lognormvariate(0, 0.3)), rng.gauss(1, 0.1)
            age += 1
            wear, load = size * (age / life) ** 3, rng.uniform(50, 100)
            temperature = 50 + warmth + 0.15 * load + 6 * wear + rng.gauss(0, 0.5)
            vibration, oil = 2 + 1.2 * wear + rng.gauss(0, 0.1), 4 - 0.2 * wear + rng.gauss(0, 0.03)
            rows.append(f"{name},screw,{day},{load:.0f},{temperature:.1f},{vibration:.2f},{oil:.2f}")
            if age == life:
                log.append(f"{day} 12:00,{name}")
                age = 0
        print(name, life - age)
    return (
        ["Equipment,Model,Date,Load,Discharge temp,Vibration,Oil pressure", *rows],
        ["Failure date,Equipment", *sorted(log)],
    )


def conveyor_orders(rng):
    # Shape, scale in days, cost, hours down, and what people write.
    parts = {
        "belt": (3, 420, 9000, 14, ["Belt torn", "Belt split at splice", "Belt worn through"]),
        "bearing": (1, 500, 1800, 5, ["Head bearing seized", "Bearing noisy", "Tail brg hot"]),
        "sensor": (0.6, 600, 300, 2, ["Speed sensor faulty", "Sensor u/s"]),
    }
    began, days, rows = datetime(2020, 10, 1, tzinfo=UTC), 6 * 365, []

    def order(name, day, kind, part, text, cost, hours):
        time, size = began + timedelta(hours=round(24 * day)), rng.lognormvariate(0, 0.25)
        rows.append(
            f'{time:%Y-%m-%d %H:%M},{name},{kind},{part},{text},{hours * size:.1f},"${cost * size:,.2f}"'
        )

    for name in (f"CV-{number}" for number in range(1, 9)):
        for part, (shape, scale, cost, hours, texts) in parts.items():
            day = 0
            while day < days:
                fails, shutdown = day + rng.weibullvariate(scale, shape), (day + 65) // 365 * 365 + 300
                is_changed = part == "belt" and day + 200 < shutdown < fails and rng.random() < 0.4
                day = shutdown + 0.01 if is_changed else fails
                if day < days and is_changed:
                    order(name, day, "Preventive", part, "Replace belt at shutdown", 2200, 4)
                elif day < days:
                    order(name, day, "Breakdown", part, rng.choice(texts), cost, hours)
        for day in range(rng.randint(100, 180), days, 182):
            order(name, day + 0.3, "Inspection", "", "Six-monthly inspection", 150, 1)
    for _ in range(28):
        order("CV-7", days * rng.random() ** (1 / 3), "Breakdown", "frame", "Frame cracked", 4000, 10)
    lines = (f"{41001 + number},{row}" for number, row in enumerate(sorted(rows)))
    return ["Order,Date,Equipment,Work type,Component,Description,Downtime (h),Total cost", *lines]


pumps, breakdowns = pumps_and_failures(random.Random(1))
sales, claims = sales_and_claims(random.Random(1))
tables = {"fan_sensors": readings(random.Random(1)), "sales": sales, "claims": claims}
tables |= {"pump_readings": pumps, "pump_failures": breakdowns}
tables["compressor_readings"], tables["compressor_failures"] = compressors_and_failures(random.Random(1))
tables["conveyor_orders"] = conveyor_orders(random.Random(1))
for name, lines in tables.items():
    Path(sys.argv[1], f"{name}.csv").write_text("\n".join(lines) + "\n")
