"""A workspace of the first release opens whole: samples, model history, settings, loop list and the site's suites.

The archive was written by commit d7ba888 in two runs over `tests.plant`. It holds no extracts. Its own suite rejects
moves below 4.5%, and TIC2 has two models in its history.
"""

import zipfile
from pathlib import Path

import pytest

from tests import plant
from tests.promises import surface

ARCHIVE = Path(surface.__file__).with_name("workspace-schema-1.zip")


@pytest.fixture
def old(site):
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(site.workspace)
    (site.workspace / "extracts").mkdir()
    return site


def test_its_status_is_shown_before_any_new_run(old):
    assert "43,210 samples of 8 tags from 2 sources" in old.status()


def test_it_is_analysed_again_from_its_stored_samples(old):
    tags, models, runs, before = old.table("tags"), old.table("models"), old.table("runs"), old.loops()
    assert "Scanned 6 loop-days" in old.run().stdout

    def kept(now, then, but=()):
        return all(any(all(new[key] == row[key] for key in row if key not in but) for new in now) for row in then)

    assert kept(old.table("tags"), tags)
    assert kept(old.table("runs"), runs)
    assert kept(old.table("models"), models, but=("current", "replaced_by"))
    assert old.results()["timezone"] == "Europe/Berlin"
    for name, loop in old.loops().items():
        assert loop["model"]["gain"] == pytest.approx(plant.GAINS[name], rel=0.03)
        assert [loop[key] for key in ("area", "unit", "tags")] == [
            before[name][key] for key in ("area", "unit", "tags")
        ]
    flow = old.loops()["FIC1"]
    assert (flow["controller"]["source"], flow["controller"]["kc"]) == ("listed", 0.4)
    assert [[reason["code"] for reason in episode["reasons"]] for episode in flow["episodes"]] == [
        [],
        ["site_small_move"],
    ]


def test_it_takes_new_extracts_from_the_source_in_its_settings(old):
    plant.write_export(old.workspace / "extracts" / "third.csv", start=2 * plant.DAY, loops=("FIC1", "TIC2"))
    old.run()
    stored = sum(int(row["samples"]) for row in old.table("tags"))
    assert stored == sum(tag.startswith(("FIC1", "TIC2")) for tag, _, _ in plant.rows())
