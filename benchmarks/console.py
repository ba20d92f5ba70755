"""The console's overview with 100,000 sensors, 5,000 of them in alarm."""

import tempfile
from pathlib import Path

from benchmarks.measure import seconds, show
from tests.support.events import readings
from tests.support.processes import Processes


def run() -> None:
    with tempfile.TemporaryDirectory() as name, Processes(Path(name), quiet=True) as processes:
        (Path(name) / "c.toml").write_text("[[sensors]]\nupper_limit = 0.5\nlimit_readings = 1")
        serve = processes.serve("--config", Path(name) / "c.toml")
        for first in range(0, 100_000, 10_000):
            events = [
                event
                for n in range(first, first + 10_000)
                for event in readings([n % 20 == 0], asset=f"A{n}")
            ]
            serve.post("/v1/events", json=events).raise_for_status()
        serve.terminate()
        serve = processes.serve("--config", Path(name) / "c.toml")
        floor = seconds(lambda: serve.get("/healthz"))
        for path in ("/", "/?search=A99999", "/metrics"):
            elapsed = seconds(lambda path=path: serve.get(path).raise_for_status())
            show(f"GET {path}", f"{elapsed * 1e3:.0f} ms; {elapsed / floor:.0f} times an empty request")
