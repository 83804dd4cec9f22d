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
from ident.signals.output import at_limits, on_time, op_range_of, op_span_of, unseen_moves
from ident.signals.record import Mode, Record
from ident.signals.sensor import find_frozen, find_off_scale, find_spikes, pv_noise
from ident.signals.valve import with_position


def with_facts(record: Record, listed: LoopFacts) -> Record:
    """`record` holds the bare signals, with `Mode.UNKNOWN` wherever no tag tells the mode."""
    record = with_position(on_time(record))
    op = filled(record.op)
    op_range = op_range_of(op, listed.op_range)
    record = replace(record, op_span=op_span_of(op, op_range))
    record = replace(record, frozen=find_frozen(record, op, listed.pv_range))
    noise, stored_noise = pv_noise(record)
    record = replace(record, noise=noise, stored_noise=stored_noise, off_scale=find_off_scale(record, listed.pv_range))
    low, high = at_limits(record, op, op_range)
    stopped = find_stopped(record, op, op_range, listed.pv_range) & record.good
    spikes = find_spikes(record.pv, record.noise)
    record = replace(record, spikes=spikes, at_low=low, at_high=high, stopped=stopped, frozen=record.frozen & ~stopped)
    unknown = record.mode == Mode.UNKNOWN
    if unknown.any():
        mode = np.where(unknown, infer_mode(record), record.mode)
        record = replace(record, mode=mode, mode_inferred=bool(unknown.sum() > len(record) / 2))
    return replace(record, op=np.where(unseen_moves(record, op) & record.manual, np.nan, record.op))
