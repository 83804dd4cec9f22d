"""The pages in a real browser, opened as files. The `page` fixture watches for errors and outside requests."""

from dataclasses import replace

import pytest

from ident.health.results import Remedy
from ident.tuning.forms import describe
from tasks.reports.loop_page import render_loop_page, render_single_page
from tasks.reports.names import page_name
from tasks.reports.site import write_site
from tests.tasks.reports import samples
from tests.tasks.reports.samples import HOSTILE, ZONE


def visit(page, site, loop):
    page.goto((site / "loops" / page_name(loop)).as_uri())


def listed(page):
    return page.locator("#loops tbody tr:visible a.name").all_text_contents()


def drawn_charts(page):
    """Scroll to every chart that is not folded away, and count those in which Plotly drew a line or a point."""
    charts = page.locator(".chart:visible").all()
    for chart in charts:
        chart.scroll_into_view_if_needed()
        chart.locator(".scatterlayer path").first.wait_for(state="attached")
    return len(charts)


def test_the_first_screen_says_what_to_do(page, site):
    page.goto((site / "index.html").as_uri())
    first = page.locator("#today tr").first
    for words in ("LIC20", "Repair", "Stiction", "Evidence of stiction.", "Deal with the stiction."):
        assert words in first.inner_text()
    changes = page.locator("#changes")
    for words in ("New in 1 loop", "Worse in 2 loops", "Cured in 2 loops", "FIC101 Saturated"):
        assert words in changes.inner_text()
    assert max(first.bounding_box()["y"], changes.bounding_box()["y"]) < 400
    assert "1 source could not be read. 1 loop could not be analysed." in page.inner_text(".notice")
    assert "LIC20 likeliest source" in page.inner_text("#oscillations")
    assert page.locator("#map .tiles a").count() == 6


def test_the_table_sorts_filters_and_searches(page, site):
    page.goto((site / "index.html").as_uri())
    assert (listed(page)[0], listed(page)[-1]) == ("LIC20", "TIC9")
    page.click("th:has-text('Loop')")
    assert listed(page) == [HOSTILE, "FIC101", "LIC3", "LIC20", "PIC7", "TIC9"]
    page.click("th:has-text('Loop')")
    assert listed(page)[0] == "TIC9"
    for _ in range(2):  # blank cells stay last, up or down
        page.click("th:has-text('Usable')")
        assert set(listed(page)[3:]) == {"LIC3", "PIC7", "TIC9"}
    page.select_option("[name=area]", "Utilities")
    assert set(listed(page)) == {"LIC3", "LIC20"}
    page.fill("[name=search]", "LEVEL tank")
    assert listed(page) == ["LIC3"]
    page.reload()
    assert listed(page) == ["LIC3"]
    assert page.inner_text("output") == "1 of 6 loops"
    page.click(".counts a.repair")
    assert listed(page) == ["LIC20"]
    page.select_option("[name=action]", "")
    page.select_option("[name=finding]", "sluggish_tuning")
    assert set(listed(page)) == {"FIC101", HOSTILE}


def test_a_large_fleet_is_searched_beyond_the_rows_shown(page, results, tmp_path):
    write_site(tmp_path, samples.fleet([replace(results["LIC3"], loop=samples.loop(f"L{i}")) for i in range(2000)]))
    page.goto((tmp_path / "index.html").as_uri())
    shown = "document.querySelectorAll('#loops tbody tr:not(.beyond, [hidden])').length"
    assert page.evaluate(shown) == 200
    page.fill("[name=search]", "l999.pv")
    assert listed(page) == ["L999"]
    page.fill("[name=search]", "")
    page.click("#more")
    assert page.evaluate(shown) == 2000


def test_a_long_word_does_not_widen_the_fleet_page(page, results, tmp_path):
    write_site(tmp_path, samples.fleet([replace(results["FIC101"], loop=samples.loop(*["x" * 300] * 3))]))
    page.goto((tmp_path / "index.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") == 1366


def test_a_loop_page_draws_its_charts_and_switches_level(page, site, results):
    visit(page, site, "FIC101")
    assert page.locator("#history .main-svg").count() == 0  # not until it comes into view
    assert (
        drawn_charts(page) == 13
    )  # the trend, two responses, three to try settings on, two episodes and five histories
    tuning = results["FIC101"].tuning
    for level in ("fast", "cautious", "normal"):
        page.click(f"#settings [data-choose={level}]")
        band = describe(tuning.level(level).pid, samples.FACTS).proportional
        assert page.locator("#settings tbody tr:visible").first.inner_text().split() == [
            *("Band", "200", "%"),
            *band.text.split(),
        ]
        assert page.inner_text("#proof .chosen th") == level.capitalize()
        assert page.locator("#proof .legendtext").all_text_contents()[:2] == ["Running", f"Recommended, {level}"]
    assert page.locator(".modebar-btn").evaluate_all("all => [...new Set(all.map(b => b.dataset.title))].length") == 4


def test_the_trend_is_on_the_plants_clock_and_zooms_to_an_episode(page, site):
    visit(page, site, "FIC101")
    page.locator("#trend .scatterlayer path").first.wait_for(state="attached")
    chart = page.locator("#trend-chart")
    assert chart.evaluate("chart => chart.data[0].x[0]").startswith("2026-03-17 09:00")
    names = {"PV", "SP", "In manual", "Usable episode", "Rejected"}
    assert set(chart.locator(".legendtext").all_text_contents()) == names
    page.click("#episode-0 a:text('17 Mar 2026 10:00 to 10:08')")
    assert [end[11:16] for end in chart.evaluate("chart => chart.layout.xaxis.range")] == ["09:51", "10:16"]
    page.click("#episode-2 a[data-zoom]")  # PV is at rest here, and its axis closes in on it
    page.wait_for_function("document.getElementById('trend-chart').layout.yaxis.range[1] < 202")
    page.locator("#trend .nsewdrag").last.dblclick()
    page.wait_for_function("document.getElementById('trend-chart').layout.yaxis.range[1] > 209")
    assert "PV moved 1.2 times its noise" in page.inner_text("#rejected")
    page.click("#rejected summary")
    page.locator("#rejected .scatterlayer path").first.wait_for(state="attached")


def test_a_sticking_valve_gets_its_plot_and_no_settings(page, site):
    visit(page, site, "LIC20")
    page.locator("[aria-label='PV against OP']").scroll_into_view_if_needed()
    page.locator("[aria-label='PV against OP'] .point").first.wait_for()
    assert "The valve must be repaired first." in page.inner_text("#settings")
    assert "Recommended" not in page.inner_text("main")
    assert "Rank 1 of 6" in page.inner_text("#place")


def test_an_unchanged_page_follows_the_fleets_verdict(page, results, fleet, tmp_path):
    cycle = samples.finding("oscillation", "Driven by LIC20", Remedy.NOTHING, 0.1)
    standings = tuple(
        replace(each, findings=(cycle,), action=Remedy.NOTHING, lead=cycle.code) if each.name == "LIC3" else each
        for each in fleet.health.standings
    )
    write_site(tmp_path, replace(fleet, health=replace(fleet.health, standings=standings)))
    (tmp_path / "loops").mkdir()
    (tmp_path / "loops" / page_name("LIC3")).write_text(render_loop_page(results["LIC3"], ZONE), encoding="utf-8")
    visit(page, tmp_path, "LIC3")
    assert page.inner_text("#verdict h2") == "Driven by LIC20"
    page.click("#place a:has-text('Shares a cycle of 5 min')")
    assert page.url.endswith("index.html#oscillation-1")


def test_names_stay_text_on_every_page(page, site):
    page.goto((site / "data.html").as_uri())
    assert HOSTILE in page.inner_text("#tags")
    assert HOSTILE in page.inner_text("#sources")
    page.click("nav >> text=Fleet")
    page.locator("#map h3 a", has_text=HOSTILE).click()
    assert listed(page) == [HOSTILE]
    assert page.locator("img").count() == 0
    page.click("#loops tbody tr:visible a")
    assert page.inner_text("h1").startswith(HOSTILE)
    assert page.text_content("#trend .ytitle") == f"PV, {HOSTILE}"
    assert page.locator("img").count() == 0
    assert page.evaluate("window.broken") is None


@pytest.mark.parametrize(("loop", "words"), [("PIC7", "No data"), ("TIC9", "It took longer than 10 min.")])
def test_a_loop_without_results_says_why(page, site, loop, words):
    visit(page, site, loop)
    assert words in page.inner_text("#verdict")


def test_the_single_page_needs_no_other_file_and_prints_whole(page, results, fleet, tmp_path):
    path, asked = tmp_path / "one.html", []
    html = render_single_page(results["FIC101"], fleet.standings["FIC101"], ZONE, fleet.sources[0].reading)
    path.write_text(html, encoding="utf-8")
    page.on("request", lambda request: asked.append(request.url))
    page.goto(path.as_uri())
    assert page.pdf().startswith(b"%PDF")
    assert page.locator("#history .chart:has(.scatterlayer path)").count() == 5  # drawn for the paper, never seen
    assert [url for url in asked if url.startswith("file:")] == [path.as_uri()]
    assert page.locator("a:not([href^='#'])").count() == 0
