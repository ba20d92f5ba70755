"""The process that reads one uploaded file, in that file's folder. Its task comes pickled on standard input."""

import itertools
import json
import pickle
import re
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from service.config.model import Config
from service.errors import AmbiguousError, ForewarnError, InputError, WarrantyTableError
from service.files.layout import Layout, flag
from service.files.table import Table
from service.library.inspection import inspect
from service.library.reading import Options, layout_of, read_files
from service.library.results import Result
from service.web.uploads import outcome
from service.web.uploads.choices import Choices
from service.web.uploads.outcome import Outcome, Task

_ROWS, _COLUMNS, _LETTERS, _SERIES, _NOTES = 6, 200, 60, 12, 30
_OUT = Path("..")
_FLAG = re.compile(r"""--(?:where|map|set|recode) (?:(?:'[^']*'|"'")+|[\w@%+=:,./-]*[\w%])""")


def run(task: Task, file: Path, choices: Choices, config: Config) -> Outcome:
    found = Outcome()
    try:
        skipped = _OUT / outcome.SKIPPED if choices.skip_bad else None
        with layout_of(Options(**choices.options(), skip_bad=skipped), lambda _: None) as layout:
            try:
                if task == "inspect":
                    _inspect(file, layout, found)
                elif task == "analyze":
                    _analyze(file, layout, config, found)
                else:
                    _write_events(file, layout, found)
            finally:
                taken = next(iter(layout.taken.values()), {})
                found.columns = {name: taken.get(name, "") for name in found.columns}
                found.doubts = layout.doubts[:_NOTES]
                found.remedies = {text: _flags_in(text) for text in found.doubts}
                found.notes = [note for note in layout.notes if note not in layout.doubts][:_NOTES]
    except AmbiguousError as error:
        found.error = str(error)
        found.choices = {
            text: " ".join(flag(*each) for each in flags) for text, flags in error.choices.items()
        }
    except ForewarnError as error:
        found.error = str(error)
    except MemoryError:
        found.error = (
            f"reading it needs more than the limit of {outcome.MOST_MEMORY_BYTES >> 30} GB of memory"
        )
    return found


def _flags_in(doubt: str) -> list[str]:
    """Those that it suggests and that can be used as they stand."""
    return [each for each in _FLAG.findall(doubt) if not re.search(r"\b(COLUMN|NAME|WORD)\b", each)]


def _inspect(file: Path, layout: Layout, found: Outcome) -> None:
    with suppress(InputError):  # Reading it for real gives the same error, or a better one.
        table = Table(file, replace(layout.quiet(), skip=None), lambda _: None)
        rows = [row.cells for row in itertools.islice(table.source.rows(), _ROWS)]
        names = list(dict.fromkeys(name for row in rows for name in row))[:_COLUMNS]
        found.columns = dict.fromkeys(names, "")
        found.rows = [[_cell(row.get(name)) for name in names] for row in rows]
    inspection = inspect([file], layout)
    found.lines, found.events = inspection.lines(), inspection.events.total()
    found.series = [
        (k.subject, k.sensor, text) for k, text in itertools.islice(inspection._counts().items(), _SERIES)
    ]
    found.can_load = not inspection._is_for_warranty
    found.names_all_columns = not inspection.events.keys() & {"claim", "shipment", "vintage"}
    if inspection._is_for_warranty:  # Its first doubt gives the command that Analyse runs.
        layout.notes.remove(layout.doubts.pop(0))
        found.lines.append("It is analysed as warranty records, and holds no history to load.")


def _cell(value: object) -> str:
    return "" if value is None else str(value)[:_LETTERS]


def _analyze(file: Path, layout: Layout, config: Config, found: Outcome) -> None:
    from service.library.analysis import analyze
    from service.library.warranty.ranking import rank

    result: Result
    try:
        result = analyze([file], layout, config, None)
    except WarrantyTableError:
        result = rank([file], layout, config, None, None)
    # The plant's rules are mostly for other machines than this file's.
    result.doubts = [text for text in result.doubts if " matches the rule " not in text]
    result.write_report(_OUT / outcome.REPORT)
    found.lines = result.lines()


def _write_events(file: Path, layout: Layout, found: Outcome) -> None:
    layout.constants["backfill"] = "true"
    history = read_files([file], layout)
    if len(history) > outcome.MOST_EVENTS_LOADED:
        raise InputError(
            f"it holds {len(history):,} events, and the limit here is {outcome.MOST_EVENTS_LOADED:,};"
            " load it with forewarn send --backfill"
        )
    with (_OUT / outcome.EVENTS).open("wb") as events:
        events.writelines(item.event.to_json() + b"\n" for item in history)
    found.events = len(history)


def _hold_to_limits() -> None:
    if sys.platform != "win32":
        import resource

        for kind, most in (
            (resource.RLIMIT_DATA, outcome.MOST_MEMORY_BYTES),
            (resource.RLIMIT_FSIZE, outcome.MOST_MEMORY_BYTES),
            (resource.RLIMIT_CPU, 2 * outcome.LONGEST_SECONDS),  # In case `serve` is killed meanwhile.
            (resource.RLIMIT_CORE, 0),
        ):
            with suppress(ValueError, OSError):  # A lower limit is already in force.
                resource.setrlimit(kind, (most, most))


if __name__ == "__main__":
    _hold_to_limits()
    answer = run(*pickle.load(sys.stdin.buffer)).model_dump()
    (_OUT / outcome.OUTCOME).write_text(json.dumps(answer))
