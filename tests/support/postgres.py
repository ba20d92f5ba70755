"""A real PostgreSQL server, and a link to it that can be broken."""

import asyncio
import atexit
import fcntl
import os
import shutil
import socket
import struct
import subprocess
import tempfile
import threading
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

import psycopg
import pytest

from tests.support.processes import free_port

USER, PASSWORD = "forewarn", "p@ss/word: 100%"
"""The password would break a URL that it was pasted into."""
_ACCOUNT = {"user": "postgres", "group": "postgres", "extra_groups": []} if os.geteuid() == 0 else {}
"""The server refuses to run as root."""


@cache
def _programs():
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3]))
    if not (initdb := debian[-1] if debian else shutil.which("initdb")):
        pytest.skip("PostgreSQL is not installed (Debian: apt-get install postgresql)")
    return Path(initdb).resolve().parent


def _run(program, *arguments):
    command = [_programs() / program, *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd="/", **_ACCOUNT)


def _as_superuser(port, statement):
    with psycopg.connect(
        host="127.0.0.1", port=port, user="postgres", password=PASSWORD, autocommit=True
    ) as connection:
        connection.execute(statement)


def _new_database(port):
    name = f"t{uuid.uuid4().hex[:8]}"
    _as_superuser(port, f"CREATE DATABASE {name} OWNER {USER}")
    return f"postgresql://{USER}@127.0.0.1:{port}/{name}"


def _remove(home):
    _run("pg_ctl", "stop", "-D", home / "data", "-m", "immediate")
    shutil.rmtree(home, ignore_errors=True)


class Postgres:
    """`folder / "postgres"` is a link to its data and log, because the server's account may not enter `folder`."""

    def __init__(self, folder, settings=""):
        self.folder, self.port, self._settings, self._home = folder, free_port(), settings, None

    def start(self):
        if is_new := self._home is None:
            self._create()
        log = self._home / "server.log"
        started = _run("pg_ctl", "start", "-D", self._home / "data", "-l", log, "-t", "120")
        assert started.returncode == 0, started.stderr + log.read_text()
        if is_new:
            _as_superuser(self.port, f"CREATE ROLE {USER} LOGIN PASSWORD '{PASSWORD}'")
        return self

    def _create(self):
        _programs()
        self._home = home = Path(tempfile.mkdtemp(prefix="forewarn-postgres-"))
        atexit.register(self.close)
        (self.folder / "postgres").symlink_to(home)
        (home / "password").write_text(PASSWORD)
        if _ACCOUNT:
            for path in (home, home / "password"):
                shutil.chown(path, "postgres", "postgres")
        flags = ["-D", home / "data", "-U", "postgres", "--pwfile", home / "password"]
        flags += ["--auth=scram-sha-256", "--encoding=UTF8", "--no-sync"]
        # Most servers do not sort text by its bytes. ICU sorts as they do, on a machine that has no such locale.
        for locale in ("en_US.UTF-8", "C --locale-provider=icu --icu-locale=en-US", "C"):
            if (created := _run("initdb", *flags, "--locale", *locale.split())).returncode == 0:
                break
        assert created.returncode == 0, created.stderr
        with (home / "data" / "postgresql.conf").open("a") as file:
            file.write(f"listen_addresses = '127.0.0.1'\nport = {self.port}\nunix_socket_directories = ''\n")
            file.write(f"shared_buffers = 64MB\n{self._settings}\n")

    def stop(self, mode="fast"):
        """After "immediate", the next start recovers as from a crash."""
        stopped = _run("pg_ctl", "stop", "-D", self._home / "data", "-m", mode)
        assert stopped.returncode == 0, stopped.stderr

    def close(self):
        """Stop it if it runs, and delete its data."""
        if self._home:
            _remove(self._home)

    def new_database(self):
        return _new_database(self.port)


class SharedPostgres:
    """One for all the test processes. The first that needs it starts it, and the end of the session stops it."""

    def __init__(self, folder):
        with (folder / "postgres.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (folder / "postgres.port").exists():
                server = Postgres(folder, "fsync = off\nmax_connections = 300").start()
                atexit.unregister(server.close)
                (folder / "postgres.port").write_text(str(server.port))
        self.folder, self.port = folder, int((folder / "postgres.port").read_text())

    def new_database(self):
        return _new_database(self.port)

    def drop(self, url):
        _as_superuser(self.port, f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")

    @staticmethod
    def stop(folder):
        if (folder / "postgres").exists():
            _remove((folder / "postgres").resolve())


class Link:
    """Relays its own `port` to the one that it is given."""

    def __init__(self, port):
        self._far_port, self.port = port, free_port()
        self._server, self._ends, self._flowing = None, set(), asyncio.Event()
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self.mend()

    def through(self, url):
        return url.replace(f":{self._far_port}/", f":{self.port}/")

    def cut(self):
        """Reset every connection, and refuse new ones."""
        self._do(self._cut())

    def drop(self):
        """Hold all bytes in silence. Neither end hears that the other has closed."""
        self._do(self._drop())

    def mend(self):
        """What was held now arrives."""
        self._do(self._mend())

    def close(self):
        self.cut()
        self._loop.call_soon_threadsafe(self._loop.stop)

    def _do(self, change):
        asyncio.run_coroutine_threadsafe(change, self._loop).result(30)

    async def _cut(self):
        if self._server:
            self._server.close()
        self._server = None
        for end in self._ends:
            with suppress(OSError):
                linger = struct.pack("ii", 1, 0)
                end.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
            end.transport.abort()
        self._flowing.set()
        if relays := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(relays, timeout=5)

    async def _drop(self):
        self._flowing.clear()

    async def _mend(self):
        self._server = self._server or await asyncio.start_server(self._relay, "127.0.0.1", self.port)
        self._flowing.set()

    async def _relay(self, from_near, near):
        ends = {near}
        self._ends |= ends
        with suppress(OSError):
            await self._flowing.wait()
            from_far, far = await asyncio.open_connection("127.0.0.1", self._far_port)
            ends.add(far)
            self._ends |= ends
            if self._server:
                await asyncio.gather(self._copy(from_near, far), self._copy(from_far, near))
        for end in ends:
            end.close()
        self._ends -= ends

    async def _copy(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                await self._flowing.wait()
                writer.write(data)
                await writer.drain()
        await self._flowing.wait()
        writer.close()
