"""The integral-equation regression of Ahmed, Cox and Imtiaz, for integrating and self-regulating forms.

Integrating an n-th order differential equation n times, with x[k] for the k-fold integral of x, gives (their eq 8)

    y + a_1 y[1] + ... = b0 u[n](t - delay) + b1 u[n-1](t - delay) + a polynomial in t for the initial state.

Here time runs from 0 to 1 over the record, and u and y are scaled to about 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dtbtrs

from ident.arrays import Floats
from ident.methods.samples import running_integral

TRIAL_DELAYS = np.r_[0, np.geomspace(0.004, 0.03, 4), np.linspace(0.04, 1, 25)]  # shares of the longest delay
MOST_PASSES = 50
CONVERGED = 1 / 200  # of a sample
DIVERGED = 2.0  # an iteration that ends with this many times the squared error of its start is abandoned
STEADY_POLES = 1e-2  # the relative change at which the iteration has settled


@dataclass(frozen=True)
class EquationForm:
    order: int
    integrating: bool
    start_terms: int  # powers of t that stand for the initial state, the offset and a drift
    zero: int = 0  # the sign of b1 b0: 1 for a lead, -1 for an inverse response

    @property
    def lags(self) -> int:
        return self.order - self.integrating


@dataclass(frozen=True)
class Solution:
    form: EquationForm
    a: Floats  # the denominator after its leading 1, without an integrator's 0
    b0: float
    b1: float
    delay: float
    start: Floats  # coefficients of 1, t, t^2, ...
    error: float = math.inf  # mean square of simulated less measured output
    converged: bool = False


class Regression:
    """One record, with the integrals of its input and output."""

    def __init__(self, u: Floats, y: Floats, *, held: bool) -> None:
        self.y, self.held = y, held
        self.t, step = np.linspace(0, 1, len(y), retstep=True)
        self.h = h = float(step)
        self.longest_delay = (1 - self.t[np.argmax(u != 0)]) / 2
        self.powers = self.t ** np.arange(4)[:, None]
        slope = np.zeros_like(u) if held else np.r_[np.diff(u) / h, 0]
        u1 = np.r_[0, np.cumsum(u * h + slope * h**2 / 2)[:-1]]
        u2 = np.r_[0, np.cumsum(u1 * h + u * h**2 / 2 + slope * h**3 / 6)[:-1]]
        self._inputs = np.hstack([np.zeros((4, len(y))), [u2, u1, u, slope]])

    def inputs(self, order: int, delay: float) -> Floats:
        """Rows u[order], u[order-1], ... down to the slope, at t - delay: exact, as u is piecewise polynomial."""
        n, whole = len(self.y), math.ceil(delay / self.h - 1e-9)
        x = whole * self.h - delay
        taylor = np.array([[1, x, x * x / 2, x**3 / 6], [0, 1, x, x * x / 2], [0, 0, 1, x], [0, 0, 0, 1]])
        return taylor[2 - order :] @ self._inputs[:, n - whole : 2 * n - whole]

    def integrals(self, y: Floats, count: int) -> Floats:
        """Rows y[1] to y[count]."""
        rows = np.empty((count, len(y)))
        for k in range(count):
            y = rows[k] = running_integral(y, self.h)
        return rows

    def invert(self, a: Floats, right: Floats) -> Floats:
        """The x that solves x + a_1 x[1] + a_2 x[2] = right, for one row or several: a trapezoid-rule simulation."""
        if not len(a):
            return right
        half = self.h / 2
        p, q = a[0] * half, a[1] * half**2 if len(a) > 1 else 0.0
        # Differencing twice turns the integrals into a recursion; the added term starts them at 0.
        padded = np.zeros((*right.shape[:-1], len(self.t) + 2))
        padded[..., 2:] = right + right[..., :1] * (p + q + q / half * self.t)
        differenced = padded[..., 2:] - 2 * padded[..., 1:-1] + padded[..., :-2]
        band = np.empty((len(self.t), 3))
        band[:] = 1 + p + q, 2 * q - 2, 1 - p + q
        return np.asarray(dtbtrs(band.T, differenced.T, uplo="L")[0].T).reshape(right.shape)

    def scored(self, s: Solution) -> Solution:
        u = self.inputs(s.form.order, s.delay)
        right = s.b0 * u[0] + s.b1 * u[1] + s.start @ self.powers[: len(s.start)]
        miss = self.invert(np.abs(s.a), right) - self.y
        return replace(s, error=float(miss @ miss) / len(miss))

    def fit(self, form: EquationForm) -> Solution | None:
        """Scan for a starting delay, then solve and correct the delay in turn. None if no delay gives a stable lag."""
        start = self._scan(form)
        if start is None:
            return None
        end = self._iterate(start)
        return end if (end.a > 0).all() and end.error <= DIVERGED * start.error else start

    def _scan(self, form: EquationForm) -> Solution | None:
        n, lags, terms = len(self.y), form.lags, 1 + abs(form.zero)
        shifts = np.unique(np.round(TRIAL_DELAYS * self.longest_delay / self.h).astype(int))
        columns = [-self.integrals(self.y, lags), self.powers[: form.start_terms], self.inputs(form.order, 0)[:terms]]
        plain = np.vstack([self.y, *columns])
        best = None
        for corner in self._corners(form):
            rows = self.invert(corner, plain)
            y, fixed = rows[0], rows[1:-terms]
            late = np.hstack([np.zeros((terms, n)), rows[-terms:]])
            moving = np.stack([late[:, n - shift : 2 * n - shift] for shift in shifts])
            # The columns that do not depend on the delay are projected out once for all delays.
            scale = np.linalg.norm(fixed, axis=1, keepdims=True)
            scale[scale == 0] = 1
            inverse = np.linalg.pinv(fixed / scale) / scale.T
            moving_left, y_left = moving - moving @ inverse @ fixed, y - y @ inverse @ fixed
            gram, pull = moving_left @ moving_left.transpose(0, 2, 1), moving_left @ y_left
            b = (np.linalg.pinv(gram, hermitian=True) @ pull[..., None])[..., 0]
            rest = (y - (b[:, None] @ moving)[:, 0]) @ inverse
            admissible = (rest[:, :lags] > 0).all(axis=1) & (b[:, 0] != 0) & (form.zero * b[:, 0] * b[:, -1] >= 0)
            trials = np.flatnonzero(admissible)
            if len(corner) or not lags:  # the equation error is then near the simulation error, and can shortlist
                trials = trials[np.argsort(-(b * pull).sum(axis=1)[trials])[:3]]
            for i in trials:
                b1 = b[i, 1] if form.zero else 0.0
                trial = self.scored(Solution(form, rest[i, :lags], b[i, 0], b1, shifts[i] * self.h, rest[i, lags:]))
                if best is None or trial.error < best.error:
                    best = trial
        return best

    def _corners(self, form: EquationForm) -> list[Floats]:
        """Denominators to filter the scan with.

        Integrated noise is a random walk, which swamps a self-regulating response much shorter than the record.
        Dividing the equation by a denominator near the true one makes the noise white again.
        """
        if form.integrating:
            return [np.empty(0)]
        rates = np.geomspace(3 / self.longest_delay, max(0.2 / self.h, 6 / self.longest_delay), 3)
        return [np.array([rate] if form.order == 1 else [2 * rate, rate**2]) for rate in rates]

    def _iterate(self, current: Solution) -> Solution:
        form = current.form
        lags, terms = form.lags, 2 if not form.zero else 3 if self.held else 4
        start_rows, measured = self.powers[: form.start_terms], -self.integrals(self.y, lags)
        relaxation, previous = 1.0, 0.0
        for _ in range(MOST_PASSES):
            u = self.inputs(form.order, current.delay)[:terms]
            rows = np.vstack([self.y, measured, u, start_rows])
            whitening = np.empty(0) if form.integrating else np.abs(current.a)
            rows = self.invert(whitening, rows)
            y, regressors = rows[0], rows[1:]
            p = solve(regressors, regressors, y)
            for _ in range(2 if lags else 0):  # eq 43: the simulated output is the instrument for the measured one
                simulated = self.invert(np.abs(p[:lags]), p[lags : lags + 2] @ u[:2] + p[lags + terms :] @ start_rows)
                instruments = regressors.copy()
                instruments[:lags] = self.invert(whitening, -self.integrals(simulated, lags))
                p = solve(instruments, regressors, y)
            b0, second = float(p[lags]), float(p[lags + 1])
            if b0 == 0 or not np.isfinite(p).all():
                break
            # Without a zero the root of eq 33 is double, and noise would bias it; the linear term alone is used.
            b1 = form.zero * math.copysign(max(second**2 - 2 * b0 * p[lags + 2], 0) ** 0.5, b0) if form.zero else 0.0
            correction = min(max((b1 - second) / b0, -0.1), 0.1)
            if correction * previous < 0:
                relaxation /= 2
            previous = correction
            delay = min(max(current.delay + relaxation * correction, 0.0), self.longest_delay)
            steady = form.integrating or bool(np.all(np.abs(p[:lags] - current.a) < STEADY_POLES * np.abs(current.a)))
            converged = steady and abs(delay - current.delay) < CONVERGED * self.h
            current = Solution(form, p[:lags], b0, b1, delay, p[lags + terms :], converged=converged)
            if converged:
                break
        return self.scored(self._on_bound(current) if current.delay in (0, self.longest_delay) else current)

    def _on_bound(self, s: Solution) -> Solution:
        """Solve once more with the delay held, since the other parameters still assume a correction it cannot make."""
        lags, terms = s.form.lags, 1 + abs(s.form.zero)
        u = self.inputs(s.form.order, s.delay)[:terms]
        rows = np.vstack([self.y, -self.integrals(self.y, lags), u, self.powers[: s.form.start_terms]])
        rows = self.invert(np.abs(s.a), rows)
        p = solve(rows[1:], rows[1:], rows[0])
        return replace(s, a=p[:lags], b0=p[lags], b1=p[lags + 1] if s.form.zero else 0.0, start=p[lags + terms :])

    def fit_initial_step(self, zero: int) -> Solution | None:
        """Method 1: a unit step at t = 0 into an integrator with lag, whose initial state is unknown."""
        t, y = self.t, np.vstack([self.y, self.integrals(self.y, 4)])
        monomials = np.array([t**k / math.factorial(k) for k in range(6)])
        delay, converged = 0.15, False  # the first row must lie beyond the delay; one too early collapses it to 0
        for _ in range(20):
            rows = t >= delay
            regressors = np.vstack([-y[1], monomials[2::-1]])[:, rows]
            p = solve(regressors, regressors, y[0, rows])
            for _ in range(3):
                shapes = np.array([monomials[0], t, np.exp(-abs(p[0]) * t)])[:, rows]
                smooth = solve(shapes, shapes, y[0, rows]) @ shapes
                p = solve(np.vstack([-running_integral(smooth, self.h), regressors[1:]]), regressors, y[0, rows])
            a0, q = p[0], list(p[1:])  # eq 11: b0, q0, q1
            for n in (1, 2, 3):
                q.append(np.mean((y[n] + a0 * y[n + 1] - q @ monomials[n + 2 : 0 : -1])[rows]))
            b0, q0, q1, q2, q3, q4 = q
            if b0 == 0 or q2 == 0:
                return None
            if zero:  # eq 24
                found = (-4 * q3 - 2 * zero * np.sign(b0) * math.sqrt(max(4 * q3**2 - 5 * q2 * q4, 0))) / q2
            else:
                found = np.cbrt(-6 * q2 / b0)
            found = min(max(float(found), 0.0), self.longest_delay)
            converged, delay = abs(found - delay) < self.h, found
            if converged:
                break
        b1 = (2 * q2 + b0 * delay**3 / 3) / delay**2 if zero and delay else 0.0
        start = np.array([q1 + b1 * delay - b0 * delay**2 / 2, q0 - b1 + b0 * delay])
        solution = Solution(EquationForm(2, True, 2, zero), np.array([a0]), b0, b1, delay, start, converged=converged)
        return self.scored(solution) if a0 > 0 else None


def solve(instruments: Floats, regressors: Floats, y: Floats) -> Floats:
    """The p that makes the residual of y = p @ regressors orthogonal to the instruments, with rows scaled alike."""
    scale = np.sqrt(np.einsum("ij,ij->i", regressors, regressors))
    scale[scale == 0] = 1
    matrix, right = instruments @ regressors.T / scale / scale[:, None], instruments @ y / scale
    try:
        return np.asarray(np.linalg.solve(matrix, right) / scale)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.lstsq(np.nan_to_num(matrix), np.nan_to_num(right))[0] / scale)
