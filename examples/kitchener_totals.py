"""Print Kitchener's water mains as yearly totals: km installed, and breaks.

Data: City of Kitchener open data. The inventory holds surviving pipe only, so there are no removals. Breaks are
complete from 1997 to 2022.

    python examples/kitchener_totals.py Water_Mains.csv.gz Water_Main_Breaks.csv > kitchener.csv
"""

import csv
import gzip
import sys
from collections import Counter
from pathlib import Path

installed, breaks = Counter(), Counter()
with gzip.open(sys.argv[1], "rt", encoding="utf-8-sig") as file:
    for row in csv.DictReader(file):
        if row["INSTALLATION_DATE"]:
            installed[int(row["INSTALLATION_DATE"][:4])] += float(row["Shape__Length"]) / 1000
with Path(sys.argv[2]).open(encoding="utf-8-sig") as file:
    for row in csv.DictReader(file):
        if row["BREAK_TYPE"] == "MAIN":
            breaks[int(row["INCIDENT_DATE"][:4])] += 1

print("year,installed,removed,failures")
for year in range(min(installed), 2023):
    print(f"{year},{installed[year]:.3f},0,{breaks[year] if year >= 1997 else ''}")
