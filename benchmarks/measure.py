"""Timing and printing that the benchmarks share."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of several runs."""
    best = float("inf")
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - began)
    return best


def show(label: str, value: str) -> None:
    print(f"{label:<72}{value}", flush=True)


def databases() -> Iterator[tuple[str, Callable[[], str | None]]]:
    """Each one's name, and what gives the `--database` of an empty one. Both write through to the disk."""
    from tests.support.postgres import PASSWORD, Postgres

    yield "SQLite", lambda: None
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Postgres(Path(folder), "shared_buffers = 128MB").start()) as server,
    ):
        os.environ["FOREWARN_DATABASE_PASSWORD"] = PASSWORD
        yield "PostgreSQL", server.new_database


def run_command(*arguments: object, env: dict[str, str] | None = None) -> tuple[float, float]:
    """Run `forewarn`, and return its seconds and its peak memory in MB."""
    began = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", "service", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        env=os.environ | (env or {}),
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"forewarn {arguments[0]} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024
