"""`analyze` beside the first release: a long wide table, the README's example, and the wait for the compiler."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.measure import run_command, show
from tests.support.data import ROOT
from tests.support.first_release import first_release

MACHINES, SENSORS, SCANS_IN_A_PIECE = 100, 10, 1000
EXAMPLE = ("analyze", ROOT / "examples/work_orders.csv", "--where", "Kind=repair")


def pieces(scans: int, machines: int) -> Iterator[pa.Table]:
    """Every ten minutes. The sensors follow a daily load, and one machine in ten wears in its last fifth."""
    random = np.random.default_rng(0)
    for start in range(0, scans, SCANS_IN_A_PIECE):
        scan = np.arange(start, min(start + SCANS_IN_A_PIECE, scans)).repeat(machines)
        machine = np.arange(scan.size) % machines
        load = 60 + 20 * np.sin(scan * 2 * np.pi / 144 + machine) + random.normal(0, 3, scan.size)
        wear = (machine % 10 == 0) * 25 * np.maximum(scan / scans - 0.8, 0)
        columns = {"asset": np.char.add("M", machine.astype(str)), "load": load.round(2)}
        for n in range(1, SENSORS):
            columns[f"temp{n}"] = (
                40 + 0.2 * load + random.normal(0, 0.5, scan.size) + wear * (n == 1)
            ).round(2)
        yield pa.table({"time": np.datetime64("2025-01-01", "s") + 600 * scan} | columns)


def write(path: Path, scans: int, machines: int = MACHINES) -> Path:
    writer = pyarrow.csv.CSVWriter if path.suffix == ".csv" else pyarrow.parquet.ParquetWriter
    with writer(path, next(pieces(1, machines)).schema) as file:
        for piece in pieces(scans, machines):
            file.write_table(piece)
    return path


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        now = {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(folder / "kernels-now")}
        then = first_release(folder)

        def compare(label: str, *arguments: object, repeats: int = 1) -> tuple[float, float]:
            (ours, memory), (theirs, their_memory) = (
                min(run_command(*arguments, env=env) for _ in range(repeats)) for env in (now, then)
            )
            both = f"{ours:.2f} s, {memory:,.0f} MB; the first release {theirs:.2f} s, {their_memory:,.0f} MB"
            show(label, f"{both}: {theirs / ours:.2f} times as fast")
            return ours, theirs

        compare(
            "A first sensor file, with the compiling",
            "analyze",
            write(folder / "first.csv", 200, 1),
            "--wide",
        )
        compare("The README's example, best of 8", *EXAMPLE, repeats=8)
        for env in (now, then):
            run_command("analyze", write(folder / "warm.csv", 4000, 1), "--wide", env=env)
        ours, theirs = compare(
            "Ten million readings, CSV", "analyze", write(folder / "a.csv", 10**4), "--wide"
        )
        seconds, memory = run_command("analyze", write(folder / "a.parquet", 10**4), env=now)
        show("The same, Parquet", f"{seconds:.2f} s, {memory:,.0f} MB: {theirs / seconds:.2f} times as fast")
        seconds, memory = run_command("analyze", write(folder / "a.csv", 10**5), env=now)
        show(
            "A hundred million, CSV", f"{seconds:.0f} s, {memory:,.0f} MB: {seconds / ours:.1f} times as long"
        )
