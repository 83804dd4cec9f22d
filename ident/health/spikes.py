"""Take a transmitter's spikes, and the controller's kicks in answer, out of the signals before judging their shape."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ident.health.view import LoopView
from ident.signals.sensor import SPIKE_SIGMAS, SPIKE_WINDOW, filled, spikes

KICK_SCANS = 2  # for which OP shows a spike: its own, and one more for derivative action or a late scan
RARE = 0.03  # of the scans; what comes more often is the signal itself


def without_spikes(view: LoopView) -> LoopView:
    pv, reach = view.pv, SPIKE_WINDOW // 2
    # Hampel's test is slow, and only a sample next to a leap can fail it.
    leaps = np.abs(np.diff(pv)) > SPIKE_SIGMAS * view.noise
    suspects = np.flatnonzero(leaps[1:] | leaps[:-1]) + 1
    suspects = suspects[(suspects >= reach) & (suspects < len(pv) - reach)]
    suspects = suspects[(pv[suspects] - pv[suspects - reach]) * (pv[suspects] - pv[suspects + reach]) > 0]
    if not 0 < len(suspects) < 3 * RARE * len(pv):
        return view
    around = pv[suspects[:, None] + np.arange(-reach, reach + 1)].ravel()
    found = suspects[spikes(around, view.noise)[reach::SPIKE_WINDOW]]
    if not 0 < len(found) < RARE * len(pv):
        return view
    pv, op = pv.copy(), view.op.copy()
    pv[found] = np.nan
    op[found[view.automatic[found], None] + np.arange(KICK_SCANS)] = np.nan
    return replace(view, pv=filled(pv), op=filled(op))
