"""All the tests of whether the valve follows OP. Each is one function, and has a `Symptom` of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ident.health.results import Oscillation, ShapeReason, Symptom, ValveEvidence, WaveShape, Weight
from ident.health.spans import Span, clip, merge
from ident.health.valve.bumps import ignored_move
from ident.health.valve.deadband import trailing_pv
from ident.health.valve.friction import hidden_dead_band
from ident.health.valve.position import position_follows, position_lags
from ident.health.valve.sticking import ignored_step, repeated_band, stuck, suspect_standstills
from ident.health.valve.stickslip import stick_slip
from ident.health.view import LoopView


def examine_valve(view: LoopView, window: Span, oscillations: Sequence[Oscillation]) -> tuple[ValveEvidence, ...]:
    """The evidence against the valve that reaches into `window`, the weightiest first."""
    if not view.has_valve or position_follows(view):
        return ()
    # A load that switches draws straight strokes on a level, and is no more linear than a valve.
    switching = any(oscillation.shape_reason is ShapeReason.SWITCHING_LOAD for oscillation in oscillations)
    stills = suspect_standstills(view)
    found = _within(
        window,
        position_lags(view),
        limit_cycle(oscillations),
        stick_slip(view, in_level=not switching),
        ignored_step(view, stills),
        repeated_band(view, stills),
        stuck(view, stills),
        trailing_pv(view),
        ignored_move(view),
    )
    if not (switching or any(evidence.decided for evidence in found)):  # the costliest test, and the least plain
        found += _within(window, hidden_dead_band(view, window))
    return tuple(sorted(found, key=lambda evidence: -evidence.weight))


def limit_cycle(oscillations: Sequence[Oscillation]) -> ValveEvidence | None:
    """A regular cycle has corners."""
    for shape, weight in ((WaveShape.STICK_SLIP, Weight.PROOF), (WaveShape.UNDECIDED, Weight.DOUBT)):
        if cycles := [oscillation for oscillation in oscillations if oscillation.shape is shape]:
            spans = merge(oscillation.span for oscillation in cycles)
            band = 2 * cycles[0].op_amplitude  # OP has to cross the whole band between one slip and the next
            return ValveEvidence(Symptom.LIMIT_CYCLE, spans, band, cycles[0].shape_clause, weight, shape=shape)
    return None


def _within(window: Span, *found: ValveEvidence | None) -> list[ValveEvidence]:
    return [replace(each, spans=spans) for each in found if each and (spans := clip(each.spans, window))]
