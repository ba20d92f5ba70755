import gc
import os
import shutil
import statistics
import tempfile
import uuid
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.broker import Cluster, SharedBroker
from tests.support.desk import Desk
from tests.support.postgres import PASSWORD, SharedPostgres
from tests.support.processes import Processes

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
for variable in [name for name in os.environ if name.startswith("FOREWARN_")]:
    del os.environ[variable]
os.environ["FOREWARN_DAILY_TICK"] = "false"  # Or midnight would age the tests' plants.
# A broker that lives for minutes never repays the optimising compiler.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
_BROKER_FOLDER = "TESTS_BROKER_FOLDER"


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        folder = Path(tempfile.mkdtemp(prefix="forewarn-broker-"))
        os.environ[_BROKER_FOLDER] = str(folder)
        config.add_cleanup(partial(shutil.rmtree, folder, ignore_errors=True))
        config.add_cleanup(partial(SharedBroker.stop, folder))
        config.add_cleanup(partial(SharedPostgres.stop, folder))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a module's servers or data run in one test process, so that those are made once."""
    for item in items:
        fixtures = getattr(item, "_fixtureinfo", None)
        scopes = {each[-1].scope for each in fixtures.name2fixturedefs.values()} if fixtures else ()
        if "module" in scopes and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


def pytest_terminal_summary(terminalreporter):
    """What the fault rig has been through, in the tests that passed."""
    totals, waits = defaultdict(Counter), defaultdict(list)
    for report in terminalreporter.stats.get("passed", []):
        properties = dict(report.user_properties)
        for name in properties.keys() & {"faults", "compared"}:
            totals[name].update(properties[name])
        for fault, seconds in properties.get("seconds", {}).items():
            waits[fault] += seconds
    if totals:
        terminalreporter.write_line(
            f"Fault rig: {totals['faults'].total():,} faults: {dict(totals['faults'])}"
        )
        terminalreporter.write_line(f"Compared: {dict(totals['compared'])}")
    for fault, seconds in sorted(waits.items()):
        figures = f"median {statistics.median(seconds):.1f} s, worst {max(seconds):.1f} s, of {len(seconds)}"
        terminalreporter.write_line(f"From {fault} to a critical delivered: {figures}")


def pytest_collection_finish():
    """As the command does. The collector would otherwise keep walking all that the tests import."""
    gc.freeze()
    gc.set_threshold(200_000, 50, 100)


@pytest.fixture(scope="session")
def broker():
    return SharedBroker(Path(os.environ[_BROKER_FOLDER]))


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as processes:
        yield processes


@pytest.fixture(scope="session")
def postgres():
    return SharedPostgres(Path(os.environ[_BROKER_FOLDER]))


@pytest.fixture
def database_url(postgres, monkeypatch):
    """Of an empty database."""
    monkeypatch.setenv("FOREWARN_DATABASE_PASSWORD", PASSWORD)
    yield (url := postgres.new_database())
    postgres.drop(url)


@pytest.fixture(params=["sqlite", "postgresql"])
def either_database(request):
    """What `--database` would be."""
    return request.getfixturevalue("database_url") if request.param == "postgresql" else None


@pytest.fixture
def desk(tmp_path, either_database):
    """Every test that uses it runs on both databases."""
    with Desk(tmp_path / "data", either_database) as desk:
        yield desk


@pytest.fixture
def cluster(broker, processes):
    """Fresh topics on the shared broker."""
    return Cluster(broker, processes, f"t{uuid.uuid4().hex[:8]}")
