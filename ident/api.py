"""One call from arrays to a model, for use outside the pipeline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ident.analysis import settle_model, survey_window
from ident.arrays import Floats
from ident.episodes.episode import TESTS, Episode
from ident.episodes.find import find_episodes
from ident.episodes.measure import measure_data
from ident.estimate import Estimate, Identification, Note, Reason, SuggestedTest
from ident.limits import DATA_LIMITS, EPISODE_LIMITS, FIT_LIMITS, reasons_against
from ident.loop import LoopFacts
from ident.model import Model, Stability
from ident.signals.operation import operation_of
from ident.signals.rebuild import rebuild
from ident.signals.record import LoopSamples, Mode, Samples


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
    reasons: tuple[Reason, ...] = ()  # why it was rejected; `method` is empty if that came before any fit

    @property
    def usable(self) -> bool:
        return not self.reasons


@dataclass(frozen=True)
class Result:
    """`estimate` comes from all the usable tests that agree.

    `suggested_test` is set unless it can be trusted, or a note says that no safe test would do.
    """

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
    facts: LoopFacts | None = None,
) -> Result:
    """Find the tests in one loop's record, identify each, and fit one model to those that agree.

    Tests are judged by the pipeline's default limits, so this gives what `loopsift identify` gives.

    Args:
        time: Seconds, or NumPy or pandas timestamps, which then count from 1970 UTC. It must never fall.
        pv: The measurement in its engineering unit, one value for each time. NaN marks a bad one.
        op: The controller's output in its own unit, likewise.
        sp: The set-point, in PV's unit.
        automatic: True where the controller set OP. It is inferred if left out.
        stability: `stable`, `integrating` or `unstable`. It is decided from the data if left out.
        facts: What a loop list would say, such as the ranges.

    Source: docs/methods.md names the published method for each kind of test.

    >>> time = np.arange(300.0)
    >>> op = np.where(time >= 50, 45.0, 40.0)
    >>> noise = np.random.default_rng(0).normal(0, 0.05, 300)
    >>> pv = 20 + Model((2,), (30, 1), delay=8).simulate(op - 40, period=1) + noise
    >>> result = identify(time, pv=pv, op=op)
    >>> result.model.structure, round(result.model.gain, 1), str(result.estimate.confidence)
    ('fopdt', 2.0, 'high')
    """
    seconds, facts = _seconds(time), facts or LoopFacts()
    if stability:
        facts = replace(facts, stability=Stability(stability))
    mode = None
    if automatic is not None:
        flags = _samples("automatic", automatic, seconds).value
        mode = Samples(seconds, np.where(np.isnan(flags), np.nan, np.where(flags != 0, Mode.AUTO, Mode.MANUAL)))
    target = None if sp is None else _samples("sp", sp, seconds)
    record = rebuild(LoopSamples(_samples("pv", pv, seconds), _samples("op", op, seconds), target, mode), facts)
    if record is None:
        return Result(None, (), (Note("too_little_data", "The record needs at least two different times."),), None)
    against_data = reasons_against(measure_data(record), DATA_LIMITS)
    judged = [
        _judged(episode, facts, against_data) for episode in find_episodes(record, facts) if episode.kind in TESTS
    ]
    usable = [(episode, found) for episode, found, test in judged if found and test.usable]
    survey = survey_window(record, facts, record.start, record.end + record.period)
    _, conclusion = settle_model([survey], usable, facts, history=operation_of(record), stepwise=bool(facts.slaves))
    return Result(conclusion.estimate, tuple(test for *_, test in judged), conclusion.notes, conclusion.suggested_test)


def _judged(
    episode: Episode, facts: LoopFacts, against_data: tuple[Reason, ...]
) -> tuple[Episode, Identification | None, FoundTest]:
    from ident.identification.episode import identify_episode, kept_history  # these load SciPy

    test = partial(FoundTest, episode.kind, episode.start, episode.end)
    if reasons := against_data + reasons_against(episode.measurements, EPISODE_LIMITS):
        return episode, None, test("", None, None, None, reasons)
    found = identify_episode(episode, facts)
    reasons = reasons_against(found.measurements, FIT_LIMITS)
    return (
        replace(episode, history=kept_history(episode, found)),
        found,
        test(found.method, found.published, found.estimate, found.fit, reasons),
    )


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
