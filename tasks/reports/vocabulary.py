"""The report's words for the codes of the analysis. A code without an entry is printed as it is spelled."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ident.episodes.episode import TESTS, EpisodeKind
from ident.health.findings.period import TITLES
from ident.health.results import Remedy
from ident.loop import Range
from tasks.reports.formatting import number

if TYPE_CHECKING:
    from data.looplist.loop import Loop


class Words(dict[str, str]):
    def __missing__(self, code: str) -> str:
        return code.replace("_", " ").capitalize()


FAILED = "failed"  # stands in for the action of a loop that could not be analysed
IMPROVE = "improve"  # and for that of a sound loop that better settings would help

# In the order of the fleet page.
ACTIONS = Words(
    {
        Remedy.REPAIR: "Repair",
        Remedy.RETUNE: "Retune",
        Remedy.FIX_DATA: "Fix the data",
        Remedy.TEST: "Test",
        IMPROVE: "Could be better",
        Remedy.NOTHING: "No action",
        FAILED: "Not analysed",
    }
)
KINDS = Words(
    {
        EpisodeKind.SETPOINT_MOVES: "Set-point moves",
        EpisodeKind.SEQUENCE: "Sequence of steps",
        EpisodeKind.RELAY: "Relay test",
        EpisodeKind.SETPOINT_STEP: "Set-point step",
    }
)
FINDINGS = Words(TITLES)
METHODS = Words(
    step_response="Huang, Lee and Chen",
    integrating="Ahmed, Cox and Imtiaz",
    integral_equation="Integral equation",
    instrumental_variables="Instrumental variables",
    relay="Thyagarajan and Yu",
    closed_loop_step="Liu and Gao",
)
STRUCTURES = Words(
    gain="Gain",
    fopdt="First order",
    fopdt_zero="First order with a zero",
    sopdt="Second order",
    sopdt_zero="Second order with a zero",
    high_order="High order",
    high_order_zero="High order with a zero",
    integrator="Integrator",
    integrator_zero="Integrator with a zero",
    integrator_lag="Integrator with a lag",
    integrator_lag_zero="Integrator with a lag and a zero",
    unstable_fopdt="Unstable first order",
    unstable_sopdt="Unstable second order",
)
SUITES = Words(loop_data="Each day of a loop's data", episodes="Each episode", fits="Each episode's fit")
PARAMETERS = Words(delay="Dead time", damping="Damping ratio", lead="Zero's time constant")


def op_unit(loop: Loop) -> str:
    """The loop list gives no unit for OP, but a range from 0 to 100 leaves little doubt."""
    return "%" if loop.facts.op_range == Range(0, 100) else "OP unit"


def pv_unit(loop: Loop) -> str:
    return loop.unit or "PV unit"


def amount(text: str, unit: str) -> str:
    """A number with its unit.

    >>> amount("5", "%"), amount("5", "OP unit"), amount("1", "PV unit"), amount("2.5", "t/h")
    ('5%', '5 OP units', '1 PV unit', '2.5 t/h')
    """
    if unit == "%":
        return f"{text}%"
    return f"{text} {unit}{'s' if unit in ('OP unit', 'PV unit') and text != '1' else ''}".strip()


def episode_size(kind: EpisodeKind, size: float, loop: Loop) -> str:
    """The largest move, such as `OP +5%`. Empty for a relay, and for a look-alike, in which nobody moved anything."""
    if kind not in TESTS or kind is EpisodeKind.RELAY:
        return ""
    signal, unit = (
        ("SP", loop.unit) if kind is EpisodeKind.SETPOINT_STEP else ("OP", op_unit(loop).removesuffix("OP unit"))
    )
    return f"{signal} {amount(('+' if size > 0 else '') + number(size), unit)}"
