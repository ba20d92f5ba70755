"""The uploads that are kept just now, and the one task at a time that runs on them."""

import itertools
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
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import service
from service.alarms.wording import counted
from service.config.model import Config
from service.engine.submitted import Submitted
from service.errors import ForewarnError, InputError
from service.events.base import Event
from service.events.parse import parse_json
from service.monitors.base import UNUSED
from service.monitors.base import Outcome as Fate
from service.web.uploads import outcome
from service.web.uploads.choices import Choices
from service.web.uploads.outcome import Outcome, Task

_log = logging.getLogger(__name__)
_BATCH, _LONGEST_NAME = 5000, 50
_ENVIRONMENT = {"PYTHONSAFEPATH": "1", "OPENBLAS_NUM_THREADS": "1"}


@dataclass
class Upload:
    id: str
    name: str
    folder: Path
    choices: Choices = field(default_factory=Choices)
    running: Task | None = None
    outcomes: dict[Task, Outcome] = field(default_factory=dict)
    loaded: int = 0
    """Events that have been stored. Once some are, it cannot be loaded again."""
    used_at: float = field(default_factory=time.monotonic)

    @property
    def path(self) -> Path:
        return self.folder / "file" / self.name


class Uploads:
    def __init__(self, config: Config, submit: Callable[[Sequence[Event]], Submitted]) -> None:
        self._config, self._submit = config, submit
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

    def begin(self, name: str) -> Upload:
        """An empty one. To make room, the one that has been idle longest goes."""
        with self._lock:
            idle = [each for each in self._kept.values() if not each.running]
            if len(self._kept) >= outcome.MOST_KEPT:
                if not idle:
                    raise ForewarnError(f"{outcome.MOST_KEPT} files are being read already; try again soon")
                self.drop(min(idle, key=lambda each: each.used_at))
            upload = Upload(
                key := secrets.token_hex(12), _file_name(name), self._folder / key, running="inspect"
            )
            upload.path.parent.mkdir(parents=True)
            self._kept[key] = upload
        return upload

    def drop(self, upload: Upload) -> None:
        self._kept.pop(upload.id, None)
        shutil.rmtree(upload.folder, ignore_errors=True)

    def forget_old(self) -> None:
        with self._lock:
            for upload in list(self._kept.values()):
                if not upload.running and time.monotonic() - upload.used_at > outcome.KEPT_SECONDS:
                    self.drop(upload)

    def start(self, upload: Upload, task: Task, choices: Choices | None = None) -> None:
        """New `choices` make what was found under the old ones void."""
        with self._lock:
            if upload.running and upload.outcomes:
                raise InputError("it is still being read")
            if upload.loaded and task != "analyze":
                raise InputError("it has been loaded already")
            if choices is not None:
                upload.choices, upload.outcomes = (
                    choices,
                    {"inspect": upload.outcomes.get("inspect", Outcome())},
                )
            upload.running = task
        self._pool.submit(self._run, upload, task)

    def close(self) -> None:
        self._closed.set()
        if child := self._child:
            child.kill()
        self._pool.shutdown(cancel_futures=True)
        shutil.rmtree(self._folder, ignore_errors=True)

    def _run(self, upload: Upload, task: Task) -> None:
        try:
            found = self._read(upload, task)
            if task == "load" and not found.error:
                found.lines = self._load(upload)
        except ForewarnError as error:
            found = Outcome(
                error=f"{error}{f' ({upload.loaded:,} events were loaded before)' * bool(upload.loaded)}"
            )
        except Exception:
            _log.exception("An uploaded file could not be read")
            found = Outcome(error="it could not be read; the log of forewarn serve says why")
        upload.outcomes[task], upload.used_at, upload.running = found, time.monotonic(), None

    def _read(self, upload: Upload, task: Task) -> Outcome:
        """PYTHONSAFEPATH keeps the file's folder off the import path, where one named like a module would be run."""
        answer, root = upload.folder / outcome.OUTCOME, str(Path(service.__file__).parents[1])
        answer.unlink(missing_ok=True)
        self._child = child = subprocess.Popen(
            [sys.executable, "-m", "service.web.uploads.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            cwd=upload.path.parent,
            env=os.environ | _ENVIRONMENT | {"TMPDIR": str(upload.folder), "PYTHONPATH": root},
        )
        try:
            question = pickle.dumps((task, Path(upload.name), upload.choices, self._config))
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

    def _load(self, upload: Upload) -> list[str]:
        refusals, unused = list[str](), Counter[Fate]()
        with (upload.folder / outcome.EVENTS).open("rb") as lines:
            while (
                batch := list(map(parse_json, itertools.islice(lines, _BATCH)))
            ) and not self._closed.is_set():
                submitted = self._submit(batch)
                upload.loaded += len(batch)
                refusals += submitted.refused.values()
                unused += submitted.unused or Counter()
        (upload.folder / outcome.EVENTS).unlink()
        told = [f"Loaded {counted(upload.loaded, 'event')} as history."]
        told += [f"Not used: {count:,} ({UNUSED[fate]})." for fate, count in unused.most_common()]
        return told + [
            f"{counted(len(refusals), 'event')} went to dead letters. The first: {text}"
            for text in refusals[:1]
        ]


def _file_name(given: str) -> str:
    """Its stem may name the asset, so as much is kept as is safe in a folder."""
    name = "".join(
        c for c in given.replace("\\", "/").rpartition("/")[2] if c.isprintable() and c not in ':*?"<>|'
    )
    return name[-_LONGEST_NAME:].strip(" .-") or "upload"
