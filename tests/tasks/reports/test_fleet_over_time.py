from dataclasses import replace

import numpy as np

from ident.health.fleet.ranking import AreaWeek
from ident.health.results import Remedy
from tasks.reports.digest import write_digest
from tasks.reports.site import write_site
from tasks.reports.sparkline import HEIGHT, WIDTH, sparkline
from tests.tasks.reports import samples
from tests.tasks.reports.samples import END, HOSTILE, START

WEEK = 7 * 86400


def with_health(result, **changes):
    return replace(result, diagnosis=replace(result.diagnosis, summary=replace(result.diagnosis.summary, **changes)))


def test_the_digest_tells_each_fault_once_and_then_its_end(results):
    first = write_digest(samples.fleet([results["LIC20"], results["FIC101"], results["LIC3"]]), {})
    assert "2 of 3 loops need attention, with data to 17 Mar 2026 13:00." in first.markdown
    assert "- LIC20: Stiction. Evidence of stiction. Deal with the stiction." in first.markdown
    assert "### New settings\n\n- FIC101: " in first.markdown
    again = write_digest(samples.fleet([results["LIC20"], results["FIC101"]]), first.reported)
    assert (first.has_news, again.has_news, "LIC20" in again.markdown) == (True, False, False)
    mended = write_digest(samples.fleet([with_health(results["LIC20"], findings=())]), again.reported)
    assert "### Closed\n\n- LIC20: Stiction." in mended.markdown
    assert mended.reported == {}


def test_a_snooze_or_a_failure_is_no_news_and_closes_nothing(results):
    reported = write_digest(samples.fleet([results["LIC20"]]), {}).reported
    snoozed = with_health(results["LIC20"], snoozed_until=END + WEEK)
    for result in (snoozed, type(snoozed).failed(snoozed.loop, "It crashed.")):
        digest = write_digest(samples.fleet([result]), reported)
        assert (digest.has_news, digest.reported) == (False, reported)


def test_the_digest_is_short_and_keeps_names_as_text(results):
    loops = [replace(results["LIC20"], loop=samples.loop(f"{HOSTILE}\n# [a](b) {n}")) for n in range(40)]
    text = write_digest(samples.fleet(loops), {}).markdown
    assert "- And 25 more, in the report." in text
    assert r"\<img" in text
    assert r"\# \[a\](b)" in text


def test_each_of_the_worklist_shows_its_own_fault(results):
    valve, manual = results["LIC20"], samples.finding("manual", "Left in manual", Remedy.TEST, 0.5)
    assert np.ptp(valve.summary.glimpse.time) < 800  # the excerpt
    manual = replace(manual, spans=(replace(manual.spans[0], start=START + 3000, end=START + 9000),))
    glimpse = with_health(results["LIC3"], findings=(manual,)).summary.glimpse
    assert (glimpse.time[0] - START < 100, abs(glimpse.time[-1] - START - 12000) < 100) == (True, True)
    line = sparkline(glimpse)
    assert line.manual.count("M") == 1
    x, y = np.array(line.pv[1:].split(), float).reshape(-1, 2).T
    assert (x.min(), x.max(), y.min() > 0, y.max() < HEIGHT) == (0, WIDTH, True, True)
    assert results["LIC3"].summary.glimpse is None


def test_the_fleet_page_shows_weeks_and_trends_and_its_counts_agree(page, fleet, tmp_path):
    weeks = (
        AreaWeek("Crude", 1, START - WEEK, 4, 100, 50, 2, 3, 0),
        AreaWeek("Crude", 2, START, 4, 100, 90, 1, 0, 2),
        AreaWeek(HOSTILE, 2, START, 1, 300, 150, 1, 1, 0),
    )
    write_site(tmp_path, replace(fleet, health=replace(fleet.health, weeks=weeks)))
    page.goto((tmp_path / "index.html").as_uri())
    plant, newer, _ = (each.locator("td").all_inner_texts() for each in page.locator("#weeks tbody").all())
    assert [text.strip() for text in plant] == ["50%", "60%", "2 of 4", "2 of 5", "3, 0", "1, 2"]
    assert [text.strip() for text in newer] == ["", "50%", "", "1 of 1", "", "1, 0"]
    assert HOSTILE in page.inner_text("#weeks")
    assert page.locator("#today .spark").count() == 3
    urgent = page.locator(".counts a:not(.nothing, .improve, .failed) b").all_inner_texts()
    assert page.inner_text("h1").startswith(f"{sum(map(int, urgent))} of 6 loops")
