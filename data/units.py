"""Telling a change of unit from another spelling of the same one."""

from __future__ import annotations

import re
import unicodedata

from data.vocabulary import NULL_WORDS

_SPELLINGS = (
    (r"^(°|º|deg(rees?)?|grad)(?=[cfk]$|celsius|fahrenheit)|[\s^*._()\[\]]", ""),
    (r"^(°|º|deg(rees?)?|grad)?c(elsius)?$|^oc$", "c"),
    (r"^(°|º|deg(rees?)?)?f(ahrenheit)?$", "f"),
    (r"^(pct|percent|prozent|%(open|span|range)?)$", "%"),
    (r"/(hr|hour|std)$", "/h"),
    (r"/(sec|second)$", "/s"),
)


def unit_key(unit: str) -> str:
    """The same for two spellings of one unit, and empty where none is stated.

    >>> {unit_key(unit) for unit in ("°C", "degC", "DEG C", "℃")}, unit_key("m³/hr") == unit_key("M3/H")
    ({'c'}, True)
    """
    key = unicodedata.normalize("NFKC", unit).strip().casefold()
    for pattern, spelling in _SPELLINGS:
        key = re.sub(pattern, spelling, key)
    return "" if key in NULL_WORDS else key


def unit_changed(tag: str, earlier: str, latest: str) -> str:
    """The sentence for a tag whose samples in an earlier unit are not analysed."""
    return (
        f"{tag} changed its unit from {earlier} to {latest}, so its samples in {earlier} are left out. "
        "Export them again in one unit, and check the loop's ranges."
    )
