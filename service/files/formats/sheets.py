"""A workbook's sheets, read by calamine in a process of its own.

calamine copies a shared text into each cell, and fills in all between the first cell and the last. When memory runs
out it aborts. What a file will ask for cannot be known without parsing it, so that process is given a limit.
"""

import contextlib
import os
import pickle
import shutil
import subprocess
import sys
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from service.errors import InputError
from service.files.formats.limits import Allowance

_LEAST_MEMORY, _MEMORY_PER_BYTE = 600 << 20, 100
_LEAST_SECONDS, _BYTES_PER_SECOND = 6, 500_000


class Sheet(NamedTuple):
    rows: list[tuple[int, list[Any]]]
    """Those that are not empty, with their numbers. An empty cell is ""."""
    merged: list[tuple[int, int, int]]
    """Of each cell that is merged downward: its first and last row's numbers, and its column's index."""


def titles_in(name: str, file: BinaryIO, allowance: Allowance) -> list[str]:
    with contextlib.closing(_messages(name, file, None, allowance)) as messages:
        return list(next(messages)[1])


def read_sheets(name: str, file: BinaryIO, wanted: Sequence[str], allowance: Allowance) -> dict[str, Sheet]:
    """Every title, but the rows only of those that are `wanted`, if any are."""
    sheets: dict[str, Sheet] = {}
    with contextlib.closing(_messages(name, file, wanted, allowance)) as messages:
        for kind, content in messages:
            if kind == "titles":
                sheets = {title: Sheet([], []) for title in content}
            elif kind == "sheet":
                sheet, place = sheets[content], f"{name}, sheet {content}"
            elif kind == "merged":
                sheet.merged.extend(content)
            elif kind == "size":
                allowance.spend_on_sheet(place, *content)
            else:
                sheet.rows.extend(content)
    return sheets


def _messages(
    name: str, file: BinaryIO, wanted: Sequence[str] | None, allowance: Allowance
) -> Generator[tuple[str, Any], None, None]:
    memory = _LEAST_MEMORY + _MEMORY_PER_BYTE * allowance.stored
    seconds, place = _LEAST_SECONDS + allowance.stored // _BYTES_PER_SECOND, name
    paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
    with subprocess.Popen(
        [sys.executable, "-P", "-S", Path(__file__).with_name("calamine_process.py")],
        # Rust hangs if it writes a backtrace with no memory left.
        env=os.environ | {"PYTHONPATH": paths, "RUST_BACKTRACE": "0"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as child:
        assert child.stdin
        assert child.stdout
        try:
            with contextlib.suppress(BrokenPipeError), child.stdin:
                pickle.dump((wanted and list(wanted), memory, seconds), child.stdin)
                shutil.copyfileobj(file, child.stdin, 1 << 20)
            while (message := pickle.load(child.stdout))[0] != "end":
                if message[0] == "error":
                    raise InputError(f"{place}: not a readable workbook: {message[1]}")
                place = f"{name}, sheet {message[1]}" if message[0] == "sheet" else place
                yield message
        except (EOFError, pickle.UnpicklingError):
            raise InputError(
                f"{place}: it cannot be read within {memory >> 20:,} MB and {seconds:,} seconds, the limits for a"
                " workbook of its size; delete any stray cell far from the table and any very long text, or save"
                " it as CSV"
            ) from None
        finally:
            child.kill()
