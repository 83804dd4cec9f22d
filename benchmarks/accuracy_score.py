"""Scores the loops of a results.json against the truth."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
from accuracy_fleet import Case, Test
from accuracy_truth import GOOD_MS, load_error, model_error, peak_sensitivity, sampled

from ident.model import Model, Pid

RIGHT, WRONG = 0.10, 0.30  # model error
UNSAFE = 1.5  # times the reference's Ms
FAULTS = {"oscillation", "stiction", "saturation", "manual", "frozen_sensor", "bad_data", "sluggish_tuning"}

# Each figure is the mean, median or sum of what the loops contribute to it.
FIGURES = {
    "tests found": np.mean,
    "episodes invented": np.mean,
    "models right": np.mean,
    "median model error": np.median,
    "wrong models trusted": np.sum,
    "gain interval coverage": np.mean,
    "median gain interval width": np.median,
    "loops tuned": np.mean,
    "unsafe tunings": np.sum,
    "median IAE ratio": np.median,
    "faults found": np.mean,
    "loops falsely flagged": np.mean,
}


@dataclass
class Score:
    case: Case
    values: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    failures: list[str] = field(default_factory=list)

    def add(self, figure: str, value: float, failure: str | None = None) -> None:
        self.values[figure].append(float(value))
        if failure:
            self.failures.append(failure)


def score_loop(case: Case, result: dict[str, Any]) -> Score:
    score = Score(case)
    _episodes(score, result["episodes"])
    _model(score, result["model"])
    _tuning(score, result["tuning"])
    _findings(score, {finding["code"] for finding in result["findings"]} & FAULTS)
    return score


def summarise(scores: Iterable[Score]) -> dict[str, tuple[float, int]]:
    """Each figure, and how many values are behind it."""
    values = defaultdict(list)
    for score in scores:
        for figure, found in score.values.items():
            values[figure] += found
    return {name: (float(how(values[name])), len(values[name])) for name, how in FIGURES.items() if values[name]}


def _overlap(episode: dict[str, Any], test: Test) -> bool:
    start, end = (datetime.fromisoformat(episode[key]).timestamp() for key in ("start", "end"))
    return start < test.end and test.start < end


def _tested(case: Case) -> bool:
    return bool(case.tests) and not case.spoilt


def _episodes(score: Score, episodes: list[dict[str, Any]]) -> None:
    case = score.case
    for test in case.tests if _tested(case) else ():
        near = [episode for episode in episodes if _overlap(episode, test)]
        found = any(episode["usable"] and episode["kind"] in test.kinds for episode in near)
        seen = [" ".join([e["kind"], *(reason["code"] for reason in e["reasons"])]) for e in near[:4]]
        score.add("tests found", found, None if found else f"test missed ({'; '.join(seen) or 'nothing seen'})")
    kinds = []
    for episode in (episode for episode in episodes if episode["usable"]):
        invented = not any(_overlap(episode, test) for test in case.tests)
        score.add("episodes invented", invented)
        kinds += [episode["kind"]] * invented
    if kinds:
        score.failures.append(f"{len(kinds)} invented ({', '.join(sorted(set(kinds)))})")


def _model(score: Score, found: dict[str, Any] | None) -> None:
    case, error = score.case, np.inf
    if found:
        percent = 100 / case.pv_range.span
        model = Model(tuple(percent * c for c in found["num"]), tuple(found["den"]), found["delay"])
        error = model_error(case.process, case.reference, model)
        account = f"{error:.0%} off ({found['structure']}, {found['confidence']} confidence)"
        trusted = error > WRONG and found["confidence"] != "low"
        score.add("wrong models trusted", trusted, f"WRONG MODEL TRUSTED, {account}" if trusted else None)
        if _tested(case) and error > RIGHT and not trusted:
            score.failures.append(f"model {account}")
        interval = found["intervals"].get("gain")
        if _tested(case) and interval and None not in interval and found["stability"] == case.process.stability:
            low, high = sorted(percent * bound / case.process.gain for bound in interval)
            covered = low <= 1 <= high
            score.add("gain interval coverage", covered, None if covered else f"gain {low:.2f} to {high:.2f} of true")
            score.add("median gain interval width", high - low)
    if _tested(case):
        score.add("models right", error <= RIGHT)
        score.add("median model error", error)


def _tuning(score: Score, tuning: dict[str, Any] | None) -> None:
    case = score.case
    if _tested(case):
        score.add("loops tuned", bool(tuning), None if tuning else "not tuned")
    if tuning:
        pid = Pid(tuning["kc"] * case.pv_range.span / 100, tuning["ti"], tuning["td"], tuning["tf"])
        process, scan = sampled(case.process, case.loop.scan), case.loop.scan
        ms = peak_sensitivity(process, pid)
        unsafe = ms > UNSAFE * max(GOOD_MS, peak_sensitivity(process, case.reference))
        score.add("unsafe tunings", unsafe, f"UNSAFE TUNING, Ms {ms:.1f}" if unsafe else None)
        if not unsafe:
            ratio = load_error(case.process, pid, scan) / load_error(case.process, case.reference, scan)
            score.add("median IAE ratio", ratio)


def _findings(score: Score, reported: set[str]) -> None:
    case = score.case
    for code in sorted(case.findings):
        score.add("faults found", code in reported, None if code in reported else f"{code} missed")
    alarms = sorted(reported - case.findings - case.tolerated)
    score.add("loops falsely flagged", bool(alarms), f"false {', '.join(alarms)}" if alarms else None)
