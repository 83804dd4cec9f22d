"""Controller settings: published rules, a robust recommendation, its proof, and vendors' forms."""

from ident.tuning.compensators import dead_time_compensator, high_order_imc
from ident.tuning.forms import Action, Form, Settings, from_pid, parse_form, to_pid
from ident.tuning.proof import prove
from ident.tuning.recommend import recommend
from ident.tuning.reduction import RuleDoesNotApply
from ident.tuning.results import Advice, Candidate, Level, Proof, Responses, Tuning
from ident.tuning.rules import (
    amigo,
    averaging_level,
    double_lag_45_degrees,
    high_order_3_db,
    imc,
    itae,
    lambda_tuning,
    simc,
    tyreus_luyben,
    unstable_imc,
    ziegler_nichols,
)
from ident.tuning.simulation import simulate_loop

__all__ = [
    "Action",
    "Advice",
    "Candidate",
    "Form",
    "Level",
    "Proof",
    "Responses",
    "RuleDoesNotApply",
    "Settings",
    "Tuning",
    "amigo",
    "averaging_level",
    "dead_time_compensator",
    "double_lag_45_degrees",
    "from_pid",
    "high_order_3_db",
    "high_order_imc",
    "imc",
    "itae",
    "lambda_tuning",
    "parse_form",
    "prove",
    "recommend",
    "simc",
    "simulate_loop",
    "to_pid",
    "tyreus_luyben",
    "unstable_imc",
    "ziegler_nichols",
]
