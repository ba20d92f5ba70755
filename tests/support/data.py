"""Public data sets and the papers' tables, which are kept outside the repository."""

import csv
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def shared(relative):
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is not here")
    return path


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def table(relative):
    with shared(relative).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


EXCAVATOR_FLAGS = ["--set", "type=failure", "--map", "asset=Asset", "--map", "time=BscStartDate"]
