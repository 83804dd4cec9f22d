"""Whether the equipment that a loop controls is running."""

from __future__ import annotations

import numpy as np

from ident.arrays import Floats, Mask
from ident.loop import Range

NEARLY_NOTHING = 0.02  # of a range
ONE_SIDED = 10.0  # a PV that goes this many times as far above zero as below it has its bottom at zero


def find_stopped(pv: Floats, op: Floats, op_range: Range | None, pv_range: Range | None) -> Mask:
    """Where the valve is shut or PV has collapsed. The signals have no gaps."""
    shut = op <= op_range.low + NEARLY_NOTHING * op_range.span if op_range else np.zeros(len(op), bool)
    if pv_range:
        return shut | (pv <= pv_range.low + NEARLY_NOTHING * pv_range.span)
    return shut | (np.abs(pv) <= NEARLY_NOTHING * pv.max()) if pv.max() > -ONE_SIDED * pv.min() else shut
