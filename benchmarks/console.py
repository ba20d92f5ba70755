"""The console with 100,000 sensors, 5,000 of them in alarm; and what keeping readings costs `serve`."""

import tempfile
import time
from pathlib import Path

from benchmarks.measure import databases, seconds, show
from tests.support.events import readings
from tests.support.processes import Processes

PATHS = ("/", "/?search=A99999", "/?group=area", "/?skip=99950", "/v1/cases?limit=50", "/metrics")


def run() -> None:
    with tempfile.TemporaryDirectory() as name, Processes(Path(name), measuring=True) as processes:
        for kind, new_database in databases():
            _pages(processes, kind, ["--database", url] if (url := new_database()) else [])
        kept, unkept = (_rate(processes, most) for most in (30_000, 0))
        show("Readings a second into serve", f"{kept:,.0f}; {kept / unkept:.2f} of the rate with none kept")


def _pages(processes: Processes, kind: str, flags: list[str]) -> None:
    (config := processes.folder / "c.toml").write_text("[[sensors]]\nupper_limit = 0.5\nlimit_readings = 1")
    serve = processes.serve("--config", config, *flags)
    for first in range(0, 100_000, 10_000):
        events = [
            event | {"tags": {"area": f"area-{n % 7}"}}
            for n in range(first, first + 10_000)
            for event in readings([n % 20 == 0], asset=f"A{n}")
        ]
        serve.post("/v1/events", json=events).raise_for_status()
    serve.child.terminate()
    serve.child.wait()
    serve = processes.serve("--config", config, *flags)
    floor = seconds(lambda: serve.get("/healthz"))
    for path in PATHS:
        times = sorted(seconds(lambda path=path: serve.get(path).raise_for_status(), 1) for _ in range(21))
        show(
            f"{kind}: GET {path}",
            f"median {times[10] * 1e3:.0f} ms; {times[10] / floor:.0f} times an empty request",
        )
    serve.kill()


def _rate(processes: Processes, most: int) -> float:
    serve = processes.serve(data=f"kept-{most}", env={"FOREWARN_KEEP_READINGS": str(most)})
    elapsed = 0.0
    for hour in range(0, 300, 10):
        events = [
            event
            for n in range(1000)
            for event in readings(
                [(n + k) ** 2 % 11 for k in range(hour, hour + 10)], asset=f"A{n}", start=3600 * hour
            )
        ]
        began = time.perf_counter()
        serve.post("/v1/events", json=events).raise_for_status()
        elapsed += time.perf_counter() - began
    serve.kill()
    return 300_000 / elapsed
