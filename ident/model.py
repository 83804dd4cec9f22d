"""The one model type, a rational transfer function with exact dead time, and the one form of controller settings."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ident.arrays import Complexes, Floats

if TYPE_CHECKING:
    import control


class Stability(StrEnum):
    STABLE = "stable"
    INTEGRATING = "integrating"
    UNSTABLE = "unstable"


@lru_cache(maxsize=1024)
def _roots(polynomial: tuple[float, ...]) -> tuple[complex, ...]:
    order = len(polynomial) - 1
    if order > 1:
        equal = [-polynomial[1] / polynomial[0] / order] * order
        if all(
            math.isclose(a * polynomial[0], b, rel_tol=1e-9) for a, b in zip(np.poly(equal), polynomial, strict=True)
        ):
            return tuple(equal)  # a root finder scatters repeated roots
    return tuple(np.roots(polynomial))


@dataclass(frozen=True)
class Model:
    """PV over OP: ``num(s) / den(s) * exp(-delay s)``, highest power first, in seconds and engineering units.

    >>> model = Model((1.8,), (60, 1), delay=20)
    >>> model.structure, model.gain, model.residence_time
    ('fopdt', 1.8, 80.0)
    """

    num: tuple[float, ...]
    den: tuple[float, ...]
    delay: float = 0.0

    def __post_init__(self) -> None:
        for name in ("num", "den"):
            given = [float(c) for c in getattr(self, name)]
            if not any(given) or not np.isfinite(given).all():
                raise ValueError(f"{name} needs finite coefficients that are not all zero, not {given}")
            first = next(i for i, c in enumerate(given) if c)
            object.__setattr__(self, name, tuple(given[first:]))
        object.__setattr__(self, "delay", float(self.delay))
        if len(self.num) > len(self.den):
            raise ValueError("num must not be of higher order than den")
        if not 0 <= self.delay < np.inf:
            raise ValueError(f"delay must be zero or more seconds, not {self.delay}")

    @property
    def poles(self) -> Complexes:
        return np.array(_roots(self.den), complex)

    @property
    def stability(self) -> Stability:
        if self.den[-1] == 0:
            return Stability.INTEGRATING
        return Stability.UNSTABLE if (self.poles.real > 0).any() else Stability.STABLE

    @property
    def gain(self) -> float:
        """k in k/(tau s + 1), k/s or k/(tau s - 1)."""
        if self.stability is Stability.INTEGRATING:
            return self.num[-1] / self.den[-2]
        static = self.num[-1] / self.den[-1]
        return -static if self.stability is Stability.UNSTABLE else static

    @property
    def structure(self) -> str:
        """`fopdt`, `sopdt`, `integrator`, `integrator_lag`, `unstable_fopdt` and so on; `_zero` marks a zero."""
        order = len(self.den) - 1
        if self.stability is Stability.INTEGRATING:
            name = "integrator" if order == 1 else "integrator_lag"
        else:
            name = {0: "gain", 1: "fopdt", 2: "sopdt"}.get(order, "high_order")
        prefix = "unstable_" if self.stability is Stability.UNSTABLE else ""
        return prefix + name + ("_zero" if len(self.num) > 1 else "")

    @property
    def time_constants(self) -> tuple[float, ...]:
        """1/|pole| for every pole but an integrator's, longest first."""
        return tuple(sorted((float(1 / abs(pole)) for pole in self.poles if pole), reverse=True))

    @property
    def lead(self) -> float:
        """The zero's time constant: negative for an inverse response, 0 without a zero."""
        return self.num[-2] / self.num[-1] if len(self.num) > 1 else 0.0

    @property
    def residence_time(self) -> float:
        """Dead time plus lags less the lead. An integrator does not count, and an unstable pole counts as a lag."""
        return float(self.delay + sum(abs((1 / pole).real) for pole in self.poles if pole) - self.lead)

    def frequency_response(self, frequency: ArrayLike) -> Complexes:
        """The response at angular frequencies in rad/s."""
        s = 1j * np.asarray(frequency, float)
        return np.asarray(np.polyval(self.num, s) / np.polyval(self.den, s) * np.exp(-self.delay * s))

    def phase(self, frequency: ArrayLike) -> Floats:
        """The unwrapped phase in radians, less the gain's sign.

        It starts at 0 for a stable process, -pi/2 for an integrator and -pi for an unstable one.
        """
        w = np.asarray(frequency, float)
        start = {Stability.STABLE: 0.0, Stability.INTEGRATING: -np.pi / 2, Stability.UNSTABLE: -np.pi}
        phase = start[self.stability] - self.delay * w
        for sign, roots in ((1, np.array(_roots(self.num))), (-1, self.poles)):
            for root in roots[roots != 0]:
                phase = phase + sign * np.angle(1 - 1j * w / root)
        return phase

    @property
    def ultimate_frequency(self) -> float:
        """Where the phase falls through -180 degrees, in rad/s; infinite if it never does."""
        return self.frequency_at(-np.pi)

    def frequency_at(self, phase: float) -> float:
        """Where the phase falls through this one in radians, in rad/s; infinite if it never does."""
        scales = [scale for scale in (self.delay, abs(self.lead), *self.time_constants) if scale > 0] or [1.0]
        w = np.geomspace(1e-2 / max(scales), 1e2 / min(scales), 400)
        for _ in range(2):  # find the crossing, then look closely at it
            margin = self.phase(w) - phase
            falls = np.flatnonzero((margin[:-1] > 0) & (margin[1:] <= 0))
            if not len(falls):
                return np.inf
            i = falls[0]
            crossing = w[i] + (w[i + 1] - w[i]) * margin[i] / (margin[i] - margin[i + 1])
            w = np.linspace(w[i], w[i + 1], 50)
        return float(crossing)

    def simulate(self, op: ArrayLike, period: float) -> Floats:
        """PV at every sample, from rest, for deviations of OP that are each held for `period` seconds."""
        from scipy import linalg, signal  # scipy.signal takes a second to import

        held = np.asarray(op, float)
        whole, fraction = divmod(self.delay / period, 1)
        late = np.r_[np.zeros(min(int(whole), len(held)) + 1), held]
        before, now = late[: len(held)], late[1 : len(held) + 1]
        order = len(self.den) - 1
        per_sample = period ** -np.arange(order, -1.0, -1)
        den = np.array(self.den) * per_sample
        num = np.r_[np.zeros(order + 1 - len(self.num)), self.num] * per_sample / den[0]
        direct = num[0] * (before if fraction else now)
        if not order:
            return direct
        # A triangular form makes the recursion a chain of first-order filters, which stays accurate at high order.
        a, basis = linalg.schur(linalg.companion(den), output="complex")
        joint = np.zeros((order + 1, order + 1), complex)
        joint[:order, :order], joint[:order, order] = a, basis[0].conj()
        full, rest = linalg.expm(joint), linalg.expm(joint * (1 - fraction))
        drive = np.outer(rest[:order, order], now) + np.outer((full - rest)[:order, order], before)
        states = np.zeros_like(drive)
        for i in reversed(range(order)):
            coupled = drive[i] + full[i, i + 1 : order] @ states[i + 1 :]
            states[i] = signal.lfilter([0, 1], [1, -full[i, i]], coupled)
        return direct + ((num[1:] - num[0] * den[1:] / den[0]) @ basis @ states).real

    def to_control(self, *, pade_order: int) -> control.TransferFunction:
        """The model as a python-control transfer function.

        python-control has no dead time, so the caller chooses the order of its Pade approximation; 0 leaves it out.
        For exact margins use ``control.frd(model.frequency_response(w), w)``.
        """
        import control

        rational = control.tf(list(self.num), list(self.den))
        return rational * control.tf(*control.pade(self.delay, pade_order)) if pade_order else rational


@dataclass(frozen=True)
class Pid:
    """``OP = kc (1 + 1/(ti s) + td s/(tf s + 1)) (SP - PV)``, in seconds.

    `kc` is signed, in OP units per PV unit. `ti` is None without integral action.
    """

    kc: float
    ti: float | None = None
    td: float = 0.0
    tf: float = 0.0

    def frequency_response(self, frequency: ArrayLike) -> Complexes:
        """The response at angular frequencies in rad/s."""
        s = 1j * np.asarray(frequency, float)
        integral = 1 / (self.ti * s) if self.ti else 0
        return np.asarray(self.kc * (1 + integral + self.td * s / (self.tf * s + 1)))
