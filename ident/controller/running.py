"""The settings that a loop runs: estimated from SP, PV and OP, checked against the list, and followed over time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ident.arrays import least_on
from ident.controller.regression import (
    SEEN_WITHIN,
    ControllerFit,
    fit_controller,
    left_unexplained,
    likeliest_change,
    read_settings,
)
from ident.controller.results import ControllerEstimate, Retuning, RunningController, SettingsOrigin
from ident.controller.rows import Regressor, Rows, controller_rows
from ident.estimate import Note
from ident.loop import LoopFacts
from ident.model import Pid
from ident.signals.record import Record
from ident.text import readable_duration
from ident.tuning.forms import describe, loop_form

SAME = 0.15  # settings that differ by less than this, on top of their errors, are taken to be the same
MOST_SPLITS = 2  # times that a record is halved in search of retunings
LONGEST_RECORD = 86400.0  # seconds: pooled windows show no longer an integral time than one of them does
SURE = 0.1  # a lone estimate between two that agree is believed only if it is known this well
STALE = 14  # windows without an estimate, after which the last one no longer contradicts the list
FILTER_TRIALS, FILTERS_IN_RECORD = 6, 30  # time constants tried, and how many of the longest a record must hold
FILTER_LEAVES = 0.4  # of that regression's residual may be left with a filter, for it to count; set on simulated loops
FIXED_RETUNINGS = 3  # more changes than this look like gain scheduling, not like an engineer's work


def estimate_controller(record: Record) -> ControllerEstimate | None:
    """The latest settings that the record determines, or None. Those before a retuning are in `earlier`."""
    rows = controller_rows(record)
    fit = fit_controller(rows) if rows else None
    pv_filter = _pv_filter(record, rows, fit) if rows and fit else 0.0
    found = _eras(controller_rows(record, 0.0, pv_filter), MOST_SPLITS) if pv_filter else _eras(rows, MOST_SPLITS, fit)
    if found and found[-1].pid.tf > record.period:  # the derivative's filter is slow enough to be seen
        found = _eras(controller_rows(record, found[-1].pid.tf, pv_filter), MOST_SPLITS) or found
    latest = None
    for estimate in found:
        latest = replace(estimate, earlier=latest, pv_filter=pv_filter)
    return latest


def _pv_filter(record: Record, rows: Rows, fit: ControllerFit) -> float:
    """The time constant of a filter between the logged PV and the controller.

    It shows as OP lagging PV, or as OP having less noise than the gain would give it, and not through its storage.
    """
    kc, ki = np.abs(fit.coefficients[[Regressor.ERROR, Regressor.INTEGRAL]])
    expected, seen = kc * rows.usual_size(rows.terms[Regressor.ERROR])[0], rows.usual_size(rows.op)[0]
    smooth = rows.op_error < seen < expected / 2
    longest = min(kc / ki if ki else np.inf, len(record) * record.period / FILTERS_IN_RECORD)
    if not (smooth or (fit.clear_slope(rows) and fit.lag > rows.period)) or longest <= 2 * rows.period:
        return 0.0

    @cache
    def misfit(time_constant: float) -> float:
        filtered = controller_rows(record, 0.0, time_constant)
        return left_unexplained(filtered, fit_controller(filtered)) if filtered else np.inf

    best = least_on(misfit, np.geomspace(rows.period, longest, FILTER_TRIALS))
    return best if misfit(best) < FILTER_LEAVES * left_unexplained(rows, fit) else 0.0


def _eras(moves: Rows | None, splits: int, fit: ControllerFit | None = None) -> list[ControllerEstimate]:
    if moves is None:
        return []
    fit = fit or fit_controller(moves)
    whole = read_settings(moves, fit)
    if splits and (change := likeliest_change(moves, fit)) is not None:
        parts = [
            *_eras(moves.only(moves.end < change), splits - 1),
            *_eras(moves.only(moves.start > change), splits - 1),
        ]
        # Any integral looks like none in a short enough stretch.
        groups = _group(part for part in parts if part.pid.ti or part.end - part.start > np.ptp(moves.end) / 2)
        if len(groups) > 1 or (groups and (whole is None or _differ(whole, _pool(groups[0])))):
            return [_pool(group) for group in groups]
    return [whole] if whole else []


def _differs(estimate: ControllerEstimate, pid: Pid, kc_error: float = 0.0, ti_error: float = 0.0) -> bool:
    """By gain and integral time. The derivative is too hard to see to convict anything."""
    found = estimate.pid
    if found.kc * pid.kc <= 0 or abs(math.log(found.kc / pid.kc)) > SAME + estimate.kc_error + kc_error:
        return True
    if found.ti and pid.ti:
        return abs(math.log(found.ti / pid.ti)) > SAME + estimate.ti_error + ti_error
    return (found.ti or pid.ti or math.inf) < SEEN_WITHIN * min(estimate.end - estimate.start, LONGEST_RECORD)


def _differ(a: ControllerEstimate, b: ControllerEstimate) -> bool:
    return _differs(a, b.pid, b.kc_error, b.ti_error)


def _group(estimates: Iterable[ControllerEstimate]) -> list[list[ControllerEstimate]]:
    """Runs of estimates that agree."""
    groups: list[list[ControllerEstimate]] = []
    for estimate in estimates:
        if groups and not _differ(_pool(groups[-1]), estimate):
            groups[-1].append(estimate)
        else:
            groups.append([estimate])
    return groups


def _pool(group: Sequence[ControllerEstimate]) -> ControllerEstimate:
    """The weighted mean. Errors are mostly systematic, so they do not shrink below those of the best member."""
    best = min(group, key=lambda estimate: max(estimate.kc_error, estimate.ti_error))
    alike = [e for e in group if bool(e.pid.ti) == bool(best.pid.ti)]
    weights = [(0.01 + max(e.kc_error, e.ti_error)) ** -2 for e in alike]
    kc, ti = np.average([(e.pid.kc, e.pid.ti or 0) for e in alike], axis=0, weights=weights)
    # Only a record in which PV moved briskly shows the derivative, and the set-point's path.
    telling = min(group, key=lambda e: (not e.pid.td, e.p_on_pv is None, e.kc_error))
    return replace(
        best,
        pid=replace(telling.pid, kc=float(kc), ti=float(ti) or None),
        start=group[0].start,
        end=group[-1].end,
        p_on_pv=next((e.p_on_pv for e in reversed(group) if e.p_on_pv is not None), None),
        d_on_pv=telling.d_on_pv,
        setpoint_moved=any(e.setpoint_moved for e in group),
        earlier=None,
    )


def _unchain(estimate: ControllerEstimate | None) -> list[ControllerEstimate]:
    return [*_unchain(estimate.earlier), estimate] if estimate else []


def _believed_eras(estimates: list[ControllerEstimate]) -> list[ControllerEstimate]:
    groups = _group(estimates)
    doubted = [
        between[0]
        for before, between, after in zip(groups, groups[1:], groups[2:], strict=False)
        if len(between) == 1
        and max(between[0].kc_error, between[0].ti_error) > SURE
        and not _differ(_pool(before), _pool(after))
    ]
    return [_pool(group) for group in _group(estimate for estimate in estimates if estimate not in doubted)]


def acts_on_pv(running: RunningController | None, facts: LoopFacts) -> tuple[bool, bool]:
    """Whether gain and derivative each ignore the set-point: as the data shows, or else as the form says."""
    form, seen = loop_form(facts), running.estimate if running else None
    return (
        form.p_on_pv if seen is None or seen.p_on_pv is None else seen.p_on_pv,
        form.d_on_pv if seen is None or seen.d_on_pv is None else seen.d_on_pv,
    )


def conclude_controller(
    estimates: Sequence[ControllerEstimate | None], facts: LoopFacts | None = None
) -> RunningController | None:
    """What runs now, from the windows' estimates in time order. Listed settings stand unless contradicted."""
    facts = facts or LoopFacts()
    listed = facts.controller
    eras = _believed_eras([part for estimate in estimates for part in _unchain(estimate)])
    if not eras:
        return RunningController(listed, SettingsOrigin.LISTED) if listed else None
    now = eras[-1]
    retunings = tuple(Retuning(b.start, a.pid, b.pid) for a, b in itertools.pairwise(eras))
    notes = []
    if retunings:
        change = f"from {describe(retunings[-1].before, facts).in_brackets} to {describe(now.pid, facts).in_brackets}"
        if len(retunings) > FIXED_RETUNINGS:
            message = f"The settings changed {len(retunings)} times, as under gain scheduling; last {change}."
        else:
            message = f"The loop was retuned within the record: the data shows a change {change}."
        notes.append(Note("retuned", message))
    if now.pv_filter:
        message = (
            f"The controller filters PV with a time constant of {readable_duration(now.pv_filter)}; the log does not."
        )
        notes.append(Note("pv_filter", f"{message} The settings allow for that filter."))
    if listed and not (any(estimates[-STALE:]) and _differs(now, listed)):
        return RunningController(listed, SettingsOrigin.LISTED, now, None, retunings, tuple(notes), now.pv_filter)
    if listed:
        message = (
            f"The loop list says {describe(listed, facts).in_brackets}, "
            f"but OP follows {describe(now.pid, facts).in_brackets}, "
            f"to within {max(now.kc_error, now.ti_error, 0.01):.0%}. {_likely_cause(listed, now)}"
        )
        notes.append(Note("settings_contradicted", message))
    return RunningController(now.pid, SettingsOrigin.ESTIMATED, now, listed, retunings, tuple(notes), now.pv_filter)


def is_outdated(controller: RunningController) -> bool:
    """Whether the contradicted settings did run before a retuning, which shows the list's terms to be right."""
    listed, seen = controller.contradicted, controller.estimate
    if listed is None or seen is None:
        return False
    return any(not _differs(replace(seen, pid=each.before), listed) for each in controller.retunings)


def _likely_cause(listed: Pid, found: ControllerEstimate) -> str:
    if not _differs(found, replace(listed, kc=-listed.kc)):
        return "Only the sign differs: check the listed action."
    if listed.ti and any(not _differs(found, replace(listed, ti=listed.ti * factor)) for factor in (60, 1 / 60)):
        return "The integral setting is off by a factor of 60: check seconds against minutes in the listed form."
    return "Check the listed settings, ranges and form before typing anything: new settings are printed in those terms."
