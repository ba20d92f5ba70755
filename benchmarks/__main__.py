"""python -m benchmarks [NAME...]"""

import importlib
import sys

NAMES = (
    "failures",
    "sensors",
    "warranty",
    "fleet",
    "classes",
    "runtime",
    "sources",
    "files",
    "console",
    "delivery",
    "quality",
    "machines",
    "backtest",
    "outlook",
    "decisions",
    "rules",
)

chosen = sys.argv[1:] or NAMES
if unknown := set(chosen) - set(NAMES):
    sys.exit(f"no benchmark {', '.join(sorted(unknown))}; there are {', '.join(NAMES)}")
for name in chosen:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n## {name}: {(module.__doc__ or '').splitlines()[0]}", flush=True)
    module.run()
