"""What a historian keeps of a simulated loop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from data.demo import kernels
from data.demo.simulator import Signals
from ident.arrays import Floats
from ident.loop import Range, Storage
from ident.signals.record import Samples

HEARTBEAT = 3600.0  # seconds; a value is stored this often even if it has not changed
PERCENT = Range(0, 100)


@dataclass(frozen=True)
class Historian:
    """`tolerance` is PV's deadband or compression deviation, in % of range. OP gets half of it if compressed."""

    storage: Storage = Storage.EVERY_SCAN
    tolerance: float = 0.0
    stride: int = 1  # scans of the controller for each one of the historian
    resolution: float = 0.0  # of PV, in % of range

    def store(self, signals: Signals, pv_range: Range, start: float) -> dict[str, Samples]:
        """The tags pv, op, sp and mode, in engineering units and from the instant `start`."""
        every = slice(None, None, self.stride)
        time = start + signals.time[every]
        longest = max(round(HEARTBEAT / (time[1] - time[0])), 1)
        pv = np.round(signals.pv / self.resolution) * self.resolution if self.resolution else signals.pv

        def tag(percent: Floats, scale: Range, storage: Storage, tolerance: float) -> Samples:
            digits = 4 - int(np.log10(scale.span))
            value, band = np.round(scale.low + percent[every] * scale.span / 100, digits), tolerance * scale.span / 100
            if storage is Storage.EVERY_SCAN:
                return Samples(time, value)
            select = kernels.exceptions if storage is Storage.ON_CHANGE else kernels.swinging_door
            kept = select(value, float(band), longest)
            return Samples(time[kept], value[kept])

        stepped = Storage.EVERY_SCAN if self.storage is Storage.EVERY_SCAN else Storage.ON_CHANGE
        return {
            "pv": tag(pv, pv_range, self.storage, self.tolerance),
            "op": tag(signals.op, PERCENT, self.storage, self.tolerance / 2),
            "sp": tag(signals.sp, pv_range, stepped, 0),
            "mode": tag(signals.mode.astype(float), PERCENT, stepped, 0),
        }
