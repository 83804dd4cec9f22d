import numpy as np
import pytest

from data.modes import decode_modes

MANUAL, AUTO, CASCADE, NAN = 0, 1, 2, np.nan


def decode(cells, scheme=None, tag="FIC1.MODE"):
    values = [NAN if isinstance(cell, str) else cell for cell in cells]
    texts = [cell if isinstance(cell, str) else None for cell in cells]
    return decode_modes(tag, values, texts, [True] * len(cells), scheme)


@pytest.mark.parametrize(
    ("cells", "scheme", "tag", "expected"),
    [
        (["Man", "AUT", "BCAS", "AUT IMAN", "O/S", "Local Auto"], None, "A.MODE", [0, 1, 2, 0, 0, 1]),
        ([8, 16, 32, 11.5], "deltav", "A.MODE", [MANUAL, AUTO, CASCADE, NAN]),
        ([8, 16], "fieldbus", "A.MODE", [AUTO, MANUAL]),
        ([-65536, -65537, "Normal"], "-65536=man,-65537=auto,normal=cas", "A.MODE", [MANUAL, AUTO, CASCADE]),
        ([0, 1, "True"], None, "A.AutAct", [MANUAL, AUTO, AUTO]),
        ([0, 1, "False"], None, "A.SWM", [AUTO, MANUAL, AUTO]),
        ([0, 1], "deltav", "A.Auto", [MANUAL, AUTO]),
    ],
)
def test_words_codes_and_flags(cells, scheme, tag, expected):
    modes, note = decode(cells, scheme, tag)
    np.testing.assert_array_equal(modes, expected)
    assert note is None


@pytest.mark.parametrize("tag", ["FIC1.MODE", "FIC1.Auto_Man", "FIC1.MA"])
def test_codes_are_never_guessed(tag):
    modes, note = decode([0, 1], tag=tag)
    assert modes is None
    assert "inferred" in note
    assert "--modes" in note


def test_an_unknown_word_among_known_ones_is_named():
    modes, note = decode(["AUTO", "Hold"])
    np.testing.assert_array_equal(modes, [AUTO, NAN])
    assert "Hold" in note


def test_words_with_a_code_or_a_program_prefix():
    words = ["Auto (16)", "Man (8)", "P-AUTO", "P-MAN"]
    modes, note = decode_modes("FIC1.MODE", [float("nan")] * 4, words, [True] * 4, None)
    assert (modes.tolist(), note) == ([1, 0, 1, 0], None)


def test_local_alone_is_of_unknown_meaning():
    modes, note = decode_modes("A.MODE", [np.nan] * 3, ["LOCAL", "Local Manual", "Local Override"], [True] * 3, None)
    assert (np.isnan(modes[0]), modes[1:].tolist(), "LOCAL" in note) == (True, [0, 0], True)
