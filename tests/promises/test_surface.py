"""A release may add to what earlier ones offered, and never take from it or change its meaning."""

import pytest

from tests.promises import surface

RELEASED = surface.released()


@pytest.fixture(scope="module")
def callables():
    return surface.callables()


def accepts_the_same_calls(before, now):
    """Parameters keep their place, name and default. New ones come after them, and are optional."""
    placed = [parameter for parameter in before if parameter[1] != "KEYWORD_ONLY"]
    added = [parameter for parameter in now if parameter not in before]
    kept = now[: len(placed)] == placed and all(parameter in now for parameter in before)
    return kept and all(default != "required" for _, _, default in added)


@pytest.mark.parametrize("name", RELEASED["callables"])
def test_a_released_name_takes_the_same_calls(callables, name):
    assert accepts_the_same_calls(RELEASED["callables"][name], callables[name]), callables[name]


@pytest.mark.parametrize(
    ("changed", "accepted"),
    [
        (lambda a, b=1, c=2: 0, True),
        (lambda a, c=2, b=1: 0, False),
        (lambda a, b=2: 0, False),
        (lambda a, *, b=1: 0, False),
        (lambda a, b=1, *, c: 0, False),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(changed, accepted):
    assert accepts_the_same_calls(surface.signature(lambda a, b=1: 0), surface.signature(changed)) is accepted


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_released_command_takes_the_same_flags(command):
    before, now = RELEASED["commands"][command], surface.commands()[command]
    assert now.items() >= before.items()
    assert not [flag for flag, (required, *_) in now.items() if required and flag not in before]
