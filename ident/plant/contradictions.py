"""Cross-checks before settings are printed. They are printed in the loop list's terms, so those must be true."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ident.arrays import Floats
from ident.controller.results import RunningController
from ident.controller.running import is_outdated
from ident.loop import LoopFacts, Range
from ident.text import number

OVERRANGE = 0.1  # of the span: transmitters and outputs read a few percent beyond their range
USUALLY = (0.05, 0.95)  # quantiles, which leave out a transmitter's faults
FRACTION_AT_MOST = 1.05  # an OP that stays below this, on a listed range of 0 to 100, is a fraction
# PV's level changes by this factor with the nearest common units, m3/h and US gallons a minute (4.4) or pounds and
# kilograms (2.2). A change of throughput moves OP with it.
OTHER_UNIT = 2.0
SAME_OP = 0.15  # of OP's range
STEADY = 0.25  # of its level: a PV that wanders more, as one near zero does, has no level to compare


def contradiction(
    facts: LoopFacts,
    controller: RunningController | None,
    evidence: Sequence[tuple[Floats, Floats]],
    latest: tuple[Floats, Floats] | None,
    op_span: float,
) -> str | None:
    """Why no settings may be printed. `evidence` is PV and OP in the model's episodes, and `latest` in the last day."""
    pv, op = latest or (np.zeros(0), np.zeros(0))
    reason = (
        _beyond_range("PV", pv, facts.pv_range)
        or _beyond_range("OP", op, facts.op_range)
        or _fraction(op, facts.op_range)
        or _other_unit(evidence, pv, op, op_span)
        or _other_settings(controller)
    )
    return reason and f"No settings are offered. {reason}"


def _usual(values: Floats) -> Range | None:
    known = values[np.isfinite(values)]
    return Range(*np.quantile(known, USUALLY).tolist()) if len(known) else None


def _beyond_range(role: str, values: Floats, listed: Range | None) -> str | None:
    known = values[np.isfinite(values)]
    if listed is None or not len(known):
        return None
    level, room = float(np.median(known)), OVERRANGE * listed.span
    if listed.low - room <= level <= listed.high + room:
        return None
    return (
        f"{role} runs near {number(level, 3)}, outside its listed range of {listed.low:g} to {listed.high:g}. Check "
        f"{role.lower()}_min and {role.lower()}_max, and the tag's unit."
    )


def _fraction(op: Floats, listed: Range | None) -> str | None:
    seen = _usual(op)
    if not (seen and listed and seen.low >= 0 and 0 < seen.high <= FRACTION_AT_MOST < OVERRANGE * listed.span):
        return None
    return (
        f"OP stays below {number(seen.high)} on a listed range of {listed.low:g} to {listed.high:g}. If it is logged "
        "as a fraction, list op_max as 1. If not, the valve is all but shut, where no model holds."
    )


def _other_unit(evidence: Sequence[tuple[Floats, Floats]], pv: Floats, op: Floats, op_span: float) -> str | None:
    if not evidence:
        return None
    was, op_was = (_usual(np.concatenate(each)) for each in zip(*evidence, strict=True))
    now, op_now = _usual(pv), _usual(op)
    if not (was and now and op_was and op_now) or min(was.low, now.low) <= 0:
        return None
    apart = max(now.low / was.high, was.low / now.high) >= OTHER_UNIT
    same_op = max(op_now.low - op_was.high, op_was.low - op_now.high) <= SAME_OP * op_span
    if not (apart and same_op and now.span <= STEADY * now.high):
        return None
    return (
        f"PV was near {number((was.low + was.high) / 2, 3)} when the model was made, and is now near "
        f"{number((now.low + now.high) / 2, 3)} with much the same OP. If its unit or range has changed, note that as "
        "a repair in the journal and test the loop again."
    )


def _other_settings(controller: RunningController | None) -> str | None:
    if controller is None or controller.contradicted is None or is_outdated(controller):
        return None
    return (
        "OP does not follow the listed settings, so the list's range, form or numbers are wrong, and new settings "
        "would be printed in wrong terms. Correct the loop list."
    )
