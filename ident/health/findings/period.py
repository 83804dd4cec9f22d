"""One loop over one period of several windows: all that a finding may be based on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ident.controller.results import RunningController
from ident.durations import DAY
from ident.estimate import Conclusion, Confidence, Estimate
from ident.health.results import Assessment, Finding, Metric, Oscillation, Remedy, State
from ident.health.spans import Span, longest, merge, overlap, total
from ident.loop import USUAL_OP_RANGE, LoopFacts
from ident.model import Stability
from ident.tuning.results import Advice, Tuning

BRIEF = 0.25  # of its full severity, for a fault that was over at once; a choice of ranking


def trusted(conclusion: Conclusion | None) -> Estimate | None:
    estimate = conclusion.estimate if conclusion else None
    return estimate if estimate and estimate.confidence is not Confidence.LOW else None


@dataclass(frozen=True, eq=False)
class AssessedPeriod:
    assessments: tuple[Assessment, ...]  # in time order
    span: Span
    facts: LoopFacts
    conclusion: Conclusion | None = None
    running: RunningController | None = None
    tuning: Tuning | None = None
    watched: float = 0.0  # the seconds that shares are of, if not the whole span

    @classmethod
    def of(
        cls,
        assessments: Sequence[Assessment],
        facts: LoopFacts,
        conclusion: Conclusion | None = None,
        running: RunningController | None = None,
        tuning: Tuning | None = None,
    ) -> AssessedPeriod | None:
        """From the first window with data. A last window without any may only just have begun, and is left out."""
        first = next((i for i, assessment in enumerate(assessments) if assessment.covered), None)
        if first is None:
            return None
        windows = tuple(assessments[first:] if assessments[-1].covered else assessments[first:-1])
        return cls(windows, _due(windows, None), facts, conclusion, running, tuning)

    def part(self, first: int, stop: int, counted: Sequence[Assessment] | None = None) -> AssessedPeriod:
        """Some of the windows. An earlier part has the model and its verdicts only if they were known, and held."""
        windows = self.assessments[first:stop]
        span = _due(windows, self.assessments[first - 1] if first else None)
        watched = 0.0 if counted is None else sum(day.figures.covered_s for day in counted or windows)
        part = replace(self, assessments=windows, span=span, watched=watched)
        if stop == len(self.assessments):
            return part
        known = self.conclusion is not None and any(start < span.end for start in self.conclusion.used)
        retuned = self.running is not None and any(retuning.time >= span.end for retuning in self.running.retunings)
        return replace(
            part,
            conclusion=self.conclusion if known else None,
            running=None if retuned else self.running,
            tuning=self.tuning if known and not retuned else None,
        )

    def since(self, time: float) -> AssessedPeriod:
        return self.part(sum(day.figures.end <= time for day in self.assessments[:-1]), len(self.assessments))

    @property
    def trusted(self) -> Estimate | None:
        return trusted(self.conclusion)

    @property
    def unstable(self) -> bool:
        """Whether the loop list or a model says that the process runs away in manual."""
        estimate = self.conclusion.estimate if self.conclusion else None
        return Stability.UNSTABLE in (self.facts.stability, estimate and estimate.model.stability)

    @property
    def retune(self) -> Remedy:
        """The action for a fault of the controller. Where its settings are to be left, that is to look into it."""
        return Remedy.TEST if self.tuning and self.tuning.advice is Advice.LEAVE_IT else Remedy.RETUNE

    @property
    def op_span(self) -> float:
        return max((a.op_span for a in self.assessments if a.covered), default=USUAL_OP_RANGE.span)

    @property
    def oscillations(self) -> tuple[Oscillation, ...]:
        return tuple(oscillation for assessment in self.assessments for oscillation in assessment.oscillations)

    def seconds_in(self, *states: State) -> float:
        return sum(assessment.seconds_in(*states) for assessment in self.assessments)

    def spans_in(self, *states: State) -> tuple[Span, ...]:
        """Joined across the windows' edges."""
        return merge(span for a in self.assessments for s in a.stretches if s.state in states for span in s.spans)

    def share(self, seconds: float) -> float:
        return min(1.0, seconds / (self.watched or self.span.duration))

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
        brief: float = BRIEF,
    ) -> Finding:
        """It has `full_severity` if it fills the period or the last day, and `brief` of that if it is over at once."""
        seconds = total(spans) if seconds is None else seconds
        share = self.share(seconds)
        lately = overlap(spans, [Span(self.span.end - DAY, self.span.end)]) / DAY
        return Finding(
            code=code,
            title=TITLES[code],
            measurement=measurement,
            cause=cause,
            advice=advice,
            action=action,
            severity=full_severity * (brief + (1 - brief) * max(share, lately)),
            start=min(span.start for span in spans),
            end=max(span.end for span in spans),
            spans=longest(spans),
            evidence=(*evidence, Metric("duration", seconds, "s"), Metric("time_share", share, "share")),
        )


def _due(windows: Sequence[Assessment], before: Assessment | None) -> Span:
    """The time for which data is due. An extract that follows no other may begin at any hour."""
    first, last = windows[0], windows[-1]
    opens = before is None or before.figures.end != first.figures.start
    start = first.covered.start if opens and first.covered else first.figures.start
    return Span(start, last.covered.end if last.covered else last.figures.end)


TITLES = {
    "aggressive_tuning": "Aggressive tuning",
    "bad_data": "Bad data",
    "excessive_travel": "Excessive valve travel",
    "frozen_sensor": "Frozen sensor",
    "gain_varies": "Process gain varies",
    "manual": "Left in manual",
    "offset": "Offset",
    "oscillation": "Oscillation",
    "process_changed": "Process changed",
    "saturation": "Saturated",
    "settings_contradicted": "Listed settings wrong",
    "sluggish_tuning": "Sluggish tuning",
    "stale_data": "Stale data",
    "stiction": "Stiction",
    "valve_near_limit": "Valve near its limit",
    "valve_undecided": "Possible stiction",
}
