import pytest

from tests.tasks.ingest.store import Store


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path)
