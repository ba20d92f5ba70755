"""`--skip-bad`: the rows that were left out, with their reasons, as a spreadsheet."""

import csv
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from service.errors import InputError

_HEADER = ("file", "line", "reason", "row")


def as_text(cell: str) -> str:
    """So that no spreadsheet runs it as a formula."""
    return f"'{cell}" if cell.lstrip()[:1] in ("=", "+", "-", "@") or cell[:1] in ("\t", "\r") else cell


@contextmanager
def skipped_rows(
    path: Path, say: Callable[[str], None]
) -> Iterator[Callable[[str, int, str, dict[str, object]], None]]:
    try:
        if (
            path.is_file()
            and path.stat().st_size
            and ",".join(_HEADER).encode() not in path.read_bytes()[:40]
        ):
            raise InputError(f"--skip-bad {path}: that file holds something else; name a new one")
        file = path.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    writer, count, first = csv.writer(file), 0, ""

    def skip(name: str, line: int, reason: str, cells: dict[str, object]) -> None:
        nonlocal count, first
        count, first = count + 1, first or f"{name}, line {line}: {reason}"
        writer.writerow(
            (as_text(name), line, as_text(reason), json.dumps(cells, default=str, ensure_ascii=False))
        )

    with file:
        writer.writerow(_HEADER)
        try:
            yield skip
        finally:
            if count:
                listed = (
                    f"the first is {first} (--skip-bad FILE lists all)"
                    if path == Path(os.devnull)
                    else f"see {path}"
                )
                say(f"Skipped {count:,} bad row{'s' * (count > 1)}; {listed}.")
