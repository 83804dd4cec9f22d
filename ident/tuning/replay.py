"""The loop's own history again, as it would have gone under other settings.

With load d and set-point r the error is S (r - d), where S = 1 / (1 + G C). So the recorded error over the running S
gives back what the loop met, and the new S replays it. That needs no integral of OP, which would drift. The minutes'
means are replayed in time, and the movement within the minutes by its spectrum.
"""

from __future__ import annotations

import numpy as np

from ident.arrays import Complexes, Floats
from ident.durations import HOUR
from ident.model import Model, Pid
from ident.signals.operation import MEAN_SIZE, MINUTE, Operation, Ripple
from ident.tuning.results import Promise

LEAST_HOURS = 4.0  # in automatic; with the next, our judgement of the least that shows how a loop is upset
LEAST_ANSWERS = 20  # times the process's dead time and lags
SURE_NOISE = 0.9  # of the measured noise is taken out of the error, since its estimate is good to about 10%
LEAST_LEFT = 0.3  # of the recorded error always counts as the process's own


class Replay:
    """`model` includes any filter in the controller."""

    def __init__(self, history: Operation, model: Model, running: Pid, *, p_on_pv: bool = False) -> None:
        self.history, self.model, self.running, self.p_on_pv = history, model, running, p_on_pv
        self._size = 2 * len(history)  # what is still under way at the end must not wrap round to the start
        self._w = 2 * np.pi * np.fft.rfftfreq(self._size, MINUTE)
        self._w[0] = self._w[1] / self._size  # as near zero as makes no difference
        self._change = 1 - np.exp(-1j * self._w * MINUTE)
        self._process = model.frequency_response(self._w)
        self._error = self._transform(history.error)
        self._setpoint = self._transform(history.changes(history.sp)) / self._change
        self._now = self._outcome(running)

    @classmethod
    def of(cls, history: Operation | None, model: Model, running: Pid | None, *, p_on_pv: bool) -> Replay | None:
        """None if the history is too short to show what the loop meets."""
        if history is None or running is None:
            return None
        answer = model.delay + sum(model.time_constants[1:])
        if MINUTE * history.controlling.sum() < max(LEAST_HOURS * HOUR, LEAST_ANSWERS * answer):
            return None
        replay = cls(history, model, running, p_on_pv=p_on_pv)
        return replay if all(replay._now) else None

    @property
    def hours(self) -> float:
        return float(self.history.controlling.sum() * MINUTE / HOUR)

    def promise(self, pid: Pid) -> Promise:
        (error, travel), (error_now, travel_now) = self._outcome(pid), self._now
        noise = min(SURE_NOISE * MEAN_SIZE * self.history.noise, np.sqrt(1 - LEAST_LEFT**2) * error_now)
        own, own_now = (np.sqrt(max(each**2 - noise**2, (LEAST_LEFT * each) ** 2)) for each in (error, error_now))
        return Promise(
            hours=self.hours,
            error_change=error / error_now - 1,
            travel_change=travel / travel_now - 1,
            process_error_change=float(own / own_now - 1),
            travel_per_h=travel * HOUR / MINUTE,
        )

    def swing(self, pid: Pid) -> tuple[float, float]:
        """How far the loads alone would have taken PV below and above its set-point."""
        load = (1 + self._loop(self.running)) * self._error - (1 + self._withheld(self.running)) * self._setpoint
        error = self._in_time(load / (1 + self._loop(pid)))
        return max(float(error.max()), 0.0), max(float(-error.min()), 0.0)

    def removed_by(self, disturbance: Floats, feedforward: Model) -> float:
        """The share of the error that adding this function of a disturbance to OP would have removed."""
        moved = self._transform(self.history.changes(disturbance)) / self._change
        effect = self._process * feedforward.frequency_response(self._w) * moved / (1 + self._loop(self.running))
        ripple = self.history.error_ripple.size[self.history.controlling]
        return 1 - _mean_size(self._in_time(self._error - effect), ripple) / self._now[0]

    def _outcome(self, pid: Pid) -> tuple[float, float]:
        """The mean absolute error, and OP's travel in a minute."""
        history, running = self.history, self.running
        withheld = self._withheld(pid) - self._withheld(running)
        error = ((1 + self._loop(running)) * self._error + withheld * self._setpoint) / (1 + self._loop(pid))
        more_op = (
            self._loop(pid) * error - self._loop(running) * self._error - withheld * self._setpoint
        ) / self._process
        moves = history.changes(history.op)[history.controlling] + self._in_time(more_op * self._change)
        return (
            _mean_size(self._in_time(error), self._rippled(history.error_ripple, pid, of_op=False)),
            _mean_size(moves, self._rippled(history.travel_ripple, pid, of_op=True)),
        )

    def _rippled(self, ripple: Ripple, pid: Pid, *, of_op: bool) -> Floats:
        size, seen = ripple.size[self.history.controlling], ripple.frequency > 0
        if not seen.any():
            return size
        w = ripple.frequency[seen]
        process, now, new = (each.frequency_response(w) for each in (self.model, self.running, pid))
        ratio = (1 + process * now) / (1 + process * new) * (new / now if of_op else 1)
        return np.asarray(size * np.sqrt(np.average(np.abs(ratio) ** 2, weights=ripple.power[seen])))

    def _loop(self, pid: Pid) -> Complexes:
        return self._process * pid.frequency_response(self._w)

    def _withheld(self, pid: Pid) -> Complexes:
        """What PV lacks after a move of the set-point, because derivative and perhaps gain act on PV alone."""
        s = 1j * self._w
        return np.asarray(self._process * pid.kc * (self.p_on_pv + pid.td * s / (pid.tf * s + 1)))

    def _transform(self, signal: Floats) -> Complexes:
        return np.fft.rfft(signal, self._size)

    def _in_time(self, transform: Complexes) -> Floats:
        return np.fft.irfft(transform, self._size)[: len(self.history)][self.history.controlling]


def _mean_size(means: Floats, spreads: Floats) -> float:
    """The mean absolute value of normal variables."""
    from scipy.special import erf  # a run with nothing new loads no SciPy

    spreads = np.maximum(spreads, np.finfo(np.float32).tiny)
    ratio = means / spreads
    return float(np.mean(MEAN_SIZE * spreads * np.exp(-(ratio**2) / 2) + means * erf(ratio / np.sqrt(2))))
