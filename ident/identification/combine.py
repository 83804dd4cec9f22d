"""One model for a loop from all its usable episodes: whether they agree, and if not, what sets them apart."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ident.controller.results import ControllerEstimate
from ident.episodes.episode import Episode, EpisodeKind
from ident.estimate import Conclusion, Confidence, Estimate, Identification, Note
from ident.identification.next_test import suggest_test
from ident.loop import USUAL_OP_RANGE, LoopFacts
from ident.model import Pid, Stability
from ident.refine.band import crossover_band, distance
from ident.refine.fitting import left_out_fit, refine
from ident.refine.uncertainty import at_most, widened
from ident.tuning.proof import prove

NEGLIGIBLE_GAIN = 0.15
NEGLIGIBLE = 0.05  # a difference in frequency response that no tuning would notice
CHANGE_TAKES = 6 * 3600.0  # episodes closer together than this differ for some other reason than wear or fouling


@dataclass(frozen=True, eq=False)
class FittedEpisode:
    episode: Episode
    estimate: Estimate

    @property
    def operating_point(self) -> float:
        """The middle of the range over which OP moved."""
        return float(np.nanquantile(self.episode.record.op, [0.05, 0.95]).mean())

    @property
    def op_swing(self) -> float:
        return float(np.ptp(np.nanquantile(self.episode.record.op, [0.05, 0.95])))

    @property
    def direction(self) -> float:
        """1 if OP went up, -1 if down, 0 if both ways."""
        if self.episode.kind is EpisodeKind.STEP:
            return float(np.sign(self.episode.size))
        if self.episode.kind is EpisodeKind.SETPOINT_STEP and self.estimate.model.stability is Stability.STABLE:
            return float(np.sign(self.episode.size * self.estimate.model.gain))
        return 0.0


def agree(a: Estimate, b: Estimate) -> bool:
    apart = distance(a.model, b.model, crossover_band(a.model, a.period))
    if apart > a.uncertainty + b.uncertainty + NEGLIGIBLE:
        return False
    gains = a.interval("gain"), b.interval("gain")
    if not (gains[0] and gains[1] and a.model.stability is b.model.stability is Stability.STABLE):
        return True
    # A slow test can leave the dynamics open and still pin down the gain.
    gap = max(gains[0].low, gains[1].low) - min(gains[0].high, gains[1].high)
    return gap <= NEGLIGIBLE_GAIN * abs(a.model.gain)


def groups_of(members: Sequence[FittedEpisode]) -> list[list[FittedEpisode]]:
    """Each episode joins the nearest group whose most precise member it agrees with. Groups keep time order."""
    groups: list[list[FittedEpisode]] = []
    for member in sorted(members, key=lambda member: member.estimate.uncertainty):
        own = member.estimate
        band = crossover_band(own.model, own.period)
        fitting = [group for group in groups if agree(group[0].estimate, own)]
        if fitting:
            min(fitting, key=lambda group: distance(group[0].estimate.model, own.model, band)).append(member)
        else:
            groups.append([member])
    return [sorted(group, key=lambda member: member.episode.start) for group in groups]


def _apart(groups: Sequence[Sequence[FittedEpisode]], by: Callable[[FittedEpisode], float], least: float) -> bool:
    """Whether the groups do not overlap in a quantity, and span more than `least` of it."""
    spans = sorted((min(map(by, group)), max(map(by, group))) for group in groups)
    gaps = [later[0] - earlier[1] for earlier, later in pairwise(spans)]
    return min(gaps) > 0 and spans[-1][0] - spans[0][1] > least


def apart_in_time(groups: Sequence[Sequence[FittedEpisode]]) -> bool:
    return _apart(groups, lambda member: member.episode.start, CHANGE_TAKES)


def apart_in_operating_point(groups: Sequence[Sequence[FittedEpisode]]) -> bool:
    swing = float(np.median([member.op_swing for group in groups for member in group]))
    # Steps up and down from one place lie a swing apart, and differ first of all in direction.
    return _apart(groups, lambda member: member.operating_point, swing * (1.5 if apart_in_direction(groups) else 0.5))


def apart_in_direction(groups: Sequence[Sequence[FittedEpisode]]) -> bool:
    return len(groups) == 2 and _apart(groups, lambda member: member.direction, 1)


MOST_EPISODES = 12  # the newest; more would add time but little precision
MOST_CHECKS = 3  # episodes left out in turn
GAIN_LEEWAY = 2.5
VARIATIONS = ("varies_with_operating_point", "varies_with_direction")
MAJORITY = 3  # times as many episodes outvote the others
EXPLAINED_WITHIN = 0.7  # a difference with a known cause that tuning for the higher gain can still live with


def conclude(
    usable: Sequence[tuple[Episode, Identification]],
    facts: LoopFacts,
    *,
    noise: float,
    period: float,
    op_span: float = USUAL_OP_RANGE.span,
    controller: Pid | None = None,
    observed: ControllerEstimate | None = None,
) -> Conclusion:
    """Fit one model to the episodes that agree, say how the others differ, and suggest a test if none is trusted.

    `controller` is the running one, listed or estimated; `observed` is what the data shows to have been running.
    """
    members = [FittedEpisode(episode, found.estimate) for episode, found in usable if found.estimate]
    members = sorted(members, key=lambda member: member.episode.start)[-MOST_EPISODES:]
    refuted = [member for member in members if observed and _refutes(observed.pid, member.estimate)]
    groups = groups_of([member for member in members if member not in refuted])
    if not groups:
        conclusion = Conclusion(None)
    else:
        conclusion = _joint(groups[0], facts) if len(groups) == 1 else _reconcile(groups, facts)
    if refuted:
        message = (
            f"Left out: {len(refuted)} of {len(members)} episodes, whose model the running controller could not "
            "hold, although the record shows it in control. Something else moved PV, or the process has changed."
        )
        conclusion = replace(conclusion, notes=(*conclusion.notes, Note("refuted_by_operation", message)))
    if conclusion.estimate is None or conclusion.estimate.confidence is Confidence.LOW:
        return replace(
            conclusion, suggested_test=suggest_test(facts, noise, period, op_span, controller, conclusion.estimate)
        )
    return conclusion


def doubted(conclusion: Conclusion, note: Note) -> Conclusion:
    """The conclusion at low confidence, for a cause outside the episodes such as a valve that sticks."""
    if conclusion.estimate is None:
        return conclusion
    return replace(conclusion, estimate=at_most(conclusion.estimate, Confidence.LOW), notes=(*conclusion.notes, note))


def _refutes(running: Pid, estimate: Estimate) -> bool:
    """Whether the loop would be unstable on this model, with room to spare for errors in model and settings."""
    if running.kc * estimate.model.gain < 0:
        return True
    gentler = replace(running, kc=running.kc / GAIN_LEEWAY)
    return estimate.model.stability is Stability.STABLE and not prove(estimate.model, gentler).stable


def _best(group: Sequence[FittedEpisode]) -> Estimate:
    return min((member.estimate for member in group), key=lambda estimate: estimate.uncertainty)


def _joint(group: Sequence[FittedEpisode], facts: LoopFacts) -> Conclusion:
    used = tuple(member.episode.start for member in group)
    episodes, seeds = [member.episode for member in group], [member.estimate.model for member in group]
    refinement = refine(episodes, seeds, facts.stability) if len(group) > 1 else None
    if refinement is None or len(refinement.episodes) < 2:
        return Conclusion(_best(group), used)
    checks = [left_out_fit(refinement, i) for i in range(len(refinement.episodes))[-MOST_CHECKS:]]
    estimate = refinement.estimate
    varying = {note.code: note for w in group for note in w.estimate.notes if note.code in VARIATIONS}
    if varying:
        estimate = at_most(replace(estimate, notes=(*estimate.notes, *varying.values())), Confidence.MEDIUM)
    return Conclusion(estimate, used, float(np.median(checks)))


def _reconcile(groups: list[list[FittedEpisode]], facts: LoopFacts) -> Conclusion:
    """Choose the group that rules. Unless the others are outdated or outvoted, the result must hold for them too."""
    band = crossover_band(_best(groups[0]).model, _best(groups[0]).period)
    strengths = [float(np.abs(_best(group).model.frequency_response(band)).mean()) for group in groups]
    strongest, weakest = groups[int(np.argmax(strengths))], groups[int(np.argmin(strengths))]
    latest, largest = max(groups, key=lambda group: group[-1].episode.start), max(groups, key=len)
    ratio = max(strengths) / min(strengths)
    differ = f"answers {ratio - 1:.0%} more strongly" if ratio > 1 + NEGLIGIBLE_GAIN else "answers at another speed"
    safe = "The model is that of the stronger response, and the tuning must hold for both."
    rest = [member for group in groups if group is not latest for member in group]
    changed = apart_in_time([rest, latest])

    if apart_in_operating_point(groups):
        at = [np.mean([member.operating_point for member in group]) for group in (strongest, weakest)]
        message = f"The process {differ} with OP near {at[0]:.3g} than near {at[1]:.3g}."
        chosen, note = strongest, Note("varies_with_operating_point", f"{message} {safe}")
    elif apart_in_direction(groups):
        up, down = ("rises", "falls") if strongest[0].direction > 0 else ("falls", "rises")
        message = f"The process {differ} when OP {up} than when it {down}; a valve's dead band also does this."
        chosen, note = strongest, Note("varies_with_direction", f"{message} {safe}")
    elif changed:
        now = strengths[groups.index(latest)] / np.median(
            [s for s, g in zip(strengths, groups, strict=True) if g is not latest]
        )
        how = (
            f"its gain {'rose' if now > 1 else 'fell'} by {abs(now - 1):.0%}"
            if abs(np.log(now)) > np.log1p(NEGLIGIBLE_GAIN)
            else "it answers at another speed"
        )
        note = Note("process_changed", f"The process has changed: {how}. The model uses the recent episodes.")
        return replace(_joint(latest, facts), changed_at=latest[0].episode.start, notes=(note,))
    else:
        return _unexplained(groups, largest, facts, differ)
    if changed:
        note = replace(note, message=f"{note.message} It may instead have changed between the tests.")
    conclusion = _joint(chosen, facts)
    assert conclusion.estimate
    estimate = widened(conclusion.estimate, [_best(group) for group in groups if group is not chosen])
    trusted = conclusion.estimate.confidence is not Confidence.LOW and estimate.uncertainty <= EXPLAINED_WITHIN
    estimate = replace(estimate, confidence=Confidence.MEDIUM if trusted else Confidence.LOW)
    return replace(conclusion, estimate=estimate, notes=(note,))


def _unexplained(
    groups: list[list[FittedEpisode]], largest: list[FittedEpisode], facts: LoopFacts, differ: str
) -> Conclusion:
    conclusion = _joint(largest, facts)
    assert conclusion.estimate
    others = [group for group in groups if group is not largest]
    count = sum(map(len, others))
    message = (
        f"{count} of {count + len(largest)} episodes disagree with the rest, and neither the operating point, the "
        f"direction nor time explains it: in some the process {differ} than in others."
    )
    estimate = conclusion.estimate
    if len(largest) < MAJORITY * count:
        estimate = widened(estimate, [_best(group) for group in others])
    estimate = at_most(estimate, Confidence.MEDIUM)
    return replace(conclusion, estimate=estimate, notes=(Note("episodes_disagree", message),))
