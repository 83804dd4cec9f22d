"""The settings that a loop runs now."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

from ident.estimate import Note
from ident.model import Pid


@dataclass(frozen=True)
class ControllerEstimate:
    """The settings that explain OP between `start` and `end`, in seconds since 1970."""

    pid: Pid
    start: float
    end: float
    kc_error: float  # relative 95% bounds
    ti_error: float
    p_on_pv: bool | None = None  # None if the set-point did not move enough to tell
    d_on_pv: bool | None = None
    setpoint_moved: bool = False
    earlier: ControllerEstimate | None = None  # what ran before `start`, if the loop was retuned within the record
    pv_filter: float = 0.0  # the time constant of a filter that the controller has and the logged PV has not


class SettingsOrigin(StrEnum):
    LISTED = "listed"
    ESTIMATED = "estimated"


@dataclass(frozen=True)
class Retuning:
    time: float  # from when the new settings are seen
    before: Pid
    after: Pid


@dataclass(frozen=True)
class RunningController:
    """The settings that run now.

    `notes` holds a sentence for each flag, with the code `settings_contradicted`, `retuned` or `pv_filter`.
    """

    pid: Pid
    source: SettingsOrigin
    estimate: ControllerEstimate | None = None  # what the data says, whichever the source
    contradicted: Pid | None = None  # the listed settings, where the data contradicts them; `pid` is then estimated
    retunings: tuple[Retuning, ...] = ()
    notes: tuple[Note, ...] = ()
    pv_filter: float = 0.0  # see `ControllerEstimate`
