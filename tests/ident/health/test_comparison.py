import numpy as np
import pytest

from data.demo.simulator import Simulation, lags
from ident.health.comparison import compare, measure_performance, sides_of
from ident.health.spans import Span
from ident.loop import LoopFacts, Range
from ident.model import Pid
from ident.signals.rebuild import rebuild
from ident.signals.record import LoopSamples, Samples

HOUR, DAY = 3600, 86400
CHANGE = 3 * DAY
FACTS = LoopFacts(op_range=Range(0, 100))


def plant(seed=0):
    rng = np.random.default_rng(seed)
    loop = Simulation(lags(2, 200, delay=60), Pid(0.1, 400), scan=30, length=2 * CHANGE, noise=0.02, rng=rng)
    loop.add_load(loop.wander(1.0, 2 * HOUR))
    return loop


def compared(loop, change=CHANGE):
    signals = loop.run()
    tags = (Samples(signals.time, getattr(signals, name).astype(float)) for name in ("pv", "op", "sp", "mode"))
    record = rebuild(LoopSamples(*tags), FACTS)
    days = [measure_performance(record.between(n * DAY, (n + 1) * DAY), FACTS) for n in range(6)]
    return compare(days, *sides_of(Span(change, change)), same_valve=True), signals


def test_the_metrics_are_those_of_the_samples_in_automatic():
    loop = plant()
    loop.retune(CHANGE, Pid(0.8, 200))
    loop.manual(4 * DAY, [(0, 0.5)], 2 * HOUR)
    comparison, signals = compared(loop)
    automatic = signals.mode > 0
    for side, chosen in ((comparison.before, signals.time < CHANGE), (comparison.after, signals.time >= CHANGE)):
        error, hours = (signals.sp - signals.pv)[chosen & automatic], (chosen & automatic).sum() * 30 / HOUR
        travel = np.abs(np.diff(signals.op))[(chosen & automatic)[1:] & automatic[:-1]].sum() / hours
        found = side.hours, side.error_std, side.iae, side.travel_pct_per_h
        assert found == pytest.approx((hours, error.std(), np.abs(error).mean(), travel), rel=2e-3)
    assert (comparison.after.hours, comparison.cautions, comparison.clear) == (70, (), True)
    assert comparison.error_change < -0.4 < 1 < comparison.travel_change


def test_no_change_is_seldom_taken_for_one():
    found = [compared(plant(seed))[0] for seed in range(20)]
    assert sum(comparison.clear for comparison in found) <= 2
    assert sum(bool(comparison.cautions) for comparison in found) <= 1


@pytest.mark.parametrize(
    ("differ", "words"),
    [
        (
            lambda loop: [loop.setpoint(CHANGE + n * 4 * HOUR, 4, 2 * HOUR) for n in range(18)],
            "set-point moved much more",
        ),
        (lambda loop: loop.upset(CHANGE, 20), "operating point differs"),
        (lambda loop: loop.upset(DAY, 55, DAY), "at a limit"),
        (lambda loop: loop.add_load(loop.wander(4, 2 * HOUR) * (loop.time < CHANGE)), "load varied much less"),
    ],
)
def test_periods_that_differ_otherwise_are_too_unlike(differ, words):
    differ(loop := plant())
    assert [note.code for note in compared(loop)[0].cautions if words in note.message] == ["too_unlike"]


@pytest.mark.parametrize(("change", "hours"), [(6 * DAY - 5 * HOUR, 5), (7 * DAY, 0)])
def test_a_short_side_says_so(change, hours):
    comparison, _ = compared(plant(), change)
    assert ([note.code for note in comparison.cautions], comparison.after.hours) == (["too_short"], hours)
    assert not comparison.clear


def test_a_side_ends_at_the_next_change():
    before, after = sides_of(Span(10 * DAY, 11 * DAY), [Span(DAY, DAY), Span(13 * DAY, 14 * DAY)])
    assert (before, after) == (Span(3 * DAY, 10 * DAY), Span(11 * DAY, 13 * DAY))
