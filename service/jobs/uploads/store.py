"""The uploads that are kept just now, and the one task at a time that runs on them."""

import filecmp
import json
import logging
import os
import pickle
import secrets
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import service
from service.config.model import Config
from service.errors import ForewarnError, InputError
from service.events.base import Event
from service.events.parse import parse_json
from service.jobs.loads.loading import Loader
from service.jobs.uploads import outcome
from service.jobs.uploads.choices import Answers
from service.jobs.uploads.outcome import Finding, Outcome, Seen, Task

_log = logging.getLogger(__name__)
_LONGEST_NAME = 50
_ENVIRONMENT = {"PYTHONSAFEPATH": "1", "OPENBLAS_NUM_THREADS": "1"}


@dataclass
class Upload:
    """Files that are read together."""

    id: str
    folder: Path
    files: list[str] = field(default_factory=list)
    answers: Answers = field(default_factory=Answers)
    running: Task | None = None
    tables: dict[str, Seen] = field(default_factory=dict)
    is_read: bool = False
    """Whether `tables` is of these files and answers."""
    findings: dict[Task, list[Finding]] = field(default_factory=dict)
    events_done: int = 0
    used_at: float = field(default_factory=time.monotonic)

    @property
    def arriving(self) -> Path:
        return self.folder / "arriving"

    def path(self, name: str) -> Path:
        return self.folder / "files" / name


class Uploads:
    def __init__(self, config: Config, loader: Loader) -> None:
        self._config, self._loader = config, loader
        self._folder = config.service.data.resolve() / "uploaded-files"
        self._kept: dict[str, Upload] = {}
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._pool = ThreadPoolExecutor(1)
        self._child: subprocess.Popen[bytes] | None = None
        shutil.rmtree(self._folder, ignore_errors=True)

    def get(self, name: str) -> Upload | None:
        if upload := self._kept.get(name):
            upload.used_at = time.monotonic()
        return upload

    def begin(self) -> Upload:
        """An empty one. To make room, the one that has been idle longest goes."""
        with self._lock:
            idle = [each for each in self._kept.values() if not each.running]
            if len(self._kept) >= outcome.MOST_KEPT:
                if not idle:
                    raise ForewarnError(f"{outcome.MOST_KEPT} files are being read already; try again soon")
                self.drop(min(idle, key=lambda each: each.used_at))
            upload = Upload(key := secrets.token_hex(12), self._folder / key)
            upload.path("").mkdir(parents=True)
            self._kept[key] = upload
        return upload

    def reserve(self, upload: Upload) -> None:
        """While a file arrives, until `running` is cleared."""
        with self._lock:
            if upload.running:
                raise InputError("the others are still being read")
            if len(upload.files) >= outcome.MOST_FILES:
                raise InputError(f"at most {outcome.MOST_FILES} files are read together")
            upload.running = "inspect"

    def add(self, upload: Upload, given: str) -> None:
        """The file that has arrived. One that is there already, under any name, would count twice."""
        name = first = _file_name(given)
        for other in upload.files:
            if filecmp.cmp(upload.arriving, upload.path(other), shallow=False):
                raise InputError(f"{name} is here already{f', as {other}' * (other != name)}")
        while upload.path(name).exists():
            stem, dot, ending = first.partition(".")
            name = f"{stem}.{secrets.token_hex(1)}{dot}{ending}"
        upload.arriving.rename(upload.path(name))
        upload.files.append(name)
        upload.is_read = False

    def drop(self, upload: Upload) -> None:
        self._kept.pop(upload.id, None)
        shutil.rmtree(upload.folder, ignore_errors=True)

    def forget_old(self) -> None:
        with self._lock:
            for upload in list(self._kept.values()):
                if not upload.running and time.monotonic() - upload.used_at > outcome.KEPT_SECONDS:
                    self.drop(upload)

    def start(
        self, upload: Upload, task: Task, answers: Answers | None = None, who: str | None = None
    ) -> None:
        """If the `answers` change how the files are read, they are read again first, and earlier findings go."""
        with self._lock:
            if upload.running:
                raise InputError("it is still being read")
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
        shutil.rmtree(self._folder, ignore_errors=True)

    def _run(self, upload: Upload, task: Task, who: str | None) -> None:
        try:
            found = self._read(upload, task)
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
        upload.findings = {task: findings or []} | {k: v for k, v in upload.findings.items() if k != task}
        upload.used_at, upload.running = time.monotonic(), None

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
