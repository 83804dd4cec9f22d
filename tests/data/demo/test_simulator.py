"""The simulator is the truth for the demo and the accuracy benchmark, so it is held against closed forms."""

import numpy as np
import pytest

from data.demo.historian import Historian
from data.demo.simulator import Simulation, lags
from ident.loop import Range, Storage
from ident.model import Pid


def simulation(process=None, noise=0.0, length=4000):
    process = process or lags(2, 40, delay=7)
    return Simulation(process, Pid(0.8, 40), scan=2, length=length, noise=noise, rng=np.random.default_rng(0))


@pytest.mark.parametrize(
    ("process", "response"),
    [
        (lags(2, 40, delay=7), lambda t: 2 * (1 - np.exp(-t / 40))),
        (lags(0.01, delay=7, integrating=True), lambda t: 0.01 * t),
        (lags(0.5, -100, delay=7), lambda t: 0.5 * (np.exp(t / 100) - 1)),
        (lags(1, 20, 10, delay=7, lead=-10), lambda t: 1 - 3 * np.exp(-t / 20) + 2 * np.exp(-t / 10)),
    ],
)
def test_step_in_manual_with_fractional_dead_time(process, response):
    loop = simulation(process, length=200)
    loop.manual(20, [(0, 3)], np.inf)
    signals = loop.run()
    assert signals.pv == pytest.approx(50 + 3 * response(np.maximum(signals.time - 27, 0)), abs=1e-9)


def test_integrated_error_after_a_load_is_ti_over_kc():
    loop = simulation()
    loop.upset(100, 3)
    signals = loop.run()
    assert np.sum(signals.pv - signals.sp) * 2 == pytest.approx(3 * 40 / 0.8, rel=1e-6)


def test_return_to_automatic_is_bumpless():
    loop = simulation()
    loop.manual(100, [(0, 5)], 400)
    assert np.abs(np.diff(loop.run().op[60:])).max() < 0.5


def test_dead_band_takes_its_width_from_a_reversal():
    loop = simulation()
    loop.friction(0, 2, slip=0)
    loop.manual(100, [(0, 5), (1000, -5)], np.inf)
    pv = loop.run().pv
    assert (pv[500], pv[-1]) == pytest.approx((50 + 2 * 4, 50 + 2 * 1))


@pytest.mark.parametrize("storage", [Storage.ON_CHANGE, Storage.COMPRESSED])
def test_historian_drops_samples_but_keeps_its_tolerance_and_the_gaps(storage):
    loop = simulation(noise=0.05)
    loop.setpoint(500, 10)
    loop.lose(2000, 100)
    signals = loop.run()
    kept = Historian(storage, 0.2).store(signals, Range(0, 100), 0)["pv"]
    held = kept.value[np.searchsorted(kept.time, signals.time, "right") - 1]
    rebuilt = held if storage is Storage.ON_CHANGE else np.interp(signals.time, kept.time, kept.value)
    assert len(kept.time) < len(signals.time) / 10
    assert rebuilt == pytest.approx(signals.pv, abs=0.21, nan_ok=True)
