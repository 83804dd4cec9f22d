from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from ident.durations import DAY, HOUR
from ident.loop import LoopFacts
from ident.model import Model
from ident.signals.record import LoopSamples, Mode, Samples
from tasks.analysis.day import scan_window
from tasks.analysis.loop import EpisodeSpan, select_episodes
from tasks.analysis.windows import Window, cut, spans_of, widest_reach, windows_over

THE_DAY = Window(10 * DAY, 11 * DAY)


def scanned(period, start=0.0, end=20 * DAY):
    time = np.arange(start, end, period)
    return Samples(time, np.sin(time))


@pytest.mark.parametrize(("day", "hours"), [((3, 29), 23), ((10, 25), 25)])
def test_days_follow_the_plants_clock(day, hours):
    noon = datetime(2026, *day, 12, tzinfo=UTC).timestamp()
    before, changing = windows_over([(noon - DAY, noon)], ZoneInfo("Europe/Berlin"))
    assert before.end == changing.start
    assert changing.end - changing.start == hours * HOUR


def test_a_stray_stamp_from_1970_adds_one_day():
    assert len(windows_over(spans_of(np.array([0.0, 1.77e9, 1.77e9 + 60])), UTC)) == 2


@pytest.mark.parametrize(("scan", "hours"), [(1, 6), (18, 20), (600, 72)])
def test_slow_loops_get_wider_margins(scan, hours):
    part = cut(LoopSamples(scanned(scan), scanned(scan)), THE_DAY)
    assert part.reach == Window(THE_DAY.start - hours * HOUR / 2, THE_DAY.end + hours * HOUR)


def test_a_value_stored_long_before_still_holds():
    mode = Samples(np.array([-900 * DAY, -400 * DAY]), np.array([0.0, 1.0]))
    assert cut(LoopSamples(scanned(60), scanned(60), mode=mode), THE_DAY).samples.mode.value.tolist() == [1.0]


@pytest.mark.parametrize(
    ("role", "values", "mode", "holds"),
    [
        ("sp", np.full(100, 50.0), 1, False),
        ("mode", np.zeros(100), 0, False),
        ("op", np.sin(np.arange(100) / 5), 1, False),
        ("op", np.sin(np.arange(100) / 5), 0, True),
        ("op", np.arange(100.0), 1, True),
        ("sp", np.sin(np.arange(100) / 5), 1, True),
    ],
    ids=["polled", "polled mode", "left in automatic", "put in manual", "run to a limit", "its master stopped"],
)
def test_a_tag_that_has_stopped_is_not_held_on_later_days(role, values, mode, holds):
    tags = {"pv": scanned(60), "op": scanned(60), "mode": Samples(np.zeros(1), np.full(1, float(mode)))}
    part = cut(LoopSamples(**tags | {role: Samples(60.0 * np.arange(100), values)}), THE_DAY)
    assert getattr(part.samples, role).value.tolist() == values[-1:].tolist() * holds


def test_a_window_sees_nothing_beyond_its_widest_reach():
    reach = widest_reach(THE_DAY)
    whole, part = scanned(600), scanned(600, reach.start - 600, reach.end)
    assert cut(LoopSamples(whole, whole), THE_DAY).digest() == cut(LoopSamples(part, part), THE_DAY).digest()
    part.value[len(part.value) // 2] += 1e-9
    assert cut(LoopSamples(whole, whole), THE_DAY).digest() != cut(LoopSamples(part, part), THE_DAY).digest()


def test_an_episode_that_two_days_found_is_kept_once_and_its_neighbour_stays():
    spans = {
        1: EpisodeSpan(0, DAY - 20, DAY + 900, True),
        2: EpisodeSpan(DAY, DAY - 10, DAY + 910, True),
        3: EpisodeSpan(DAY, DAY + 880, DAY + 1800, False),
    }
    chosen = select_episodes(spans)
    assert (chosen.with_signals, chosen.repeated, chosen.usable, chosen.rejected) == ({1, 3}, {2}, 1, 1)


def test_a_long_archive_lists_its_newest_episodes_and_counts_all():
    chosen = select_episodes({n: EpisodeSpan(n * DAY, n * DAY, n * DAY + 60, n % 2 == 0) for n in range(2000)})
    assert (chosen.usable, chosen.rejected) == (1000, 1000)
    assert chosen.with_signals | chosen.without_signals == set(range(1500, 2000))
    assert min(chosen.with_signals) > 1900


def test_two_fast_traces_on_one_day_each_keep_their_own_scan():
    time = np.arange(6000) * 0.01
    op = 40 + 5.0 * (time >= 20)
    pv = 2 * Model((1,), (0.12, 1), 0.03).simulate(op - 40, 0.01) + np.random.default_rng(0).normal(0, 0.1, (2, 6000))
    starts = THE_DAY.start + np.array([1, 22]) * HOUR
    times = np.concatenate([start + time for start in starts])
    mode = Samples(times[:1], np.array([float(Mode.MANUAL)]))
    day = scan_window(
        cut(LoopSamples(Samples(times, pv.ravel()), Samples(times, np.tile(op, 2)), mode=mode), THE_DAY), LoopFacts()
    )
    assert [episode.start for episode in day.episodes] == pytest.approx(starts + 20, abs=0.011)
    assert [episode.record.period for episode in day.episodes] == [0.01, 0.01]
    assert (day.data_start, day.data_end) == pytest.approx((times[0], times[-1]), abs=0.011)
