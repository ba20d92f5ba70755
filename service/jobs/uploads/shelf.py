"""Where uploads are kept. Their state is in the database, so that any replica can take the next step."""

import json
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import BaseModel, Field

from service.alarms.model import digest
from service.errors import ForewarnError, InputError
from service.jobs.uploads import outcome
from service.jobs.uploads.choices import Answers
from service.jobs.uploads.outcome import Finding, Seen, Task
from service.storage import leases, uploads
from service.storage.database import Connection, Database, Reader

_FOLDER = "uploaded-files"
_TOUCH_SECONDS = 10.0


class Upload(BaseModel):
    """Files that are read together. `folder` is this replica's, and holds what it has needed of them."""

    id: str
    folder: Path = Field(exclude=True)
    files: list[str] = []
    answers: Answers = Field(default_factory=Answers)
    running: Task | None = None
    tables: dict[str, Seen] = {}
    is_read: bool = False
    """Whether `tables` is of these files and answers."""
    findings: dict[Task, list[Finding]] = {}
    events_done: int = 0
    has_skipped: bool = False

    @property
    def arriving(self) -> Path:
        return self.folder / "arriving"

    def path(self, name: str) -> Path:
        return self.folder / "files" / name

    def end(self, findings: list[Finding]) -> None:
        """The task that is running."""
        if task := self.running:
            self.findings = {task: findings} | {k: v for k, v in self.findings.items() if k != task}
        self.running = None


class Shelf:
    """`busy` are those that this process is at work on."""

    def __init__(self, database: Database, data: Path) -> None:
        self._database, self.busy = database, set[str]()
        self._folder = data.resolve() / _FOLDER
        if database.is_shared:  # Replicas on one machine may have the same data folder.
            living = {digest(name)[:12] for name in leases.alive(database)}
            for left in (each for each in self._folder.glob("*") if each.name not in living):
                shutil.rmtree(left, ignore_errors=True)
            self._folder /= digest(database.replica)[:12]
            return
        self.close()
        for kept in uploads.kept_uploads(database):
            with database.transaction() as connection:
                uploads.delete_upload(connection, kept.id)

    def get(self, name: str) -> Upload | None:
        if (found := self._read(self._database, name)) is None:
            return None
        if (now := time.time()) - found[0].used_at > _TOUCH_SECONDS:
            with self._database.transaction() as connection:
                uploads.note_used(connection, name, now)
        return found[1]

    def begin(self) -> Upload:
        """An empty one. To make room, the one that has been idle longest goes."""
        upload = Upload(id=(name := secrets.token_hex(12)), folder=self._folder / name)
        with self._database.transaction() as connection:
            if len(kept := uploads.kept_uploads(connection)) >= outcome.MOST_KEPT:
                if not (idle := [each for each in kept if not each.runner]):
                    raise ForewarnError(f"{outcome.MOST_KEPT} files are being read already; try again soon")
                self._drop(connection, idle[0].id)
            self._save(connection, upload)
        return upload

    @contextmanager
    def taking(self, name: str, refusal: str) -> Iterator[Upload]:
        """As it now stands, for this process to set `running`. It must then `put_back`."""
        with self._database.transaction() as connection:
            if (found := self._read(connection, name)) is None:
                raise InputError("that file is no longer kept; choose it again")
            if found[0].runner:
                raise InputError(refusal)
            yield found[1]
            self._save(connection, found[1])
            self._database.after_commit(lambda: self.busy.add(name))

    def save(self, upload: Upload) -> None:
        """Unless it has been taken away from this process, which seemed dead. One with no files goes."""
        with self._database.transaction() as connection:
            if (found := uploads.state_of(connection, upload.id)) and found[
                0
            ].runner == self._database.replica:
                if upload.files:
                    self._save(connection, upload)
                else:
                    self._drop(connection, upload.id)
            if not upload.running:
                self.busy.discard(upload.id)

    def put_back(self, upload: Upload) -> None:
        upload.running = None
        try:
            self.save(upload)
        except ForewarnError:
            self.busy.discard(upload.id)  # `tidy` ends its task.
            raise

    def share(self, upload: Upload, path: Path) -> None:
        if self._database.is_shared:
            uploads.share_file(self._database, upload.id, str(path.relative_to(upload.folder)), path)

    def fetch(self, upload: Upload, path: Path) -> Path:
        """Whichever replica wrote it last."""
        if self._database.is_shared:
            path.parent.mkdir(parents=True, exist_ok=True)
            with (partial := upload.folder / secrets.token_hex(8)).open("wb") as file:
                file.writelines(
                    uploads.shared_file(self._database, upload.id, str(path.relative_to(upload.folder)))
                )
            partial.replace(path)
        return path

    def fetch_files(self, upload: Upload) -> None:
        """These never change."""
        upload.path("").mkdir(parents=True, exist_ok=True)
        for path in (path for path in map(upload.path, upload.files) if not path.exists()):
            self.fetch(upload, path)

    def tidy(self) -> None:
        """Drops the old, and ends the tasks that no one is running."""
        folders, kept = list(self._folder.glob("*")), uploads.kept_uploads(self._database)
        for folder in (each for each in folders if each.name not in {upload.id for upload in kept}):
            shutil.rmtree(folder, ignore_errors=True)
        if not self._left(self._database):
            return
        with self._database.transaction() as connection:
            for each in self._left(connection):
                if each.runner and (found := self._read(connection, each.id)) and found[1].files:
                    found[1].end([Finding(title="", error="it was cut short, as by a restart. Try it again")])
                    self._save(connection, found[1])
                else:
                    self._drop(connection, each.id)

    def close(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _left(self, reader: Reader) -> list[uploads.Kept]:
        kept, now = uploads.kept_uploads(reader), time.time()
        others = (
            leases.alive(reader) - {self._database.replica} if kept and self._database.is_shared else set()
        )
        return [
            each
            for each in kept
            if (
                each.runner not in others and each.id not in self.busy
                if each.runner
                else now - each.used_at > outcome.KEPT_SECONDS
            )
        ]

    def _read(self, reader: Reader, name: str) -> tuple[uploads.Kept, Upload] | None:
        if (found := uploads.state_of(reader, name)) is None:
            return None
        return found[0], Upload.model_validate(json.loads(found[1]) | {"folder": self._folder / name})

    def _save(self, connection: Connection, upload: Upload) -> None:
        kept = uploads.Kept(upload.id, time.time(), self._database.replica if upload.running else None)
        uploads.save_upload(connection, kept, json.dumps(upload.model_dump(), default=sorted).encode())

    def _drop(self, connection: Connection, name: str) -> None:
        uploads.delete_upload(connection, name)
        shutil.rmtree(self._folder / name, ignore_errors=True)
