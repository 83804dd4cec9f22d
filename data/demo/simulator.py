"""One simulated loop: say what happens to it and when, then run it. Signals are in % of range, times in seconds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from data.demo import kernels
from ident.arrays import Floats, Ints
from ident.model import Model, Pid
from ident.signals.record import Mode


@dataclass(frozen=True)
class Signals:
    """Every scan of a loop. NaN marks a bad reading."""

    time: Floats
    pv: Floats
    op: Floats
    sp: Floats
    mode: Ints


def lags(gain: float, *constants: float, delay: float, lead: float = 0.0, integrating: bool = False) -> Model:
    """A process from its time constants. A negative one stands for the unstable 1 / (tau s - 1)."""
    den: Floats = np.array([1.0, 0.0] if integrating else [1.0])
    for constant in constants:
        den = np.convolve(den, [abs(constant), np.sign(constant)])
    return Model((gain * lead, gain), tuple(den), delay)


class Simulation:
    """A loop in automatic at its operating point, with white noise on PV, until told otherwise."""

    def __init__(
        self,
        process: Model,
        pid: Pid,
        *,
        scan: float,
        length: float,
        noise: float,
        rng: np.random.Generator,
        pv_rest: float = 50.0,
        op_rest: float = 50.0,
    ) -> None:
        self.process, self.pid, self.scan, self.rng = process, pid, scan, rng
        self.pv_rest, self.op_rest = pv_rest, op_rest
        self.curvature = 0.0  # the relative change of the valve's gain for each % of travel
        self.pv_filter = 0.0  # the transmitter's time constant
        self.p_on_pv = False
        self.time: Floats = np.arange(round(length / scan), dtype=np.float64) * scan
        n = len(self.time)
        self._bad, self._remote = np.zeros(n, bool), False
        self.plan = kernels.Schedule(
            state=np.full(n, kernels.AUTOMATIC, np.int64),
            sp=np.full(n, float(pv_rest)),
            move=np.zeros(n),
            relay_height=np.zeros(n),
            relay_band=np.zeros(n),
            kc=np.zeros(n),
            ti=np.zeros(n),
            td=np.zeros(n),
            load=np.zeros(n),
            gain=np.ones(n),
            breakaway=np.zeros(n),
            drag=np.zeros(n),
            noise=rng.normal(0, noise, n),
            frozen=np.zeros(n, bool),
        )
        self.retune(0, pid)

    def during(self, start: float, duration: float = np.inf) -> slice:
        return slice(*np.searchsorted(self.time, [start, start + duration]))

    def wander(self, size: float, memory: float) -> Floats:
        """A random signal with this standard deviation, which forgets itself in about `memory` seconds."""
        keep = float(np.exp(-self.scan / memory))
        return kernels.lagged(self.rng.normal(0, size * np.sqrt((1 + keep) / (1 - keep)), len(self.time)), keep)

    def add_load(self, load: Floats) -> None:
        self.plan.load[:] += load

    def upset(self, start: float, size: float, duration: float = np.inf) -> None:
        self.plan.load[self.during(start, duration)] += size

    def retune(self, start: float, pid: Pid) -> None:
        part, self.pid = self.during(start), pid
        self.plan.kc[part], self.plan.td[part] = pid.kc, pid.td / self.scan
        self.plan.ti[part] = max(pid.ti / self.scan, 1) if pid.ti else np.inf

    def setpoint(self, start: float, change: float, duration: float = np.inf, *, ramp: float = 0.0) -> None:
        part = self.during(start, duration)
        self.plan.sp[part] += change * np.minimum((self.time[part] - start + self.scan) / max(ramp, self.scan), 1)

    def follow(self, time: Floats, sp: Floats, *, remote: bool = True) -> None:
        """Put the loop in cascade on another loop's output, or let a program write its set-point."""
        self.plan.sp[:], self._remote = sp[np.searchsorted(time, self.time, "right") - 1], remote

    def manual(
        self, start: float, moves: Sequence[tuple[float, float]], hold: float, *, rest: float = 0.0, ramp: float = 0.0
    ) -> None:
        """In manual from `rest` before `start` until `hold` after it.

        Each move is (seconds after `start`, change of OP) and takes `ramp` seconds.
        """
        part = self.during(start - rest, rest + hold)
        self.plan.state[part] = kernels.MANUAL
        for after, change in moves:
            scans = np.arange(part.start, part.stop) - self.during(start + after).start + 1
            self.plan.move[part] += change * np.clip(scans / max(ramp / self.scan, 1), 0, 1)

    def relay(self, start: float, duration: float, height: float, band: float, bias: float = 0.0) -> None:
        part = self.during(start, duration)
        self.plan.state[part], self.plan.move[part] = kernels.RELAY, bias
        self.plan.relay_height[part], self.plan.relay_band[part] = height, band

    def friction(self, start: float, band: float, duration: float = np.inf, *, slip: float = 1.0) -> None:
        """OP must reverse by about `band` to move the valve, which then jumps `slip` of the way: 0 is dead band."""
        part = self.during(start, duration)
        self.plan.breakaway[part] = band / (2 - slip)
        self.plan.drag[part] = (1 - slip) * band / (2 - slip)

    def freeze(self, start: float, duration: float) -> None:
        self.plan.frozen[self.during(start, duration)] = True

    def lose(self, start: float, duration: float) -> None:
        """The historian gets bad values for PV; the controller is not affected."""
        self._bad[self.during(start, duration)] = True

    def run(self) -> Signals:
        pv, op = kernels.run_loop(self._hardware(), self.plan)
        mode = np.where(self.plan.state == kernels.AUTOMATIC, Mode.CASCADE if self._remote else Mode.AUTO, Mode.MANUAL)
        return Signals(self.time, np.where(self._bad, np.nan, pv), op, self.plan.sp.copy(), mode.astype(np.int64))

    def _hardware(self) -> kernels.Hardware:
        order = len(self.process.den) - 1
        per_scan = float(self.scan) ** -np.arange(order, -1.0, -1)
        den = np.array(self.process.den) * per_scan
        num = np.pad(self.process.num, (order + 1 - len(self.process.num), 0)) * per_scan / den[0]
        joint = np.zeros((order + 1, order + 1))
        joint[:order, :order], joint[0, order] = linalg.companion(den), 1
        whole, fraction = divmod(self.process.delay / self.scan, 1)
        full, late = linalg.expm(joint), linalg.expm(joint * (1 - fraction))
        return kernels.Hardware(
            a=full[:order, :order].copy(),
            b_now=late[:order, order].copy(),
            b_before=(full - late)[:order, order].copy(),
            c=num[1:].copy(),
            delay=int(whole),
            pv_rest=float(self.pv_rest),
            op_rest=float(self.op_rest),
            curvature=float(self.curvature),
            smoothing=float(np.exp(-self.scan / self.pv_filter)) if self.pv_filter else 0.0,
            p_on_pv=self.p_on_pv,
        )
