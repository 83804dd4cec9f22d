"""What one window of a loop's data shows, and what is said of the loop. All of it is small enough to keep."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, IntEnum, StrEnum

from ident.arrays import Floats
from ident.health.spans import Span
from ident.loop import USUAL_OP_RANGE

PHASE_TICK = 600.0  # seconds; loops are compared at these instants, so that the fleet needs none of their samples


@dataclass(frozen=True)
class DailyMetrics:
    """One window's figures. Shares run from 0 to 1, and None means that the data does not give the figure."""

    start: float
    end: float
    covered_s: float  # the part of the window between the record's first sample and its last
    good_share: float  # of the covered time, with PV and OP both good
    automatic_share: float | None = None  # of the good time
    limit_share: float | None = None  # of the good time, in automatic with OP at a limit
    error_spread: float | None = None  # the standard deviation of SP - PV in automatic, in PV units
    error_spread_pct: float | None = None  # the same, of PV's range
    iae_pct: float | None = None  # the integral of |SP - PV| per unit of time in automatic, of PV's range
    travel_pct_per_h: float | None = None  # of OP's range, or in OP units where that is unknown
    reversals_per_h: float | None = None
    interventions: int = 0  # changes of mode, of a local set-point, and of OP in manual
    compression: float | None = None  # scans for each stored value of PV
    harris: float | None = None  # minimum variance over actual variance: 1 is the best possible
    harris_dead_time_s: float | None = None
    harris_note: str = ""  # says when the dead time was assumed, or why there is no index


@dataclass(frozen=True)
class HarrisCurve:
    """The Harris index over a ladder of dead times, so that a model found later needs no second look at the data."""

    dead_times: tuple[float, ...]
    indices: tuple[float, ...]
    assumed_dead_time: float


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A few hundred samples that show a fault, for a trend and a PV-OP plot."""

    start: float
    period: float
    pv: Floats
    op: Floats
    sp: Floats | None


class WaveShape(StrEnum):
    """What the waveform of an oscillation says about the valve."""

    STICK_SLIP = "stick_slip"
    SMOOTH = "smooth"
    UNDECIDED = "undecided"


_CORNERS = "harmonics of {corners:.0%} keep step with the cycle"


class ShapeReason(Enum):
    """Why a waveform is judged as it is. The value is a clause for the engineer."""

    CORNERED = _CORNERS + ", where a sine has none and a triangle 12%"
    SINE = "the wave is a sine, which a sticking valve does not make"
    FOLLOWS_SETPOINT = "PV follows a set-point that cycles"
    FEW_SCANS = "a cycle spans only {scans:.0f} scans, too few to show its shape"
    UNCLEAR = "the wave is neither a clean sine nor clearly cornered"
    NOT_IN_OP = "PV has corners that OP lacks, so they may come from the way that PV is stored"
    CLIPPED = _CORNERS + ", but OP runs into a limit, which clips any wave"
    COMPRESSED = _CORNERS + ", but the historian keeps so few values that any wave would have corners"
    QUANTISED = (
        _CORNERS
        + ", but PV only steps between neighbouring digits, so the measurement's resolution may drive the cycle"
    )
    SWITCHING_LOAD = (
        _CORNERS + ", but PV is kicked away and comes back as OP moves, as it does under a load that switches"
    )
    MIRRORED = (
        _CORNERS
        + ", but OP merely mirrors PV, and without integral action only a level can hunt round a sticking valve"
    )

    @property
    def shape(self) -> WaveShape:
        if self is ShapeReason.CORNERED:
            return WaveShape.STICK_SLIP
        return WaveShape.SMOOTH if self in (ShapeReason.SINE, ShapeReason.FOLLOWS_SETPOINT) else WaveShape.UNDECIDED


@dataclass(frozen=True)
class Oscillation:
    """A stretch of regular cycling in automatic."""

    span: Span
    period: float
    regularity: float  # the mean period over three standard deviations of it; above 1 is regular
    pv_amplitude: float  # half of peak to peak
    op_amplitude: float
    share: float  # of the control error's variance
    distortion: float  # the harmonics of PV over its fundamental, by amplitude
    shape_reason: ShapeReason
    corners: float  # the same as `distortion`, without the second harmonic
    scans: float  # in a cycle
    in_setpoint: bool = False  # the set-point brings the cycle in
    steadiness: float = 0.0  # 1 for a cycle that keeps its amplitude, towards 0 for one that swells and fades
    pv_amplitude_pct: float | None = None  # of PV's range
    phases: tuple[float, ...] = ()  # in cycles, at every multiple of PHASE_TICK within the span

    @property
    def shape(self) -> WaveShape:
        return self.shape_reason.shape

    @property
    def shape_clause(self) -> str:
        return self.shape_reason.value.format(corners=self.corners, scans=self.scans)


class Symptom(StrEnum):
    """The test that found a sign of stiction."""

    POSITION = "position"  # the measured position ignores the start of each reversal
    LIMIT_CYCLE = "limit_cycle"  # a regular cycle has corners
    STICK_SLIP = "stick_slip"  # strokes of one size each end in a slip
    IGNORED_STEP = "ignored_step"  # PV stays put after a set-point step, while OP travels
    REPEATED_BAND = "repeated_band"  # PV stays put while OP crosses one band both ways
    STUCK = "stuck"  # PV never answers
    DEAD_BAND = "dead_band"  # PV trails a moving OP by a fixed distance
    FRICTION = "friction"  # a valve with a dead band predicts PV better than any linear process
    IGNORED_MOVE = "ignored_move"  # PV does not answer a move in manual


class Weight(IntEnum):
    DOUBT = 0  # something other than the valve could give the same picture, day after day
    SIGN = 1  # chance could give it once, but hardly again and again
    PROOF = 2


@dataclass(frozen=True)
class ValveEvidence:
    """A sign that the valve does not follow OP."""

    symptom: Symptom
    spans: tuple[Span, ...]
    band: float  # in OP units
    reason: str
    weight: Weight = Weight.PROOF
    doubt: str = ""  # a clause on why it is no proof
    shape: WaveShape | None = None  # of the oscillation that is the evidence

    @property
    def decided(self) -> bool:
        return self.weight is Weight.PROOF


class State(StrEnum):
    MANUAL = "manual"
    AT_LOW_LIMIT = "at_low_limit"  # in automatic
    AT_HIGH_LIMIT = "at_high_limit"
    FROZEN = "frozen"
    BAD = "bad"
    STOPPED = "stopped"  # the valve is shut or PV has collapsed, as when the unit is down
    ABOVE_SETPOINT = "above_setpoint"  # for hours on end, in control
    BELOW_SETPOINT = "below_setpoint"
    NEARLY_SHUT = "nearly_shut"  # in control
    NEARLY_OPEN = "nearly_open"


@dataclass(frozen=True)
class Stretches:
    """The time spent in one state. `seconds` is exact; of very many `spans`, the longest are kept."""

    state: State
    seconds: float
    spans: tuple[Span, ...]


@dataclass(frozen=True, eq=False)
class Assessment:
    """One loop in one window."""

    figures: DailyMetrics
    covered: Span | None = None  # None if the window holds no data
    harris: HarrisCurve | None = None
    stretches: tuple[Stretches, ...] = ()
    oscillations: tuple[Oscillation, ...] = ()
    valve: tuple[ValveEvidence, ...] = ()
    excerpt: Excerpt | None = None  # of the valve evidence, or else of the longest oscillation
    mode_inferred: bool = False
    op_span: float = USUAL_OP_RANGE.span
    manual_moves: tuple[float, ...] = ()  # when OP was moved in manual: the last move of each hour
    provoked: bool = False  # the set-point was moved in automatic, or OP by hand
    has_valve: bool = True
    travel: float = 0.0  # of OP, in percent of its range an hour; 0 if that range is unknown
    offset: float = 0.0  # the median of SP - PV where PV stays on one side
    last_good: float | None = None  # when PV and OP were last both good
    last_setpoint: float | None = None

    def seconds_in(self, *states: State) -> float:
        return sum(stretches.seconds for stretches in self.stretches if stretches.state in states)

    @property
    def running_s(self) -> float:
        """With good data, and the equipment running."""
        return self.figures.covered_s - self.seconds_in(State.BAD, State.STOPPED)

    @property
    def controlling_s(self) -> float:
        """In automatic, on a live measurement, and off the limits."""
        figures = self.figures
        in_service = (
            figures.covered_s * figures.good_share * ((figures.automatic_share or 0) - (figures.limit_share or 0))
        )
        return max(min(in_service, self.running_s - self.seconds_in(State.FROZEN)), 0.0)


class Remedy(StrEnum):
    REPAIR = "repair"
    RETUNE = "retune"
    TEST = "test"
    FIX_DATA = "fix_data"
    NOTHING = "nothing"


class Change(StrEnum):
    """A finding against the period before."""

    NEW = "new"
    WORSE = "worse"
    SAME = "same"
    BETTER = "better"
    UNKNOWN = "unknown"  # there is no data from the period before


@dataclass(frozen=True)
class Metric:
    """A number behind a finding. `unit` is s, share, PV, OP, or empty for a plain number."""

    name: str
    value: float
    unit: str = ""


@dataclass(frozen=True)
class Finding:
    """One thing wrong with a loop. It was first seen at `start` and last at `end`, and lately during `spans`."""

    code: str
    title: str  # two or three words
    measurement: str  # what was measured, in sentences
    advice: str  # what to do
    action: Remedy
    severity: float  # 0 to 1: how grave this kind of fault is, times its extent
    start: float
    end: float
    spans: tuple[Span, ...] = ()
    evidence: tuple[Metric, ...] = ()
    change: Change = Change.UNKNOWN
    cause: str = ""  # what is likely to be behind it, in sentences

    @property
    def message(self) -> str:
        return f"{self.measurement} {self.cause}".rstrip()


@dataclass(frozen=True)
class HealthSummary:
    """All that the fleet's ranking needs to know of one loop."""

    period: Span | None = None  # the latest period, as far as it has data
    findings: tuple[Finding, ...] = ()  # gravest first
    cured: tuple[str, ...] = ()  # the codes found in the period before, and not in this one
    oscillations: tuple[Oscillation, ...] = ()
    idle: tuple[Span, ...] = ()  # not controlling, for whatever reason
    stopped: tuple[Span, ...] = ()
    weight: float = 1.0  # the loop list's priority
    snoozed_until: float | None = None  # until the fleet's data reaches this time, no action is asked for
    has_model: bool = False  # one that can be trusted
    has_tuning: bool = False  # there are new settings worth typing in
    settings_known: bool = False  # the running ones, so that the two could be compared
    iae_ratio: float | None = None  # the running settings' load-step error over that of the new ones
    setpoint_moves: tuple[float, ...] = ()  # when the set-point began its larger moves
    model_moves: tuple[float, ...] = ()  # those that a trusted model rests on; none if it has a test by hand too
    reached: float | None = None  # how far its data goes, good or not
    last_good: float | None = None  # when PV and OP were last both good
    last_setpoint: float | None = None
    unstable: bool = False  # the process runs away in manual
    weeks: tuple[Week, ...] = ()  # the latest with data, in time order


@dataclass(frozen=True)
class Week:
    """One loop from Monday to Sunday."""

    number: int  # from the first week of 1970
    start: float  # of its first day with data
    running_s: float
    controlling_s: float
    health: HealthSummary  # as it stood at the week's end


@dataclass(frozen=True, eq=False)
class Diagnosis:
    summary: HealthSummary
    days: tuple[DailyMetrics, ...] = ()  # one for each assessment, with the Harris index filled in
    excerpt: Excerpt | None = None  # shows the valve's fault, or else the oscillation
    withhold_tuning: str | None = None  # why no settings may be published for this loop

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.summary.findings


@dataclass(frozen=True)
class Member:
    """A loop of the fleet."""

    name: str
    area: str  # empty where the loop list gives none
    health: HealthSummary
