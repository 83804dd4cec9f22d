"""What tuning gives: proofs, recommended settings, and the settings that run now."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

from ident.arrays import Floats
from ident.estimate import Note
from ident.model import Model, Pid
from ident.text import number, readable_duration


@dataclass(frozen=True)
class Proof:
    """One controller on one model, with the exact dead time.

    An unstable loop has no figures. In a stable one, None is a margin without limit, or an error that never ends.
    """

    stable: bool
    ms: float | None = None  # peak sensitivity
    mt: float | None = None  # peak complementary sensitivity
    gain_margin: float | None = None  # the factor by which the loop gain may rise
    gain_reduction_margin: float | None = None  # the factor by which it may fall
    phase_margin: float | None = None  # degrees
    delay_margin: float | None = None  # seconds of further dead time
    crossover: float | None = None  # rad/s, where the phase margin is taken
    peak_frequency: float | None = None  # rad/s, where sensitivity peaks: the loop rings at about this frequency
    iae: float | None = None  # after a load step of one OP unit, in PV units times seconds
    load_peak: float | None = None  # PV's largest deviation after that step


@dataclass(frozen=True, eq=False)
class Responses:
    """The loop's answers to a set-point step of one PV unit, and to a load step of one OP unit."""

    time: Floats  # seconds since the step
    setpoint_pv: Floats
    setpoint_op: Floats
    load_pv: Floats
    load_op: Floats


class Level(StrEnum):
    CAUTIOUS = "cautious"
    NORMAL = "normal"
    FAST = "fast"


@dataclass(frozen=True)
class Candidate:
    """Settings with their proof. Those with a `failure` are shown for comparison, and never offered."""

    rule: str  # robust_optimum, averaging_level, running, or a published rule's name
    title: str
    pid: Pid
    proof: Proof  # on the best model
    worst_ms: float | None  # over all plausible models; None if any of them is unstable
    valve_noise: float  # the standard deviation of OP that measurement noise causes, in OP units
    level: Level | None = None
    failure: str | None = None

    @property
    def offered(self) -> bool:
        return self.failure is None


@dataclass(frozen=True)
class Compensator:
    """A model-based controller that beats the recommended settings. It needs more than a PID block."""

    rule: str  # dead_time_compensator or high_order_imc
    title: str
    gain: float
    time_constant: float
    order: int
    dead_time: float
    filter_time: float  # lambda
    ms: float
    worst_ms: float
    iae: float
    improvement: float  # the share of the recommended settings' load-step error that it removes
    message: str


@dataclass(frozen=True)
class Promise:
    """What the recommended settings would have made of the loop's recent history. A change of -0.3 is 30% less."""

    hours: float  # in automatic, that were replayed
    error_change: float  # of the mean absolute error, as the historian logs it
    travel_change: float  # of OP
    process_error_change: float  # of the error without the measurement noise
    travel_per_h: float = 0.0  # with the new settings, in OP units


@dataclass(frozen=True)
class Feedforward:
    """Add ``gain (lead s + 1) / (lag s + 1) exp(-delay s)`` times the tag's change to OP. Times are seconds."""

    tag: str
    gain: float  # OP units for each unit of the tag
    lead: float
    lag: float
    delay: float
    removed: float | None  # the share of the recent error that it would have removed

    @property
    def message(self) -> str:
        times = {"lead": self.lead, "lag": self.lag, "delay": self.delay}
        block = ", ".join(f"{name} {readable_duration(time)}" for name, time in times.items())
        message = f"Feedforward from {self.tag}: gain {number(self.gain, 3)} OP units for each of its units, {block}."
        if self.removed is None:
            return message
        if self.removed <= 0:
            return f"{message} It would not have lowered the recent error; the controller may have it already."
        return f"{message} It would have removed {self.removed:.0%} of the recent error."


@dataclass(frozen=True)
class Neighbours:
    """The loops that would feel a change to this one, or that it would feel."""

    masters: tuple[str, ...] = ()
    slaves: tuple[str, ...] = ()
    disturbs: tuple[str, ...] = ()  # as the data shows, apart from its cascades
    disturbed_by: tuple[str, ...] = ()
    fastest: float | None = None  # the highest crossover frequency that its slaves allow, in rad/s

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.slaves, *self.masters, *self.disturbs, *self.disturbed_by)))

    @property
    def mutual(self) -> bool:
        return not set(self.disturbs).isdisjoint(self.disturbed_by)


class Advice(StrEnum):
    RETUNE = "retune"  # also where the running settings are not known
    LEAVE_IT = "leave_it"
    REFUSED = "refused"


@dataclass(frozen=True)
class Tuning:
    """A loop's recommendation. A refusal has no levels, and `message` gives its reason."""

    advice: Advice
    message: str
    levels: tuple[Candidate, ...] = ()  # cautious, normal and fast
    rules: tuple[Candidate, ...] = ()  # the published rules that apply
    running: Candidate | None = None
    compensators: tuple[Compensator, ...] = ()
    notes: tuple[Note, ...] = ()
    model: Model | None = None  # what the proofs used: the estimate's model, with a dead time of at least one scan
    promise: Promise | None = None  # for the recommended settings
    goal: Candidate | None = None  # where later rounds lead, if the levels are only a step on the way
    feedforward: tuple[Feedforward, ...] = ()

    def level(self, level: Level | str) -> Candidate | None:
        return next((candidate for candidate in self.levels if candidate.level == level), None)

    @property
    def recommended(self) -> Candidate | None:
        """The normal level."""
        return self.level(Level.NORMAL)

    @property
    def iae_ratio(self) -> float | None:
        """The running settings' load-step error over that of the recommended ones, after all rounds."""
        best = self.goal or self.recommended
        if self.running and best and self.running.proof.iae and best.proof.iae:
            return self.running.proof.iae / best.proof.iae
        return None
