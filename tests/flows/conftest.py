import hashlib
import math
import os
import pickle
import shutil
from concurrent.futures import Executor, Future
from contextlib import nullcontext
from pathlib import Path

import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings

from flows.server import Purpose, local_server
from tasks.runtime.workers import Workers
from tests import plant
from tests.flows.driver import Site


class Remembering(Executor):
    """Does the work in this process, and the very same call only once: most tests analyse the same plant.

    The tests with real workers show that a call made again does give the same result.
    """

    def __init__(self):
        self.results = {}

    def submit(self, function, /, *arguments):
        call, future = (function, hashlib.sha256(pickle.dumps(arguments)).digest()), Future()
        try:
            if call not in self.results:
                self.results[call] = pickle.dumps(function(*arguments))
            future.set_result(pickle.loads(self.results[call]))
        except Exception as error:
            future.set_exception(error)
        return future


REMEMBERING = Remembering()


@pytest.fixture(scope="session")
def server():
    with local_server(Purpose.ONE_RUN) as started:
        yield started.wait()


@pytest.fixture(scope="session")
def finished(server, tmp_path_factory):
    """The whole plant, loaded from one file in one run. Tests only read it."""
    site = Site(tmp_path_factory.mktemp("finished"), server)
    with pytest.MonkeyPatch.context() as patch, temporary_settings({PREFECT_API_URL: server}):
        _connect(patch, server)
        site.run(plant.write_export(site.extracts / "all.csv"), "--loops", plant.write_loop_list(site.loop_list))
    return site


@pytest.fixture
def site(server, tmp_path, monkeypatch):
    """An empty folder. Commands run in this process, on one shared server, and do their own work."""
    _connect(monkeypatch, server)
    monkeypatch.chdir(tmp_path)
    with temporary_settings({PREFECT_API_URL: server}):
        yield Site(tmp_path, server)


@pytest.fixture
def loaded(site, finished):
    """A copy of the finished workspace."""
    shutil.copytree(finished.workspace, site.workspace)
    return site


def _connect(patch, server):
    patch.setenv("PREFECT_API_URL", server)
    patch.setenv("PYTHONPATH", str(Path(__file__).parents[2]), prepend=os.pathsep)  # workers import tests.flows.faults
    patch.setattr(
        "tasks.runtime.session.local_workers", lambda size, timeout: nullcontext(Workers(REMEMBERING, 1, math.inf))
    )
