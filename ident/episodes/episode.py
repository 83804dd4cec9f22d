"""A stretch of a record that may hold a test: where a finder saw it, and what was measured on it."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

from ident.episodes.history import History
from ident.signals.record import Record


class EpisodeKind(StrEnum):
    STEP = "step"
    PULSE = "pulse"
    SEQUENCE = "sequence"
    RAMP = "ramp"
    RELAY = "relay"
    SETPOINT_STEP = "setpoint_step"
    SETPOINT_MOVES = "setpoint_moves"  # ramped, trimmed, or moved by a master
    # Look-alikes: things move, but nothing from outside the loop drives OP.
    LOAD_UPSET = "load_upset"
    LIMIT_CYCLE = "limit_cycle"


AT_REST = 0.05  # of the response: PV that moved less than this before the first move was at rest
IN_AUTOMATIC = frozenset({EpisodeKind.SETPOINT_STEP, EpisodeKind.SETPOINT_MOVES})
TESTS = frozenset(EpisodeKind) - {EpisodeKind.LOAD_UPSET, EpisodeKind.LIMIT_CYCLE}


@dataclass(frozen=True)
class Measurements:
    """What the episode suite judges. None means that a measurement does not apply to this kind of episode."""

    kind: EpisodeKind
    signal_to_noise: float | None = None  # PV's response over its noise
    move_percent: float | None = None  # how far OP was moved in manual, of its range if that is listed
    shut_move_percent: float | None = None  # the same, if the equipment stopped or started with it; else 0
    unanswered_move_percent: float | None = None  # of OP's range, if PV stayed within its noise; else 0
    gap_share: float | None = None  # with PV or OP bad or missing: of the episode or of its transient, the larger
    frozen_share: float | None = None  # with PV repeating one value
    saturated_share: float | None = None  # with the controller at a limit
    automatic_share: float | None = None  # of a set-point step
    feedback_share: float | None = None  # of OP's changes that PV explains, where OP keeps moving in manual
    response_samples: int | None = None  # scans from the first move to the end
    rest_samples: int | None = None  # scans on record before the first move
    drift_before: float | None = None  # PV's movement in the rest, over its response
    transient_samples: int | None = None  # stored values of PV from the first move until it settled
    settled: bool | None = None  # whether PV came to rest after the last move

    @property
    def at_rest(self) -> bool:
        return (self.drift_before or 0) <= AT_REST


@dataclass(frozen=True, eq=False)
class Episode:
    """`start` is the first move of OP or SP and `end` the end of the response, in seconds since 1970.

    `record` also holds the rest before the move and any recovery after it: all that identification needs.
    Spikes and frozen values are gaps in it. A look-alike's record is empty, and that of many set-point moves is
    their liveliest part. `history` is the episode's share of the day, with the routine data around it.
    """

    kind: EpisodeKind
    start: float
    end: float
    size: float  # the largest move, signed: of SP in a set-point step, else of OP
    measurements: Measurements
    record: Record
    history: History | None = None


RESPONSE_SETTLINGS = 4  # an episode runs this many settling times past its last move, which shows the drift too
LEAST_RESPONSE = 40  # scans, so that even a quick response comes with enough samples to judge the noise
LONGEST_RESPONSE = 20_000  # scans after a move that never settles


@dataclass(frozen=True)
class EpisodeCandidate:
    """Positions are samples of the record."""

    kind: EpisodeKind
    first: int  # the first move
    stop: int  # after the end of the response
    size: float
    transient_stop: int | None = None  # where PV had settled after the last move


def response_stop(last_move: int, settling: int | None, limit: int) -> int:
    """Where the response to a move ends, at `limit` at the latest."""
    length = LONGEST_RESPONSE if settling is None else max(LEAST_RESPONSE, RESPONSE_SETTLINGS * settling)
    return min(limit, last_move + length)
