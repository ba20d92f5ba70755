import pytest

from tests.support.managed import managed_cluster


@pytest.fixture(scope="session")
def secured(tmp_path_factory):
    with managed_cluster(tmp_path_factory.mktemp("secured")) as cluster:
        yield cluster
