"""Print the Titan GPU log (gc_full.csv.gz, from olcf/TitanGPULife) as the failures of one class: its slots.

Data: Ostrouchov et al., "GPU Lifetimes on Titan Supercomputer", SC20. A slot starts with its first card, and fails
when a card leaves it with an error.

    python examples/titan_slots.py gc_full.csv.gz > slots.jsonl
"""

import csv
import gzip
import json
import sys

starts = {}
with gzip.open(sys.argv[1], "rt") as file:
    for row in csv.DictReader(file):
        stay = {name: value for name, value in row.items() if value not in ("", "NA")}
        if "insert" in stay:
            starts[stay["location"]] = min(stay["insert"], starts.get(stay["location"], "9"))
        if "event" in stay and "remove" in stay:
            print(json.dumps({"type": "failure", "asset": stay["location"], "time": stay["remove"]}))
for slot, time in starts.items():
    print(json.dumps({"type": "start", "asset": slot, "time": time, "tags": {"class": "titan-slot"}}))
