import re
import socket

import httpx
import psutil

from tests import plant
from tests.flows.driver import alive, until

EVERY_FIVE_SECONDS = "*/5 * * * * *"


def test_a_scheduled_run_fires_and_shows_in_prefect(site, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(site.folder / "prefect"))
    monkeypatch.setenv("PREFECT_RUNNER_POLL_FREQUENCY", "1")
    monkeypatch.setenv("PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS", "1")
    monkeypatch.setenv("PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS", "2")
    plant.write_export(site.extracts / "day.csv", 8 * plant.HOUR, 14 * plant.HOUR, loops=("TIC2",))
    site.configure('workers = 1\n[[source]]\npath = "../extracts"\n')
    (site.folder / "tasks.py").write_text("raise SystemExit('the folder of the user got onto the path')")
    arguments = ("serve", "--cron", EVERY_FIVE_SECONDS, "--workspace", site.workspace, "--port", 0)
    with site.start(*arguments, own_server=True) as served:
        try:
            assert "Running on the schedule" in served.stderr.readline()
            address = re.search(r"http://127\.0\.0\.1:\d+", served.stderr.readline())[0]
            with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:

                def listed(things):
                    return client.post(f"/api/{things}/filter", json={}).json()

                (artifact, *_) = until(lambda: listed("artifacts"))
                until(lambda: any(task["name"].startswith("publish") for task in listed("task_runs")))
                fired = client.get(f"/api/flow_runs/{artifact['flow_run_id']}").json()
                assert "text/html" in client.get("/", follow_redirects=True).headers["content-type"]
            children = psutil.Process(served.pid).children(recursive=True)
        finally:
            served.kill()
    assert fired["auto_scheduled"]
    assert (site.workspace / ".loopsift" / "prefect.db").is_file()
    assert not (site.folder / "prefect" / "prefect.db").exists()
    assert "1 loop: 1 with a model" in artifact["data"]
    assert site.loops()["TIC2"]["model"]
    until(lambda: not alive(children), 30)


def test_a_wrong_cron_expression_is_refused(site):
    result = site.command("serve", "--cron", "at six", site.extracts, "--workspace", site.workspace, exits=2)
    assert "is not a cron expression" in result.stderr


def test_a_port_in_use_is_named(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        served = site.start(
            "serve", "--cron", "0 6 * * *", site.extracts, "--port", taken.getsockname()[1], own_server=True
        )
        assert "name another with --port" in served.communicate()[1]
    assert served.returncode == 2
