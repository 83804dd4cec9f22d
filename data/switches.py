"""The words of a signal that is either on or off, and the numbers that they stand for."""

from __future__ import annotations

_ON = "true on yes wahr ein running run started start active enabled"
_OFF = "false off no falsch aus stopped stop idle standby tripped inactive disabled"
SWITCH_WORDS = dict.fromkeys(_ON.split(), 1.0) | dict.fromkeys([*_OFF.split(), "not running"], 0.0)


def is_switch_word(text: str) -> bool:
    return text.strip().lower() in SWITCH_WORDS


def _listed(number: float) -> str:
    return ", ".join(f"'{word}'" for word, meaning in SWITCH_WORDS.items() if meaning == number)


# A sample's number, from the columns `value`, `text` and `good`. NaN if it is bad, or a word of another kind.
NUMBER_SQL = f"""CASE WHEN NOT good THEN 'nan'::DOUBLE WHEN value IS NOT NULL THEN value
    WHEN lower(text) IN ({_listed(1)}) THEN 1 WHEN lower(text) IN ({_listed(0)}) THEN 0 ELSE 'nan'::DOUBLE END"""
