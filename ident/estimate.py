"""What identification gives: a model with its uncertainty, for an episode and for a loop."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum

from ident.arrays import Floats
from ident.loop import USUAL_OP_RANGE
from ident.model import Model


class Confidence(StrEnum):
    HIGH = "high"
    MEDIUM = "medium"
    LOW = "low"


@dataclass(frozen=True)
class Interval:
    """A 95% interval. `name` is gain, delay, time_constant, second_time_constant, damping, lead or initial_slope."""

    name: str
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Note:
    """A named remark on a result, with a sentence for the engineer."""

    code: str
    message: str


@dataclass(frozen=True)
class DisturbanceModel:
    """PV over a listed disturbance."""

    tag: str
    model: Model
    confidence: Confidence


@dataclass(frozen=True)
class ResponsePoint:
    """PV over OP as the data shows it around one frequency, whatever the model's structure."""

    frequency: float  # rad/s
    gain: float  # over the model's
    phase: float  # ahead of the model's, in radians
    error: float  # a relative 95% bound


@dataclass(frozen=True)
class Estimate:
    """A model and how well it is known."""

    model: Model
    intervals: tuple[Interval, ...]
    confidence: Confidence
    uncertainty: float  # 95% bound on the relative error of the frequency response around a good loop's crossover
    plausible: tuple[Model, ...]  # models on the edge of the 95% region, rival structures among them
    resolved: bool  # false if the process is about as fast as the scan, so that only the gain is known
    period: float  # the scan of the data, in seconds
    noise: float  # the standard deviation of PV's measurement noise
    notes: tuple[Note, ...] = ()
    op_span: float = USUAL_OP_RANGE.span  # that the record was judged by
    dead_band: float | None = None  # in OP units; None if the data cannot show one
    gain_by_op: tuple[tuple[float, float], ...] = ()  # OP and the gain there over the model's, if it varies with OP
    disturbances: tuple[DisturbanceModel, ...] = ()
    measured: tuple[ResponsePoint, ...] = ()  # if the fit drew on the loop's routine data

    def interval(self, name: str) -> Interval | None:
        return next((interval for interval in self.intervals if interval.name == name), None)


@dataclass(frozen=True)
class FitMeasurements:
    """What the suite on fits judges. None means that a measurement does not apply."""

    fitted: int  # 1 if any model could be fitted, else 0
    uncertainty: float | None = None  # see `Estimate`
    unexplained_share: float | None = None  # what a simulation leaves beyond the noise, over the response
    unanswered_share: float | None = None  # of the moves of a pulse or sequence, that PV hardly answered
    echo_share: float | None = None  # of the set-point's moves, that the loop's own past foretells


@dataclass(frozen=True, eq=False)
class Identification:
    """One episode's result. The traces have one value for each sample of the episode's record."""

    method: str  # a key of `ident.identification.METHODS`
    measurements: FitMeasurements
    published: Model | None = None  # by the published method alone
    estimate: Estimate | None = None  # after refinement
    fit: float | None = None  # 1 - |PV - simulated| / |PV - mean|
    simulated: Floats | None = None
    simulated_published: Floats | None = None
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class SuggestedTest:
    """The test to run on a loop that has no trusted model."""

    kind: str
    size: float  # in OP units; in PV units for a set-point step
    duration: float  # seconds, there and back
    message: str
    stop_at: tuple[float, float] | None = None  # the lowest and highest PV, beyond which the test is ended


@dataclass(frozen=True)
class Conclusion:
    """What all of a loop's usable episodes say together.

    Disagreement is a note with the code `varies_with_operating_point`, `varies_with_direction`, `process_changed`
    or `episodes_disagree`.
    """

    estimate: Estimate | None
    used: tuple[float, ...] = ()  # the starts of the episodes behind the estimate
    validation_fit: float | None = None  # the median simulation fit on episodes left out of the fit
    changed_at: float | None = None  # the start of the first episode after the process changed
    notes: tuple[Note, ...] = ()
    suggested_test: SuggestedTest | None = None
    until: float | None = None  # the end of the latest episode behind the estimate


@dataclass(frozen=True)
class Reason:
    """Why a test, or a day's data, was rejected: the limit's code and sentence, the value measured, and the limit."""

    code: str
    message: str
    measured: float | str | None
    limit: float | str | None


def at_most(estimate: Estimate, confidence: Confidence) -> Estimate:
    """The estimate with no higher a confidence than the one given."""
    return replace(estimate, confidence=max(estimate.confidence, confidence, key=list(Confidence).index))


def noted(estimate: Estimate, note: Note, confidence: Confidence = Confidence.HIGH) -> Estimate:
    """The estimate with one more note, and no higher a confidence than that leaves."""
    return at_most(replace(estimate, notes=(*estimate.notes, note)), confidence)
