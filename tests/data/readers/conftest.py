import duckdb
import pytest

from tests.data.readers.record import Reader


@pytest.fixture(scope="session")
def connection():
    with duckdb.connect(config={"threads": 1}) as opened:
        yield opened


@pytest.fixture
def read(connection, tmp_path):
    return Reader(connection, tmp_path)


@pytest.fixture
def in_place(monkeypatch):
    """Treat every file as a large one."""
    monkeypatch.setattr("data.readers.layout.relation.DIRECT_BYTES", 0)
