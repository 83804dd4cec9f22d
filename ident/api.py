"""One call from arrays to a model, for use outside the pipeline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ident.arrays import Floats
from ident.episodes.episode import TESTS
from ident.episodes.find import find_episodes
from ident.estimate import Estimate, Note, SuggestedTest
from ident.loop import LoopFacts
from ident.model import Model, Stability
from ident.signals.rebuild import rebuild
from ident.signals.record import Mode, Samples


@dataclass(frozen=True)
class FoundTest:
    """One test found in the record. Times are on the caller's axis, in seconds."""

    kind: str
    start: float
    end: float
    method: str
    published: Model | None  # by the published method alone
    estimate: Estimate | None  # after refinement
    fit: float | None  # of a simulation: 1 is perfect, 0 no better than the mean


@dataclass(frozen=True)
class Result:
    """`estimate` comes from all the tests that agree. `suggested_test` is set unless it can be trusted."""

    estimate: Estimate | None
    tests: tuple[FoundTest, ...]
    notes: tuple[Note, ...]
    suggested_test: SuggestedTest | None

    @property
    def model(self) -> Model | None:
        return self.estimate.model if self.estimate else None


def identify(
    time: ArrayLike,
    *,
    pv: ArrayLike,
    op: ArrayLike,
    sp: ArrayLike | None = None,
    automatic: ArrayLike | None = None,
    stability: Stability | str | None = None,
) -> Result:
    """Find the tests in one loop's record, identify each, and fit one model to those that agree.

    `time` is in seconds, or holds NumPy or pandas time stamps, which then count from 1970 UTC. The other arrays have
    one value for each time; NaN marks a bad one. `automatic` is true where the controller set OP, and is inferred if
    left out. `stability` is `stable`, `integrating` or `unstable`, and is decided from the data if left out.

    The pipeline's suites are not applied: a poor test shows as an estimate of low confidence, or as none.

    >>> time = np.arange(300.0)
    >>> op = np.where(time >= 50, 45.0, 40.0)
    >>> noise = np.random.default_rng(0).normal(0, 0.05, 300)
    >>> pv = 20 + Model((2,), (30, 1), delay=8).simulate(op - 40, period=1) + noise
    >>> result = identify(time, pv=pv, op=op)
    >>> result.model.structure, round(result.model.gain, 1), str(result.estimate.confidence)
    ('fopdt', 2.0, 'high')
    """
    # These load SciPy and Numba, which a run with nothing to analyse should not wait for.
    from ident.identification.combine import conclude
    from ident.identification.episode import identify_episode

    seconds = _seconds(time)
    facts = LoopFacts(stability=Stability(stability) if stability else None)
    mode = None
    if automatic is not None:
        flags = _samples("automatic", automatic, seconds).value
        mode = Samples(seconds, np.where(np.isnan(flags), np.nan, np.where(flags != 0, Mode.AUTO, Mode.MANUAL)))
    target = None if sp is None else _samples("sp", sp, seconds)
    record = rebuild(_samples("pv", pv, seconds), _samples("op", op, seconds), target, mode, facts=facts)
    if record is None:
        return Result(None, (), (Note("too_little_data", "The record needs at least two different times."),), None)
    episodes = [episode for episode in find_episodes(record, facts) if episode.kind in TESTS]
    found = [(episode, identify_episode(episode, facts)) for episode in episodes]
    conclusion = conclude(found, facts, noise=record.noise, period=record.period)
    tests = tuple(FoundTest(e.kind, e.start, e.end, i.method, i.published, i.estimate, i.fit) for e, i in found)
    return Result(conclusion.estimate, tests, conclusion.notes, conclusion.suggested_test)


def _seconds(time: ArrayLike) -> Floats:
    stamps = np.asarray(time)
    if stamps.dtype.kind in "Mm":
        seconds = (stamps - stamps.dtype.type(0, "s")) / np.timedelta64(1, "s")
    elif stamps.dtype == object and stamps.size and hasattr(stamps.flat[0], "timestamp"):
        seconds = np.array([stamp.timestamp() for stamp in stamps.flat])
    else:
        seconds = stamps.astype(float)
    if seconds.ndim != 1 or not np.isfinite(seconds).all() or (np.diff(seconds) < 0).any():
        raise ValueError("time must be one row of finite values that never fall; sort the record by time first")
    return np.asarray(seconds, float)


def _samples(name: str, values: ArrayLike, seconds: Floats) -> Samples:
    array = np.asarray(values, float)
    if array.shape != seconds.shape:
        raise ValueError(f"{name} has the shape {array.shape}, but needs one value for each of {len(seconds)} times")
    return Samples(seconds, np.where(np.isfinite(array), array, np.nan))
