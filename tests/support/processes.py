"""Running the real command, in this process or as one of its own."""

import contextlib
import io
import itertools
import json
import os
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from unittest import mock

import httpx

from service.cli import main
from tests.support.forks import Fork, can_fork

COMMAND = [sys.executable, "-m", "service"]
_FIRST_PORT = (
    12_000 + 1000 * int(os.environ.get("PYTEST_XDIST_WORKER", f"gw{2 + os.getpid() % 18}")[2:]) % 20_000
)
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + 700))


def free_port():
    """Each is given out once, from below the range that the system draws on, and apart from other test processes."""
    while True:
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port := next(_PORTS))):
            return port


def wait_for(condition, what, timeout=120):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.1)
    return value


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def records(self):
        assert self.code == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


def forewarn(*arguments):
    out, err = io.TextIOWrapper(io.BytesIO(), encoding="utf-8"), io.StringIO()
    code = 0
    with (
        mock.patch.object(sys, "argv", ["forewarn", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    out.flush()
    return Ran(code, out.buffer.getvalue().decode(), err.getvalue())


class Process:
    def __init__(self, command, log, port, env, fork):
        self._log, self.port, self.url = log, port, f"http://127.0.0.1:{port}"
        if fork:
            self.child = Fork(list(map(str, command)), log, os.environ | env)
            return
        with log.open("wb") as file:
            self.child = subprocess.Popen(
                list(map(str, command)), stdout=file, stderr=subprocess.STDOUT, env=os.environ | env
            )

    @property
    def output(self):
        return self._log.read_text()

    def is_ready(self, path="/readyz"):
        assert self.child.poll() is None, f"exited with {self.child.returncode}:\n{self.output}"
        with contextlib.suppress(httpx.TransportError):
            return self.get(path).status_code == 200
        return False

    def ready(self, path="/readyz"):
        wait_for(lambda: self.is_ready(path), f"{self._log.name} to be ready", timeout=240)
        return self

    def request(self, method, path, **options):
        # Not loading the system's certificates for each plain-HTTP request saves most of the time.
        return httpx.request(method, self.url + path, timeout=120, verify=False, **options)

    def get(self, path, **parameters):
        return self.request("GET", path, params=parameters or None)

    def post(self, path, **options):
        return self.request("POST", path, **options)

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        from prometheus_client.parser import text_string_to_metric_families

        families = text_string_to_metric_families(self.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def kill(self):
        self.child.kill()
        self.child.wait()

    def terminate(self):
        self.child.terminate()
        return self.child.wait(timeout=60)


class Processes:
    """Kills what it started on leaving, and prints the logs, which pytest shows for a failure."""

    def __init__(self, folder, measuring=False):
        """When measuring, nothing is printed and nothing is forked."""
        self.folder, self._started, self._measuring = folder, [], measuring

    def run(self, command, port=None, env=None, fork=False):
        log = self.folder / f"process-{len(self._started)}.log"
        self._started.append(Process(command, log, port, env or {}, fork))
        return self._started[-1]

    def start(self, *arguments, env=None, command=COMMAND):
        port = free_port()
        fork = not self._measuring and can_fork(env or {})
        return self.run([*command, *arguments, "--port", port], port, env, fork)

    def serve(self, *arguments, data="data", env=None):
        return self.start("serve", "--data", self.folder / data, *arguments, env=env).ready()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()
            if not self._measuring:
                print(f"--- {process.child.args[1:]}\n{process.output[-4000:]}")
