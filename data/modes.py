"""Controller modes: the vendors' words and codes, and what each means to the analysis."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from data.errors import InputError
from data.switches import SWITCH_WORDS, is_switch_word
from ident.arrays import Floats
from ident.signals.record import Mode

_WORDS = {
    # Tracking, override and remote-output modes count as manual: the PID does not set OP in them.
    Mode.MANUAL: "m man manu manual manuel manuell manuale hand handbetrieb manact iman init initialize lo "
    "override ovr trk track tracking oos o/s rout ddc prd progman opman 手动 手動",
    Mode.AUTO: "a aut auto automatic automatik automatique automatico automático automatisch autact 自动 自動",
    Mode.CASCADE: "c cas casc cascade cascada kaskade rcas bcas rsp ratio remote spc 串级",
}
MODE_WORDS = {word: mode for mode, words in _WORDS.items() for word in words.split()}
_PHRASES = {"out of service": "oos", "remote output": "rout", "local override": "lo"}


def _codes(manual: tuple[int, ...], auto: tuple[int, ...], cascade: tuple[int, ...]) -> dict[float | str, Mode]:
    groups = ((Mode.MANUAL, manual), (Mode.AUTO, auto), (Mode.CASCADE, cascade))
    return {float(code): mode for mode, codes in groups for code in codes}


# 8 and 16 swap manual and automatic between the two, which is why no scheme is ever assumed.
SCHEMES = {
    "deltav": _codes(manual=(1, 2, 4, 8, 128, 144), auto=(16,), cascade=(32, 48, 64, 80)),
    "fieldbus": _codes(manual=(128, 64, 32, 16, 1), auto=(8,), cascade=(4, 2, 12, 10)),
}

# A flag whose name says what true means needs no scheme.
_FLAGS = (
    (re.compile(r"(^|[^a-z])(autact|auto?|in_?auto|automatic)$", re.I), _codes((0,), (1,), ())),
    (re.compile(r"(^|[^a-z])(manact|man|in_?manual|manual|swm|mo)$", re.I), _codes((1,), (0,), ())),
)


@lru_cache(maxsize=4096)
def mode_of_word(text: str) -> Mode | None:
    """The mode that a word such as MAN, or two such as AUT IMAN, stands for."""
    lowered = re.sub(r"^p-(?=\w{3})|(?<=\w{3}) ?\(\d+\)$", "", text.strip().lower())  # P-AUTO, Auto (16)
    words = re.split(r"[\s_+,.:()-]+", _PHRASES.get(lowered, lowered))
    # LOCAL alone is a local set-point in some systems and a local override in others.
    found = [MODE_WORDS.get(word) for word in words if word not in ("mode", "operator", "program", "local", "")]
    if not found or None in found:
        return None
    if Mode.MANUAL in found:
        return Mode.MANUAL
    return Mode.CASCADE if Mode.CASCADE in found else Mode.AUTO


def is_state_word(text: str) -> bool:
    """Whether a mode tag or a flag may hold this text."""
    return mode_of_word(text) is not None or is_switch_word(text) or text.strip().lower() == "local"


def parse_modes(scheme: str) -> Mapping[float | str, Mode]:
    """A named scheme, or a map such as ``0=manual,1=auto``. Words among the keys are in lower case."""
    if scheme.strip().lower() in SCHEMES:
        return SCHEMES[scheme.strip().lower()]
    codes: dict[float | str, Mode] = {}
    for entry in re.split("[,;]", scheme):
        code, _, word = (part.strip().lower() for part in entry.partition("="))
        mode = mode_of_word(word)
        if not code or mode is None:
            raise InputError(
                f"--modes '{scheme}' is not understood. Give {' or '.join(SCHEMES)}, "
                "or a map such as 0=manual,1=auto,2=cascade."
            )
        try:
            codes[float(code)] = mode
        except ValueError:
            codes[code] = mode
    return codes


def decode_modes(
    tag: str, value: ArrayLike, text: ArrayLike, good: ArrayLike, scheme: str | None
) -> tuple[Floats | None, str | None]:
    """A mode tag's samples as values of `Mode`, NaN where bad or unknown, and a note for the user.

    `value` is NaN and `text` is None or empty where absent. The result is None when no sample
    can be understood, as with numeric codes and no scheme; the mode must then be inferred.
    """
    codes = parse_modes(scheme) if scheme else {}
    if "=" not in (scheme or "") and not re.search(r"(auto?.?man(ual)?|man(ual)?.?auto?)$", tag, re.I):
        codes = next((flag for name, flag in _FLAGS if name.search(tag)), codes)
    numbers, usable = np.asarray(value, float), np.asarray(good, bool)
    words = np.asarray(text, object)
    worded = usable & np.isnan(numbers)
    modes = np.full(len(numbers), np.nan)
    unknown = []
    for number in np.unique(numbers[usable & ~worded]):
        if number in codes:
            modes[usable & (numbers == number)] = codes[number]
        elif number == round(number):  # fractions are an export's interpolation between two codes
            unknown.append(f"{number:g}")
    for word in sorted(word for word in set(words[worded].tolist()) if isinstance(word, str) and word):
        key = word.strip().lower()
        mode = codes.get(key, codes.get(SWITCH_WORDS.get(key, key), mode_of_word(word)))
        if mode is None:
            unknown.append(word)
        else:
            modes[worded & (words == word)] = mode
    listed = ", ".join(unknown[:6])
    advice = "Say what they mean with --modes: deltav, fieldbus, or a map such as 0=manual,1=auto."
    if np.isnan(modes).all():
        cause = f"holds codes of unknown meaning ({listed})" if unknown else "has no good sample"
        return None, f"{tag} {cause}, so the mode is inferred from OP and PV." + (f" {advice}" if unknown else "")
    return modes, f"{tag} holds modes of unknown meaning ({listed}). {advice}" if unknown else None
