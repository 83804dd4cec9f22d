"""The default limits on a day's data, on episodes and on fits, each with its code and its sentence.

The pipeline's suites are built from these, and `ident.identify` applies them directly, so both reject the same tests.
They were set on simulated loops, to pass every test that gave a right model.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ident.estimate import Reason

MOST_ECHO = 0.1


@dataclass(frozen=True)
class Limit:
    """One bound on one measurement. `message` may hold {measured} and {limit}."""

    code: str
    column: str
    description: str
    message: str
    least: float | None = None
    most: float | None = None
    never: str | None = None

    def broken_by(self, value: float | str | None) -> Reason | None:
        """None if the value keeps the limit, or does not apply."""
        if isinstance(value, str):
            return Reason(self.code, self.message, str(value), f"not {self.never}") if value == self.never else None
        for bound, side in ((self.least, -1), (self.most, 1)):
            if value is not None and bound is not None and side * (value - bound) > 0:
                return Reason(self.code, self.message.format(measured=value, limit=bound), float(value), bound)
        return None


def reasons_against(measurements: object, limits: Sequence[Limit]) -> tuple[Reason, ...]:
    return tuple(reason for limit in limits if (reason := limit.broken_by(getattr(measurements, limit.column))))


DATA_LIMITS = (
    Limit(
        "too_little_data",
        "good_samples",
        "There are enough good samples of PV and OP.",
        "Only {measured:.0f} scans have a good value of both PV and OP; at least {limit:.0f} are needed. Check "
        "the tags and the export's time range.",
        least=20,
    ),
    Limit(
        "constant_pv",
        "pv_values",
        "PV is alive.",
        "PV takes only {measured:.0f} different value(s); a live measurement takes at least {limit:.0f}. Check "
        "the transmitter and the historian's compression.",
        least=3,
    ),
    Limit(
        "pv_is_op",
        "pv_op_likeness",
        "PV and OP are different signals.",
        "PV equals OP at {measured:.0%} of its changes, and {limit:.0%} is the most that chance allows. Check "
        "that the two tags are not the same signal.",
        most=0.9,
    ),
)
EPISODE_LIMITS = (
    Limit(
        "load_upset",
        "kind",
        "The movement is not a load upset.",
        "PV moved although nobody moved OP or the set-point on this record. That shows a disturbance, or the "
        "controller at work against it, but not the process.",
        never="load_upset",
    ),
    Limit(
        "limit_cycle",
        "kind",
        "The movement is not the loop's own oscillation.",
        "The loop is oscillating by itself. With no move from outside, OP against PV shows the controller, not "
        "the process.",
        never="limit_cycle",
    ),
    Limit(
        "setpoint_in_manual",
        "automatic_share",
        "A set-point step is made in automatic.",
        "The loop was in automatic for {measured:.0%} of this set-point change and must be for {limit:.0%}: in "
        "manual the set-point does not move OP.",
        least=0.9,
    ),
    Limit(
        "missing_data",
        "gap_share",
        "PV and OP are on record during the response.",
        "PV or OP is bad or missing for {measured:.0%} of the response; at most {limit:.0%} may be.",
        most=0.3,
    ),
    Limit(
        "frozen_pv",
        "frozen_share",
        "PV is not frozen during the response.",
        "PV repeats one value for {measured:.0%} of the response, and at most {limit:.0%} may be frozen. Check "
        "the transmitter.",
        most=0.3,
    ),
    Limit(
        "no_response",
        "unanswered_move_percent",
        "PV answers a sizeable move of OP.",
        "OP moved by {measured:.1f}% of its range and PV did not answer, although any move over {limit:.0f}% "
        "should show. The valve did not follow, or PV is stuck.",
        most=2,
    ),
    Limit(
        "buried_in_noise",
        "signal_to_noise",
        "The response stands out from the noise.",
        "PV moved by {measured:.1f} times its noise; at least {limit:.0f} times is needed. Unless the valve is "
        "stuck, a larger move will show.",
        least=4,
    ),
    Limit(
        "move_too_small",
        "move_percent",
        "The move is large enough for a valve to follow.",
        "OP moved by {measured:.2f}% of its range; a valve needs {limit:.2f}% or more to follow reliably. Make a "
        "larger move.",
        least=0.25,
    ),
    Limit(
        "shutdown_or_startup",
        "shut_move_percent",
        "The move does not shut or reopen the valve.",
        "OP moved by {measured:.0f}% of its range to or from shut. Beyond {limit:.0f}% that is a shutdown or a "
        "start-up, when much else moves PV too.",
        most=15,
    ),
    Limit(
        "saturated",
        "saturated_share",
        "The controller is off its limits for most of a set-point step.",
        "OP was at a limit for {measured:.0%} of the response; at most {limit:.0%} is allowed. Make a smaller "
        "step, or one the other way.",
        most=0.6,
    ),
    Limit(
        "op_not_by_hand",
        "feedback_share",
        "OP in manual follows a plan, not another signal.",
        "PV explains {measured:.0%} of OP's changes, and at most {limit:.0%} is allowed. Something else, such as an "
        "override, seems to control it.",
        most=0.3,
    ),
    Limit(
        "too_short",
        "response_samples",
        "The response is on record for long enough.",
        "Only {measured:.0f} scans follow the move; at least {limit:.0f} are needed. Hold the move for longer.",
        least=12,
    ),
)
FIT_LIMITS = (
    Limit(
        "no_model",
        "fitted",
        "A model can be fitted.",
        "No model could be fitted: too few values of PV were stored, or OP did not move.",
        least=1,
    ),
    Limit(
        "not_informative",
        "uncertainty",
        "The episode says something about the process.",
        "The episode leaves the process's response uncertain by {measured:.1f} times its own size; beyond "
        "{limit:.0f} times it tells nothing. Make a larger move, or hold it for longer.",
        most=3.0,
    ),
    Limit(
        "setpoint_answers_loop",
        "echo_share",
        "The set-point moves for reasons outside the loop.",
        "The loop's own past foretells {measured:.0%} of the set-point's moves; at most {limit:.0%} is allowed. A "
        "master or an operator is answering this loop's upsets, so the moves are no test.",
        most=MOST_ECHO,
    ),
    Limit(
        "disturbed",
        "unexplained_share",
        "The move explains what PV did.",
        "PV also moved for another reason, by {measured:.0%} of its response; at most {limit:.0%} is allowed. A "
        "disturbance came during the test, or the valve stuck.",
        most=0.45,
    ),
    Limit(
        "valve_did_not_follow",
        "unanswered_share",
        "PV answers each move.",
        "PV hardly answered {measured:.0%} of the moves; at most {limit:.0%} may go unanswered. The valve did not "
        "follow: check it for stiction or dead band.",
        most=0.3,
    ),
)
