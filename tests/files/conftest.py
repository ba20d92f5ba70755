import pytest


@pytest.fixture
def saved(tmp_path):
    def saved(*rows, name="plant.csv"):
        (tmp_path / name).write_text("\n".join(rows) + "\n", "utf-8")
        return tmp_path / name

    return saved
