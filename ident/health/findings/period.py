"""One loop over one period of several windows: all that a finding may be based on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ident.controller.results import RunningController
from ident.estimate import Conclusion, Confidence, Estimate
from ident.health.results import Assessment, Finding, Metric, Oscillation, Remedy, State
from ident.health.spans import Span, longest, merge, overlap, total
from ident.loop import LoopFacts
from ident.tuning.results import Tuning

LAST_DAY = 86400.0
BRIEF = 0.25  # of its full severity, for a fault that was over at once; a choice of ranking


@dataclass(frozen=True, eq=False)
class AssessedPeriod:
    assessments: tuple[Assessment, ...]  # in time order
    span: Span
    facts: LoopFacts
    conclusion: Conclusion | None = None
    running: RunningController | None = None
    tuning: Tuning | None = None

    @property
    def trusted(self) -> Estimate | None:
        estimate = self.conclusion.estimate if self.conclusion else None
        return estimate if estimate and estimate.confidence is not Confidence.LOW else None

    @property
    def op_span(self) -> float:
        return max(assessment.op_span for assessment in self.assessments if assessment.covered)

    @property
    def oscillations(self) -> tuple[Oscillation, ...]:
        return tuple(oscillation for assessment in self.assessments for oscillation in assessment.oscillations)

    def seconds_in(self, *states: State) -> float:
        return sum(s.seconds for assessment in self.assessments for s in assessment.stretches if s.state in states)

    def spans_in(self, *states: State) -> tuple[Span, ...]:
        """Joined across the windows' edges."""
        return merge(span for a in self.assessments for s in a.stretches if s.state in states for span in s.spans)

    def share(self, seconds: float) -> float:
        return min(1.0, seconds / self.span.duration)

    def finding(
        self,
        code: str,
        measurement: str,
        advice: str,
        action: Remedy,
        *,
        full_severity: float,
        spans: Sequence[Span],
        seconds: float | None = None,
        evidence: Sequence[Metric] = (),
        cause: str = "",
    ) -> Finding:
        """It has `full_severity` if it fills the period or the last day, and a quarter of that if it is brief."""
        seconds = total(spans) if seconds is None else seconds
        share = self.share(seconds)
        lately = overlap(spans, [Span(self.span.end - LAST_DAY, self.span.end)]) / LAST_DAY
        return Finding(
            code=code,
            title=TITLES[code],
            measurement=measurement,
            cause=cause,
            advice=advice,
            action=action,
            severity=full_severity * (BRIEF + (1 - BRIEF) * max(share, lately)),
            start=min(span.start for span in spans),
            end=max(span.end for span in spans),
            spans=longest(spans),
            evidence=(*evidence, Metric("duration", seconds, "s"), Metric("time_share", share, "share")),
        )


TITLES = {
    "aggressive_tuning": "Aggressive tuning",
    "bad_data": "Bad data",
    "frozen_sensor": "Frozen sensor",
    "manual": "Left in manual",
    "oscillation": "Oscillation",
    "process_changed": "Process changed",
    "saturation": "Saturated",
    "settings_contradicted": "Listed settings wrong",
    "sluggish_tuning": "Sluggish tuning",
    "stiction": "Sticking valve",
    "valve_undecided": "Valve undecided",
}
