"""Print the Titan GPU log (gc_full.csv.gz, from olcf/TitanGPULife) as warranty events.

Data: Ostrouchov et al., "GPU Lifetimes on Titan Supercomputer", SC20. As in that paper, a GPU is dead if it had an
error and was taken out. Its vintage is the month of its first insertion.

    python examples/titan_events.py gc_full.csv.gz > titan.jsonl
"""

import csv
import gzip
import json
import sys
from collections import Counter, defaultdict

stays = defaultdict(list)
with gzip.open(sys.argv[1], "rt") as file:
    for row in csv.DictReader(file):
        stays[row["SN"]].append({name: value for name, value in row.items() if value not in ("", "NA")})

shipped = Counter()
for rows in stays.values():
    if inserts := [row["insert"] for row in rows if "insert" in row]:
        gpu = {"product": "titan-gpu", "vintage": min(inserts)[:7]}
        shipped[gpu["vintage"]] += 1
        if any(row.get("out") == "TRUE" for row in rows):
            kind = (
                {"type": "claim"}
                if any("event" in row for row in rows)
                else {"type": "withdrawal", "units": 1}
            )
            print(json.dumps(kind | gpu | {"time": max(row["remove"] for row in rows if "remove" in row)}))
for vintage, units in shipped.items():
    print(json.dumps({"type": "shipment", "product": "titan-gpu", "vintage": vintage, "units": units}))
