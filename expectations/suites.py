"""Read the suites, a site's own where it has them. Nothing here imports Great Expectations."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ident.episodes.episode import Measurements
from ident.episodes.measure import DataQuality
from ident.estimate import FitMeasurements
from ident.limits import DATA_LIMITS, EPISODE_LIMITS, FIT_LIMITS, Limit

FORMAT = 1
# Each suite, with the measurements that are its columns, and its default limits.
SUITES: dict[str, type] = {"loop_data": DataQuality, "episodes": Measurements, "fits": FitMeasurements}
_DEFAULTS = {"loop_data": DATA_LIMITS, "episodes": EPISODE_LIMITS, "fits": FIT_LIMITS}
# The first release's suites named no known checks. These were theirs, so a copy that lacks one has switched it off.
_FIRST_CHECKS = [
    "too_little_data", "constant_pv", "pv_is_op", "load_upset", "limit_cycle", "wandering_setpoint",
    "setpoint_in_manual", "missing_data", "frozen_pv", "no_response", "buried_in_noise", "move_too_small",
    "shutdown_or_startup", "saturated", "op_not_by_hand", "too_short", "no_model", "not_informative", "disturbed",
    "valve_did_not_follow",
]  # fmt: skip


class SuiteError(Exception):
    """A suite that cannot be used. The message names the file, the cause and the way out."""


@dataclass(frozen=True)
class Check:
    """One expectation. `message` may hold {measured} and {limit}."""

    suite: str
    code: str
    column: str
    limit: float | str | None
    description: str
    message: str
    allowed: str = ""  # the values that pass, in words


def default_suite(name: str) -> dict[str, Any]:
    """In Great Expectations' JSON form, which a site may copy and change."""
    return {
        "name": name,
        "expectations": [_expectation(limit) for limit in _DEFAULTS[name]],
        "meta": {"format": FORMAT, "known_checks": list(dict.fromkeys(limit.code for limit in _DEFAULTS[name]))},
    }


def _expectation(limit: Limit) -> dict[str, Any]:
    bounds = {"min_value": limit.least, "max_value": limit.most, "value_set": limit.never and [limit.never]}
    return {
        "type": "expect_column_values_to_not_be_in_set" if limit.never else "expect_column_values_to_be_between",
        "kwargs": {"column": limit.column} | {key: bound for key, bound in bounds.items() if bound is not None},
        "description": limit.description,
        "meta": {"code": limit.code, "message": limit.message},
    }


def own_suite(name: str, overrides: Path | None) -> Path | None:
    """The site's file for this suite, if it has one."""
    return path if overrides and (path := overrides / f"{name}.json").is_file() else None


def read_suite(name: str, overrides: Path | None) -> list[dict[str, Any]]:
    """The suite's expectations in Great Expectations' JSON form, checked for what the gate needs of them.

    A site's suite gains each default check that it neither holds nor lists under `meta.known_checks`.
    """
    if not (path := own_suite(name, overrides)):
        return list(default_suite(name)["expectations"])
    way_out = "Correct it, or delete the file to use the suite that comes with loopsift."
    try:
        suite = json.loads(path.read_text(encoding="utf-8-sig"))
        expectations, known = suite["expectations"], (suite.get("meta") or {}).get("known_checks", _FIRST_CHECKS)
        if not isinstance(known, list):
            raise ValueError("meta.known_checks must be a list of codes")
        for number, expectation in enumerate(expectations, 1):
            check = _check(name, expectation)
            check.message.format(measured=check.limit, limit=check.limit)
            if check.column not in (columns := [field.name for field in fields(SUITES[name])]):
                raise ValueError(f"expectation {number} is on {check.column!r}; the columns are {', '.join(columns)}")
    except KeyError as error:
        raise SuiteError(f"{path}: {error} is missing or unknown. {way_out}") from error
    except (OSError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise SuiteError(f"{path}: {error}. {way_out}") from error
    known = [*known, *(expectation["meta"]["code"] for expectation in expectations)]
    return [*expectations, *(_expectation(limit) for limit in _DEFAULTS[name] if limit.code not in known)]


def _check(suite: str, expectation: dict[str, Any]) -> Check:
    arguments, meta = expectation["kwargs"], expectation["meta"]
    low, high = arguments.get("min_value"), arguments.get("max_value")
    limit: float | str
    if low is None and high is None:
        values = ", ".join(map(str, arguments.get("value_set", ())))
        limit = allowed = f"not {values}" if "not" in expectation["type"] else values
    else:
        limit = high if low is None else low
        words = (
            "over" if arguments.get("strict_min") else "at least",
            "under" if arguments.get("strict_max") else "at most",
        )
        allowed = ", ".join(
            f"{word} {bound}" for word, bound in zip(words, (low, high), strict=True) if bound is not None
        )
    description = expectation.get("description", "")
    return Check(suite, meta["code"], arguments["column"], limit, description, meta["message"], allowed)


def describe(overrides: Path | None = None) -> tuple[Check, ...]:
    """Every expectation in force, in the suites' order."""
    return tuple(_check(name, expectation) for name in SUITES for expectation in read_suite(name, overrides))


def fingerprint(overrides: Path | None = None) -> str:
    """Changes whenever a suite in force does."""
    suites = [read_suite(name, overrides) for name in SUITES]
    return hashlib.sha256(json.dumps(suites, sort_keys=True).encode()).hexdigest()
