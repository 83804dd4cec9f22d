"""A fault over several runs: in the digest, and in a workspace that has outgrown a loop's latest days."""

from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import ArtifactFilter, ArtifactFilterKey

from tests import plant
from tests.plant import DAY, HOUR


def test_the_digest_and_its_event_tell_of_a_fault_once(site, finished, monkeypatch):
    events, digests = [], []
    monkeypatch.setattr("flows.pipeline.emit_event", lambda name, resource, payload: events.append(payload["digest"]))
    for day in range(3):
        site.run(
            plant.write_export(site.extracts / f"{day}.csv", day * DAY, (day + 1) * DAY), "--loops", finished.loop_list
        )
        digests.append((site.reports / "digest.md").read_text(encoding="utf-8"))
    assert ["PIC3: Stiction." in digest for digest in digests] == [False, True, False]
    assert [event for event in events if "Stiction" in event] == [digests[1]]
    with get_client(sync_client=True) as client:
        wanted = ArtifactFilter(key=ArtifactFilterKey(any_=["loopsift-summary"]))
        assert any(artifact.data.endswith(digests[1]) for artifact in client.read_artifacts(artifact_filter=wanted))
    assert [(row["loops"], row["loops_with_faults"]) for row in site.table("weeks")] == [("3", "1")]


def test_days_in_manual_push_no_fault_out_of_the_latest_days(site, monkeypatch):
    for module in ("tasks.conclude", "tasks.analysis.loop"):
        monkeypatch.setattr(f"{module}.RECENT_DAYS", 1)
    loops = plant.write_loop_list(site.loop_list, ("PIC3",))
    site.run(plant.write_export(site.extracts / "a.csv", DAY, 2 * DAY, loops=("PIC3",)), "--loops", loops)
    for day in (12, 13):
        rows = [f"PIC3.MODE,{plant.stamp(day * DAY)},MAN", f"PIC3.SP,{plant.stamp(day * DAY)},50"]
        for n, time in enumerate(range(day * DAY, day * DAY + 6 * HOUR, 20)):
            rows += [f"PIC3.PV,{plant.stamp(time)},{50 + n * 7 % 11 / 100}", f"PIC3.OP,{plant.stamp(time)},50"]
        (site.extracts / f"{day}.csv").write_text("\n".join(["tag,timestamp,value", *rows, ""]))
        site.run(site.extracts / f"{day}.csv")
        assert {"stiction", "manual"} <= {finding["code"] for finding in site.loops()["PIC3"]["findings"]}
