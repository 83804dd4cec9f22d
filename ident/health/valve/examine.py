"""All the tests of whether the valve follows OP."""

from __future__ import annotations

from collections.abc import Sequence

from ident.health.results import Oscillation, ShapeReason, Symptom, ValveEvidence, WaveShape
from ident.health.spans import Span, merge
from ident.health.valve.bumps import find_ignored_move
from ident.health.valve.deadband import find_dead_band
from ident.health.valve.friction import find_friction
from ident.health.valve.standstill import find_standstills
from ident.health.valve.zigzag import find_zigzag
from ident.health.view import LoopView


def examine_valve(view: LoopView, window: Span, oscillations: Sequence[Oscillation]) -> tuple[ValveEvidence, ...]:
    """The evidence against the valve, decided evidence first."""
    cycle = _limit_cycle(oscillations)
    # A load that switches draws straight strokes on a level, and is no more linear than a valve.
    switching = any(oscillation.shape_reason is ShapeReason.SWITCHING_LOAD for oscillation in oscillations)
    if not (cycle and cycle.decided):
        cycle = find_zigzag(view, window, in_pv=not switching) or cycle
    found = [cycle, find_standstills(view, window), find_dead_band(view, window), find_ignored_move(view, window)]
    if not (switching or any(evidence and evidence.decided for evidence in found)):  # plainer evidence comes first
        found.append(find_friction(view, window))
    return tuple(sorted((evidence for evidence in found if evidence), key=lambda evidence: not evidence.decided))


def _limit_cycle(oscillations: Sequence[Oscillation]) -> ValveEvidence | None:
    for shape in (WaveShape.STICK_SLIP, WaveShape.UNDECIDED):
        if cycles := [oscillation for oscillation in oscillations if oscillation.shape is shape]:
            spans = merge(oscillation.span for oscillation in cycles)
            # OP has to cross the whole band between one slip and the next.
            band = 2 * cycles[0].op_amplitude
            decided = shape is WaveShape.STICK_SLIP
            return ValveEvidence(Symptom.LIMIT_CYCLE, spans, band, cycles[0].shape_clause, decided, shape)
    return None
