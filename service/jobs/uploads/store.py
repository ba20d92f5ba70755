"""Taking uploaded files, and running one task at a time on them."""

import filecmp
import json
import logging
import os
import pickle
import secrets
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import service
from service.config.model import Config
from service.errors import ForewarnError, InputError
from service.events.base import Event
from service.events.parse import parse_json
from service.jobs.loads.loading import Loader
from service.jobs.uploads import outcome
from service.jobs.uploads.choices import Answers
from service.jobs.uploads.outcome import Finding, Outcome, Task
from service.jobs.uploads.shelf import Shelf, Upload
from service.storage.database import Database, StorageError

_log = logging.getLogger(__name__)
_LONGEST_NAME, _PROGRESS_EVERY = 50, 10_000
_ENVIRONMENT = {"PYTHONSAFEPATH": "1", "OPENBLAS_NUM_THREADS": "1"}


class Uploads:
    def __init__(self, config: Config, database: Database, loader: Loader) -> None:
        self._config, self._loader = config, loader
        self.shelf, self._closed = Shelf(database, config.service.data), threading.Event()
        self._pool = ThreadPoolExecutor(1)
        self._child: subprocess.Popen[bytes] | None = None

    def reserve(self, name: str | None) -> Upload:
        """That one or a new one, while a file arrives, until it is put back on the shelf."""
        with self.shelf.taking(name or self.shelf.begin().id, "the others are still being read") as upload:
            if len(upload.files) >= outcome.MOST_FILES:
                raise InputError(f"at most {outcome.MOST_FILES} files are read together")
            upload.running = "inspect"
        return upload

    def add(self, upload: Upload, given: str) -> None:
        """The file that has arrived. One that is there already, under any name, would count twice."""
        self.shelf.fetch_files(upload)
        name = first = _file_name(given)
        for other in upload.files:
            if filecmp.cmp(upload.arriving, upload.path(other), shallow=False):
                raise InputError(f"{name} is here already{f', as {other}' * (other != name)}")
        while upload.path(name).exists():
            stem, dot, ending = first.partition(".")
            name = f"{stem}.{secrets.token_hex(1)}{dot}{ending}"
        upload.arriving.rename(upload.path(name))
        self.shelf.share(upload, upload.path(name))
        upload.files.append(name)
        upload.is_read = False

    def start(self, name: str, task: Task, answers: Answers | None = None, who: str | None = None) -> None:
        """If the `answers` change how the files are read, they are read again first, and earlier findings go."""
        with self.shelf.taking(name, "it is still being read") as upload:
            answers = answers.after(upload.answers) if answers else upload.answers
            upload.is_read = upload.is_read and answers.reads_as(upload.answers) and task != "inspect"
            kept = {k: v for k, v in upload.findings.items() if not any(each.error for each in v)}
            upload.findings = kept if upload.is_read else {}
            upload.answers, upload.running, upload.events_done = answers, task, 0
        self._pool.submit(self._run, upload, task, who)

    def close(self) -> None:
        self._closed.set()
        if child := self._child:
            child.kill()
        self._pool.shutdown(cancel_futures=True)
        self.shelf.close()

    def _run(self, upload: Upload, task: Task, who: str | None) -> None:
        try:
            self.shelf.fetch_files(upload)
            found = self._read(upload, task)
            self._share_results(upload, task, found)
            if found.tables:
                upload.tables, upload.is_read = found.tables, True
            findings = [self._load(upload, who)] if found.events else found.findings
        except ForewarnError as error:
            findings = [Finding(title="", error=str(error))]
        except Exception:
            _log.exception("An uploaded file could not be read")
            findings = [Finding(title="", error="it could not be read; the log of forewarn serve says why")]
        if findings is None and task != "inspect":
            findings = [Finding(title="", error="nothing was done. First put right what is marked below")]
        upload.end(findings or [])
        with suppress(StorageError):
            self.shelf.put_back(upload)

    def _share_results(self, upload: Upload, task: Task, found: Outcome) -> None:
        reports = [
            upload.folder / outcome.report_file(task, number) for number in range(len(found.findings or ()))
        ]
        skipped = [upload.folder / outcome.SKIPPED] * bool(found.tables)
        for path in filter(Path.exists, reports + skipped):
            self.shelf.share(upload, path)
        upload.has_skipped = skipped[0].exists() if skipped else upload.has_skipped

    def _read(self, upload: Upload, task: Task) -> Outcome:
        """PYTHONSAFEPATH keeps the file's folder off the import path, where one named like a module would be run."""
        answer, root = upload.folder / outcome.OUTCOME, str(Path(service.__file__).parents[1])
        answer.unlink(missing_ok=True)
        self._child = child = subprocess.Popen(
            [sys.executable, "-m", "service.jobs.uploads.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            cwd=upload.path(""),
            env=os.environ | _ENVIRONMENT | {"TMPDIR": str(upload.folder), "PYTHONPATH": root},
        )
        try:
            known = upload.tables if upload.is_read else {}
            question = pickle.dumps((task, upload.files, upload.answers, known, self._config))
            child.communicate(question, timeout=0 if self._closed.is_set() else outcome.LONGEST_SECONDS)
        except subprocess.TimeoutExpired:
            child.kill()
            child.communicate()
            raise InputError(
                f"reading it took longer than the limit of {outcome.LONGEST_SECONDS // 60} minutes"
            ) from None
        if child.returncode:
            raise InputError(
                f"it could not be read within the limit of {outcome.MOST_MEMORY_BYTES >> 30} GB, or is damaged"
            )
        return Outcome.model_validate(json.loads(answer.read_text()))

    def _load(self, upload: Upload, who: str | None) -> Finding:
        def events(lines: Iterable[bytes]) -> Iterator[Event]:
            for upload.events_done, line in enumerate(lines):
                if self._closed.is_set():
                    raise ForewarnError("Forewarn was stopped")
                if upload.events_done % _PROGRESS_EVERY == _PROGRESS_EVERY - 1:
                    self.shelf.save(upload)
                yield parse_json(line)

        names = [table.name for table in outcome.in_use(upload.tables)]
        with (upload.folder / outcome.EVENTS).open("rb") as lines:
            told, doubts = self._loader.load(names, who, events(lines))
        (upload.folder / outcome.EVENTS).unlink()
        return Finding(title="Loaded", lines=told, doubts=doubts)


def _file_name(given: str) -> str:
    """Its stem may name the asset, so as much is kept as is safe in a folder."""
    name = "".join(
        c for c in given.replace("\\", "/").rpartition("/")[2] if c.isprintable() and c not in ':*?"<>|'
    )
    return name[-_LONGEST_NAME:].strip(" .-") or "upload"
