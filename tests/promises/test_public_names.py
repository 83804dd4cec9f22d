"""The public names are a promise: a release may add to these lists, and never take from them."""

import inspect
import re

import pytest

import ident
import ident.methods
import ident.tuning

PROMISED = {
    ident: """Confidence Estimate FoundTest Interval LoopFacts LoopType Model Note Pid Range Reason Result Stability
        SuggestedTest identify""",
    ident.methods: """ClosedLoopDetails ClosedLoopResult IntegralDetails IntegralResult MethodResult RelayDetails
        RelayResult StepDetails StepResult ahmed_cox_imtiaz huang_lee_chen integral_equation liu_gao thyagarajan_yu""",
    ident.tuning: """Action Advice Candidate Form Level Proof Responses RuleDoesNotApply Settings Tuning amigo
        averaging_level dead_time_compensator double_lag_45_degrees from_pid high_order_3_db high_order_imc imc itae
        lambda_tuning parse_form prove recommend simc simulate_loop to_pid tyreus_luyben unstable_imc
        ziegler_nichols""",
}


@pytest.mark.parametrize("package", PROMISED, ids=lambda package: package.__name__)
def test_the_public_names_are_the_promised_ones(package):
    assert sorted(package.__all__) == sorted(PROMISED[package].split())
    assert all(hasattr(package, name) for name in package.__all__)


FUNCTIONS = [
    thing for package in PROMISED for name in package.__all__ if inspect.isfunction(thing := getattr(package, name))
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_a_public_function_documents_each_argument_and_its_source(function):
    documented = re.findall(r"^    (\w+): ", inspect.getdoc(function), re.MULTILINE)
    assert documented == list(inspect.signature(function).parameters)
    assert "\nSource: " in inspect.getdoc(function)
