import os
import uuid

import pytest
from hypothesis import settings

from tests.support.broker import Broker, Cluster
from tests.support.desk import Desk
from tests.support.processes import Processes

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
for variable in [name for name in os.environ if name.startswith("FOREWARN_")]:
    del os.environ[variable]
os.environ["FOREWARN_DAILY_TICK"] = "false"  # Or midnight would age the tests' plants.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that need Kafka share one test process, and so one broker."""
    for item in items:
        parameters = getattr(getattr(item, "callspec", None), "params", {})
        if "broker" in item.fixturenames or any(
            isinstance(v, str) and v == "kafka" for v in parameters.values()
        ):
            item.add_marker(pytest.mark.xdist_group("kafka"))


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    broker = Broker(tmp_path_factory.mktemp("kafka"))
    try:
        broker.start()
        yield broker
    finally:
        broker.stop()


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as processes:
        yield processes


@pytest.fixture
def desk(tmp_path):
    with Desk(tmp_path / "data") as desk:
        yield desk


@pytest.fixture
def cluster(broker, processes):
    """Fresh topics on the shared broker."""
    return Cluster(broker, processes, f"t{uuid.uuid4().hex[:8]}")
