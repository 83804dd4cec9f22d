import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest
from distributed import Client

from tests import plant
from tests.flows import faults
from tests.flows.driver import until


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"tcp://127.0.0.1:{listener.getsockname()[1]}"


@pytest.fixture
def cluster(site, monkeypatch):
    """A real scheduler and two worker processes on loopback. Nothing restarts a worker that dies."""
    monkeypatch.setenv("DEATH_NOTE", str(site.folder / "died"))
    address, local = free_address(), ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-P", "-m", "distributed.cli." + arguments[0], *arguments[1:], *local]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("dask_scheduler", "--port", address.rsplit(":")[-1])
        workers = [start("dask_worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


def test_a_cluster_that_loses_a_worker_midway_gives_the_same_results(site, finished, cluster, monkeypatch):
    address, workers = cluster
    monkeypatch.setattr("tasks.scan.scan_window", faults.dies_once)
    plant.write_loop_list(site.loop_list, TIC2={"priority": faults.MARK})
    site.run(finished.extracts, "--loops", site.loop_list, "--dask", address)
    killed = int((site.folder / "died").read_text())
    until(lambda: [worker.pid for worker in workers if worker.poll() is not None] == [killed], 10)
    for name, loop in site.loops().items():
        assert loop | {"standing": None} == finished.loops()[name] | {"standing": None}


def test_a_scheduler_without_loopsift_is_named(loaded):
    address = free_address()
    hidden = "import sys; sys.modules['tasks'] = None; from distributed.cli.dask_scheduler import main; main()"
    options = (
        "--host",
        "127.0.0.1",
        "--port",
        address.rsplit(":")[-1],
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    )
    with subprocess.Popen([sys.executable, "-P", "-c", hidden, *options], stderr=subprocess.DEVNULL) as scheduler:
        try:
            assert "the scheduler cannot run loopsift" in loaded.run("--dask", address, exits=2).stderr
        finally:
            scheduler.kill()


def test_a_scheduler_that_does_not_answer_is_named(loaded, monkeypatch):
    monkeypatch.setattr("tasks.runtime.workers.CONNECT_TIMEOUT", 0.5)
    with socket.socket() as unused:  # ours, and not listening
        unused.bind(("127.0.0.1", 0))
        assert "no scheduler answers" in loaded.run("--dask", f"127.0.0.1:{unused.getsockname()[1]}", exits=2).stderr
