"""Work out every fact about a record's signals, in the order in which they depend on each other.

A new fact is a field of `Record`, a function in the module of its subject, and a line here.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ident.arrays import filled
from ident.loop import LoopFacts
from ident.signals.equipment import find_stopped
from ident.signals.modes import infer_mode
from ident.signals.output import at_limits, op_range_of, op_span_of
from ident.signals.record import Mode, Record
from ident.signals.sensor import find_frozen, find_off_scale, find_spikes, pv_noise


def with_facts(record: Record, listed: LoopFacts) -> Record:
    """`record` holds the bare signals, with `Mode.UNKNOWN` wherever no tag tells the mode."""
    pv, op = filled(record.pv), filled(record.op)
    op_range = op_range_of(op, listed.op_range)
    record = replace(record, op_span=op_span_of(op, op_range))
    record = replace(record, frozen=find_frozen(record, op, listed.pv_range))
    noise, stored_noise = pv_noise(record)
    record = replace(record, noise=noise, stored_noise=stored_noise, off_scale=find_off_scale(record, listed.pv_range))
    low, high = at_limits(record, op, op_range)
    record = replace(
        record,
        spikes=find_spikes(record.pv, record.noise),
        at_low=low,
        at_high=high,
        stopped=find_stopped(pv, op, op_range, listed.pv_range) & record.good,
    )
    unknown = record.mode == Mode.UNKNOWN
    if not unknown.any():
        return record
    mode = np.where(unknown, infer_mode(record), record.mode)
    return replace(record, mode=mode, mode_inferred=bool(unknown.sum() > len(record) / 2))
