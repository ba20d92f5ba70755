from contextlib import closing

import pytest

from service.config.settings import Settings
from service.storage.opening import open_database
from service.storage.postgres import PostgresDatabase


@pytest.fixture
def database(tmp_path, either_database):
    with closing(open_database(Settings(data=tmp_path / "data", database=either_database))) as opened:
        yield opened


@pytest.fixture
def replicas(database_url):
    """Two processes' views of one database."""
    with (
        closing(PostgresDatabase(database_url, True)) as one,
        closing(PostgresDatabase(database_url, True)) as other,
    ):
        yield one, other
