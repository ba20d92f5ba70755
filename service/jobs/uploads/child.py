"""The process that reads uploaded files, in their folder. Its task comes pickled on standard input."""

import json
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from service.config.model import Config
from service.errors import ForewarnError, InputError
from service.events.row_ids import RowIds
from service.files.history import History
from service.files.layout import Layout
from service.files.located import Located
from service.files.warranty_files import read_warranty
from service.jobs.uploads import outcome
from service.jobs.uploads.choices import Answers
from service.jobs.uploads.outcome import Finding, Outcome, Seen, Task
from service.jobs.uploads.tables import OF_WARRANTY, Part, inspect_parts, parts_of
from service.library.reading import Options, layout_of, read_files
from service.library.results import Result

_OUT = Path("..")
_MOST_DOUBTS = 10
_Job = Callable[[Layout], Result]


def run(
    task: Task, files: Sequence[str], answers: Answers, known: dict[str, Seen], config: Config
) -> Outcome:
    """`known` is how the tables were read under these answers, if they have been."""
    found, skipped = Outcome(), _OUT / outcome.SKIPPED if answers.skip_bad else None
    try:
        parts = parts_of(files, answers)
        if not known:
            with layout_of(Options(skip_bad=skipped), lambda _: None) as layout:
                known = found.tables = inspect_parts(parts, layout)
        if task in outcome.possible_tasks(known):
            for part in parts:
                part.role = known[part.key].role
            used = [part for part in parts if part.role != "unused"]
            fresh = partial(
                Layout,
                finds_planned="if priced",
                skips_repeats=task != "load",
                skip=(lambda *_: None) if skipped else None,
            )
            if task == "load":
                found.events, found.findings = _write_events(used, fresh(constants={"backfill": "true"})), []
            else:
                told = {doubt for table in known.values() for doubt in table.doubts}
                logs = [part for part in used if outcome.has_orders(known[part.key])]
                is_decision = task in ("maintenance", "life")
                jobs = enumerate(
                    _decisions(task, used, logs, answers, config)
                    if is_decision
                    else _jobs(task, used, answers, config)
                )
                found.findings = [_report(task, number, *job, fresh(), told) for number, job in jobs]
    except ForewarnError as error:
        found.findings = [Finding(title="", error=str(error))]
    except MemoryError:
        problem = f"reading it needs more than the limit of {outcome.MOST_MEMORY_BYTES >> 30} GB of memory"
        found.findings = [Finding(title="", error=problem)]
    return found


def _jobs(task: Task, parts: list[Part], answers: Answers, config: Config) -> Iterator[tuple[str, _Job]]:
    from service.backtest.terms import Question
    from service.library import analysis, backtest, fleet
    from service.library.warranty.ranking import rank

    warranty = [part for part in parts if part.role in OF_WARRANTY]
    events = [part for part in parts if part.role not in (*OF_WARRANTY, "fleet", "life")]

    def on(own: list[Part], job: Callable[..., Result], *more: object) -> _Job:
        return lambda layout: job([part.stated(layout) for part in own], layout, config, *more)

    def forecast(part: Part, layout: Layout) -> Result:
        question = fleet.Question.parse(answers.horizon, answers.target, answers.confidence)
        return fleet.forecast_fleet(part.stated(layout), layout, config, question)

    if task == "backtest":
        yield (
            "Backtest",
            on(events, backtest.backtest, Question.parse(answers.window, answers.notice, "", "")),
        )
        return
    if events:
        yield "Analysis", on(events, analysis.analyze, None)
    yield from _decisions("life", parts, [], answers, config)
    if warranty:
        yield "Warranty", on(warranty, rank, None, None)
    yield from (("Fleet forecast", partial(forecast, part)) for part in parts if part.role == "fleet")


def _decisions(
    task: Task, parts: list[Part], logs: list[Part], answers: Answers, config: Config
) -> Iterator[tuple[str, _Job]]:
    from service.library.life import life
    from service.library.maintenance import for_orders, maintenance
    from service.maintenance import review
    from service.parts import card

    def on(own: list[Part], job: Callable[..., Result], question: object) -> _Job:
        return lambda layout: job([part.stated(for_orders(layout)) for part in own], layout, config, question)

    if task == "maintenance":
        yield "Maintenance", on(logs, maintenance, review.Question.parse(answers.price))
        return
    names = {"planned_cost", "failure_cost", "lead_time", "service_level", "shape"}
    for own in filter(None, ([part for part in parts if part.role == "life"], logs)):
        yield "Life", on(own, life, card.Question.parse(**answers.model_dump(include=names)))


def _report(task: Task, number: int, title: str, job: _Job, layout: Layout, told: set[str]) -> Finding:
    try:
        result = job(layout)
    except ForewarnError as error:
        return Finding(title=title, error=str(error).removeprefix("--"))
    # The plant's rules are mostly for other machines than these files'.
    result.doubts = [text for text in result.doubts if " matches the rule " not in text]
    result.write_report(_OUT / outcome.report_file(task, number))
    doubts = [text for text in result.doubts if not text.endswith(tuple(told))]
    return Finding(title=title, lines=result.lines(), doubts=doubts[:_MOST_DOUBTS])


def _write_events(parts: list[Part], layout: Layout) -> int:
    joined = [part.stated(layout) for part in parts if part.role in ("sales", "claims")]
    others = [part.stated(layout) for part in parts if part.role not in ("sales", "claims")]
    history = read_files(others, layout) if others else History()
    if joined:
        history.add(
            item for item in read_warranty(joined, layout, lambda _: None) if isinstance(item, Located)
        )
    if len(history) > outcome.MOST_EVENTS_LOADED:
        raise InputError(
            f"it holds {len(history):,} events, and the limit here is {outcome.MOST_EVENTS_LOADED:,};"
            " load it with forewarn send --backfill"
        )
    ids = RowIds()
    with (_OUT / outcome.EVENTS).open("wb") as events:
        events.writelines(ids.named(item.event, item.file).to_json() + b"\n" for item in history)
    return len(history)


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
    (_OUT / outcome.OUTCOME).write_text(json.dumps(answer, default=sorted))
