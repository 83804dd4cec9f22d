"""Whether new settings pay, and the sentence that says so."""

from __future__ import annotations

from ident.text import number
from ident.tuning.bench import GRID_ERROR
from ident.tuning.results import Advice, Candidate, Promise

TROUBLE_MS = 2.5  # the usual range is 1.2 to 2; at 2.5 a gain margin of only 1.7 is assured
CLEARLY_WORSE = 1.3  # than the recommended peak, since some processes allow nothing good
CLOSE_ENOUGH = 1.25  # running over recommended load-step error: a smaller gain does not repay touching the loop
# Our judgement of what repays a change: doubling the valve's travel must buy a tenth less error, and 5% on top.
TRAVEL_WEIGHT = 0.15
WORTH_DOING = 0.95
ERROR_ALLOWED = 0.1  # a smaller change of the error is lost among the differences between weeks
TRAVEL_SAVED = 0.5  # repays a change by itself


def in_trouble(running: Candidate, best: Candidate | None) -> bool:
    """Whether the running settings are so near instability that margin comes before performance."""
    reachable = best.proof.ms if best and best.proof.ms else 0.0
    return running.proof.ms is None or running.proof.ms > max(TROUBLE_MS, CLEARLY_WORSE * reachable)


def cost(promise: Promise) -> float:
    """1 for the running settings."""
    return float((1 + promise.process_error_change) * (1 + promise.travel_change) ** TRAVEL_WEIGHT)


def advise(running: Candidate | None, new: Candidate, promise: Promise | None) -> tuple[Advice, str]:
    offer = f"The recommendation has Ms {new.proof.ms:.2f}, and at most {new.worst_ms:.2f} on a plausible model."
    if running is None:
        return Advice.RETUNE, f"{offer} The running settings are not known, so compare before changing them."
    if not running.proof.stable:
        return Advice.RETUNE, (
            "Retune: on this model the running settings are unstable. If the loop does not oscillate, the model or "
            f"those settings are wrong, so check both first. {offer}"
        )
    if not (running.proof.iae and new.proof.iae):
        return Advice.RETUNE, f"The running settings have no integral action, so a load leaves an offset. {offer}"
    now = f"Ms {running.proof.ms:.2f}"
    on_step = new.proof.iae / running.proof.iae - 1
    outcome = replayed(promise) if promise else f"On the model, a load step would leave {_changed(on_step, 'error')}."
    if in_trouble(running, new):
        return Advice.RETUNE, f"Retune: the running settings have too little margin ({now}). {outcome} {offer}"
    if promise:
        error, travel = promise.process_error_change, promise.travel_change
        noticed = error <= -ERROR_ALLOWED or (travel <= -TRAVEL_SAVED and error <= ERROR_ALLOWED)
        pays = noticed and cost(promise) <= WORTH_DOING
    else:
        pays = 1 + on_step < 1 / CLOSE_ENOUGH or (not running.offered and on_step <= ERROR_ALLOWED)
    if pays:
        return Advice.RETUNE, f"Retune. {outcome} {offer}"
    if new.pid == running.pid:
        return Advice.LEAVE_IT, f"Leave it ({now}): no small step is both safe and better."
    if running.failure:
        return Advice.LEAVE_IT, (
            f"Leave it unless it oscillates: the running settings are lively ({now}), and more "
            f"margin (Ms {new.proof.ms:.2f}) has a cost. {outcome}"
        )
    return Advice.LEAVE_IT, f"Leave it: the running settings are robust ({now}), and a change would not pay. {outcome}"


def replayed(promise: Promise) -> str:
    sentence = (
        f"Over the last {promise.hours:.0f} h in automatic, the new settings would have given "
        f"{_changed(promise.error_change, 'error')} and {_changed(promise.travel_change, 'OP travel')}"
    )
    if promise.travel_change >= 1:  # many times next to nothing is still little
        sentence += f", which is {number(promise.travel_per_h)} OP units an hour"
    if abs(promise.process_error_change - promise.error_change) > 1 - WORTH_DOING:
        sentence += f"; without the measurement noise, {_changed(promise.process_error_change, 'error')}"
    return f"{sentence}."


def _changed(change: float, what: str) -> str:
    if abs(change) < GRID_ERROR - 1:
        return f"the same {what}"
    if change >= 1:
        return f"{1 + change:.1f} times the {what}"
    return f"{abs(change):.0%} {'more' if change > 0 else 'less'} {what}"
