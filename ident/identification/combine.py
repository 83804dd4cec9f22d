"""One model for a loop from all its usable episodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ident.controller.results import ControllerEstimate
from ident.episodes.episode import IN_AUTOMATIC, Episode, EpisodeKind
from ident.estimate import Conclusion, Confidence, Estimate, Identification, Note, at_most, noted
from ident.identification.agreement import (
    NEGLIGIBLE_GAIN,
    FittedEpisode,
    agree,
    apart_in_direction,
    apart_in_operating_point,
    apart_in_time,
    groups_of,
)
from ident.identification.choice import fit_episodes
from ident.instrumental.fitting import SETPOINT_ECHOES
from ident.loop import LoopFacts
from ident.model import Stability
from ident.refine.band import crossover_band
from ident.refine.fitting import left_out_fit
from ident.refine.uncertainty import CANCELS_ITSELF, HIGH_WITHIN, ROUGH, widened
from ident.tuning.proof import prove

MOST_EPISODES = 48  # that a loop's model is made from, which bounds the work of a run however long the archive
MOST_STEPS = 60_000  # of history in one fit, the most telling first
MOST_ALONE = 12  # episodes without history in one fit; more would add time but little precision
MOST_CHECKS = 3  # episodes on which the model is checked
GAIN_LEEWAY = 2.5  # for errors in the model and in the running settings
VARIATIONS = ("varies_with_operating_point", "varies_with_direction")
FIRM = 0.5  # votes, which one episode with an uncertainty of 14% has
MOST_LOST = 0.9  # of a move, in a dead band: an episode that lost more would show no response
MAJORITY = 3  # times as many votes overrule the others
EXPLAINED_WITHIN = 0.7  # a difference with a known cause that tuning for the higher gain can still live with

Group = Sequence[FittedEpisode]


def conclude(
    usable: Sequence[tuple[Episode, Identification]], facts: LoopFacts, observed: ControllerEstimate | None = None
) -> Conclusion:
    """Fit one model to the episodes that belong together, and say how others differ.

    `observed` is the controller that the data shows to have been running.
    """
    members = [FittedEpisode(episode, found.estimate) for episode, found in usable if found.estimate]
    members.sort(key=lambda member: member.episode.start)
    # A rough estimate may be of any sign or class, and still adds to the evidence.
    refuted = [member for member in members if member.trusted and _refutes(observed, member.estimate)]
    kept = [member for member in members if member not in refuted]
    conclusion = _combined(kept, facts) if kept else Conclusion(None)
    if conclusion.estimate and _echoes(conclusion.estimate, kept):
        by_hand = [member for member in kept if member.episode.kind not in IN_AUTOMATIC]
        conclusion = _combined(by_hand, facts) if by_hand else Conclusion(None)
        conclusion = replace(conclusion, notes=(*conclusion.notes, SETPOINT_ECHOES))
    if conclusion.estimate and _refutes(observed, conclusion.estimate):
        conclusion, refuted = Conclusion(None), members
    if refuted:
        message = (
            f"Left out: {len(refuted)} of {len(members)} episodes, whose model the running controller could not "
            "hold, although the record shows it in control. Something else moved PV, or the process has changed."
        )
        conclusion = replace(conclusion, notes=(*conclusion.notes, Note("refuted_by_operation", message)))
    return conclusion


def doubted(conclusion: Conclusion, note: Note) -> Conclusion:
    """The conclusion at low confidence, for a cause outside the episodes such as a valve that sticks."""
    if conclusion.estimate is None:
        return conclusion
    return replace(conclusion, estimate=at_most(conclusion.estimate, Confidence.LOW), notes=(*conclusion.notes, note))


def _echoes(estimate: Estimate, members: Group) -> bool:
    """Days that each pass the test for echoes may fail it together, or give the inverse of the controller."""
    return SETPOINT_ECHOES in estimate.notes or (_is_routine(members) and CANCELS_ITSELF in estimate.notes)


def _is_routine(group: Group) -> bool:
    return all(member.episode.kind is EpisodeKind.SETPOINT_MOVES for member in group)


def _refutes(running: ControllerEstimate | None, estimate: Estimate) -> bool:
    """Whether the loop would be unstable on this model, with room to spare."""
    if running is None:
        return False
    if running.pid.kc * estimate.model.gain < 0:
        return True
    gentler = replace(running.pid, kc=running.pid.kc / GAIN_LEEWAY)
    return estimate.model.stability is Stability.STABLE and not prove(estimate.model, gentler).stable


def _combined(members: Group, facts: LoopFacts) -> Conclusion:
    """Only episodes that are trusted by themselves can disagree. The others go with the group that rules."""
    groups = groups_of([member for member in members if member.trusted])
    if len(groups) < 2:
        return _lifted(_joint(members, facts))
    latest, largest = max(groups, key=lambda group: group[-1].episode.start), max(groups, key=_votes)
    earlier = [member for group in groups if group is not latest for member in group]
    odd = [member for group in groups if group is not largest for member in group]
    whole = _joint(members, facts)
    if _valve_explains(whole, groups):
        return _lifted(whole)
    by_op = apart_in_operating_point(groups) or apart_in_direction(groups)
    if (
        not by_op
        and apart_in_time([earlier, latest])
        and _votes(latest) >= FIRM
        and (len(latest) > 1 or not (_votes(earlier) >= MAJORITY * _votes(latest) or _outweighs(whole, groups)))
    ):
        return _after_change(members, latest, earlier, facts)
    if not by_op and _votes(largest) >= MAJORITY * _votes(odd):
        conclusion = _joint([member for member in members if member not in odd], facts)
        return replace(conclusion, notes=(_disagreement(len(odd), len(odd) + len(largest), "They were left out."),))
    return _lifted(whole) if _outweighs(whole, groups) else _reconciled(groups, facts)


def _votes(group: Group) -> float:
    return sum(_vote(member.estimate) for member in group)


def _vote(estimate: Estimate) -> float:
    """An estimate of high confidence has one vote, and a vaguer one as much less as it holds less information."""
    return (HIGH_WITHIN / max(estimate.uncertainty, HIGH_WITHIN)) ** 2


def _valve_explains(whole: Conclusion, groups: Sequence[Group]) -> bool:
    """Whether the model of all episodes has a dead band or a curve, large enough to set single moves so far apart."""
    estimate = whole.estimate
    if estimate is None or estimate.confidence is Confidence.LOW:
        return False
    # A curve mimics a gain that differs with direction, but chance also sorts two vague episodes that way.
    by_direction = apart_in_direction(groups) and min(map(len, groups)) > 1
    gains = [1.0, *(gain for _, gain in estimate.gain_by_op if not by_direction)]
    least_move = min(member.op_swing for group in groups for member in group)
    lost = min((estimate.dead_band or 0.0) / (least_move or np.inf), MOST_LOST)
    by_valve = max(gains) / min(gains) / (1 - lost)
    strengths = [_strength(group, estimate) for group in groups]
    by_chance = 1 + sum(sorted(_best(group).uncertainty for group in groups)[-2:])
    return by_valve > 1 and max(strengths) / min(strengths) <= by_valve * by_chance


def _outweighs(whole: Conclusion, groups: Sequence[Group]) -> bool:
    """Whether the model of all episodes can be trusted against those that differ from it. Among many, a few will."""
    estimate = whole.estimate
    if estimate is None or estimate.confidence is Confidence.LOW:
        return False
    members = [member for group in groups for member in group]
    against = _votes([member for member in members if not agree(estimate, member.estimate)])
    return _votes(members) - against + _vote(estimate) >= MAJORITY * against


def _lifted(whole: Conclusion) -> Conclusion:
    """That the process varies is said of the loop, and not of its model."""
    estimate = whole.estimate
    assert estimate
    varies = tuple(note for note in estimate.notes if note.code in VARIATIONS)
    others = tuple(note for note in estimate.notes if note not in varies)
    return replace(whole, estimate=replace(estimate, notes=others), notes=varies)


def _best(group: Group) -> Estimate:
    return min((member.estimate for member in group), key=lambda estimate: estimate.uncertainty)


def _joint(group: Group, facts: LoopFacts) -> Conclusion:
    group, best = _most_telling(group), _best(group)
    used = tuple(member.episode.start for member in group)
    seeds = [member.estimate.model for member in sorted(group, key=lambda member: member.estimate.uncertainty)]
    fitted = fit_episodes([member.episode for member in group], seeds, facts.stability) if len(group) > 1 else None
    if fitted is None:
        return Conclusion(best, used)
    estimate, refinement = fitted.estimate, fitted.refinement
    alike = all(agree(best, member.estimate) for member in group if member.trusted) and agree(best, estimate)
    if alike and _is_surer(best, estimate):
        # More data of the same process never lowers confidence. The best of many episodes is partly a lucky one,
        # though, so its model is taken only where that of all of them is of no use.
        valve = estimate.gain_by_op or estimate.dead_band
        if estimate.uncertainty > ROUGH and not valve:
            # No day of routine data spoils the others, so there the doubt of all of them is the true one.
            estimate = estimate if _is_routine(group) and _vote(best) < FIRM else best
        else:
            surer = at_most(best, Confidence.MEDIUM) if valve else best
            estimate = replace(estimate, confidence=surer.confidence, uncertainty=best.uncertainty)
    if refinement and len(refinement.episodes) > 1:
        checks = [left_out_fit(refinement, i) for i in range(len(refinement.episodes))[-MOST_CHECKS:]]
        varying = {note.code: note for member in group for note in member.estimate.notes if note.code in VARIATIONS}
        for note in varying.values():
            estimate = noted(estimate, note, Confidence.MEDIUM) if note not in estimate.notes else estimate
        return Conclusion(estimate, used, float(np.median(checks)))
    return Conclusion(estimate, used)


def _is_surer(one: Estimate, other: Estimate) -> bool:
    ranks = list(Confidence)
    return one.uncertainty < other.uncertainty and ranks.index(one.confidence) < ranks.index(other.confidence)


def _most_telling(group: Group) -> list[FittedEpisode]:
    """As many as one fit takes, in time order."""
    kept, steps, alone = [], 0, 0
    for member in sorted(group, key=lambda member: (member.estimate.uncertainty, -member.episode.start)):
        history = member.episode.history
        if steps < MOST_STEPS and alone < MOST_ALONE:
            kept.append(member)
            steps += 0 if history is None else len(history)
            alone += not member.estimate.measured and member.episode.kind is not EpisodeKind.SETPOINT_MOVES
    return sorted(kept, key=lambda member: member.episode.start)


def _strength(group: Group, like: Estimate) -> float:
    return float(np.abs(_best(group).model.frequency_response(crossover_band(like.model, like.period))).mean())


def _after_change(members: Group, latest: Group, earlier: Group, facts: LoopFacts) -> Conclusion:
    now, since = _strength(latest, _best(latest)) / _strength(earlier, _best(latest)), latest[0].episode.start
    how = "it answers at another speed"
    if abs(np.log(now)) > np.log1p(NEGLIGIBLE_GAIN):
        how = f"its gain {'rose' if now > 1 else 'fell'} by {abs(now - 1):.0%}"
    note = Note("process_changed", f"The process has changed: {how}. The model uses the recent episodes.")
    recent = [member for member in members if member.episode.start >= since]
    return replace(_joint(recent, facts), changed_at=since, notes=(note,))


def _reconciled(groups: Sequence[Group], facts: LoopFacts) -> Conclusion:
    """The result must hold for every group. With a known cause, it is tuned for the strongest response."""
    strengths = [_strength(group, _best(groups[0])) for group in groups]
    strongest, weakest = groups[int(np.argmax(strengths))], groups[int(np.argmin(strengths))]
    ratio = max(strengths) / min(strengths)
    differ = f"gain is {ratio - 1:.0%} higher" if ratio > 1 + NEGLIGIBLE_GAIN else "responds at another speed"
    safe = "The model is that of the stronger response, and the tuning must hold for both."
    chosen, explained = strongest, True
    if apart_in_operating_point(groups):
        at = [np.mean([member.operating_point for member in group]) for group in (strongest, weakest)]
        note = Note(VARIATIONS[0], f"The process {differ} with OP near {at[0]:.3g} than near {at[1]:.3g}. {safe}")
    elif apart_in_direction(groups):
        up, down = ("rises", "falls") if strongest[0].direction > 0 else ("falls", "rises")
        message = f"The process {differ} when OP {up} than when it {down}; a valve's dead band also does this."
        note = Note(VARIATIONS[1], f"{message} {safe}")
    else:
        chosen, explained, count = max(groups, key=_votes), False, sum(map(len, groups))
        note = _disagreement(count - len(chosen), count, f"In some the process {differ} than in others.")
    conclusion = _joint(chosen, facts)
    assert conclusion.estimate
    estimate = at_most(
        widened(conclusion.estimate, [_best(group) for group in groups if group is not chosen]), Confidence.MEDIUM
    )
    explained = explained and min(map(_votes, groups)) >= FIRM  # else chance may have sorted them so
    if explained and conclusion.estimate.confidence is not Confidence.LOW and estimate.uncertainty <= EXPLAINED_WITHIN:
        estimate = replace(estimate, confidence=Confidence.MEDIUM)
    return replace(conclusion, estimate=estimate, notes=(note,))


def _disagreement(odd: int, count: int, more: str) -> Note:
    message = (
        f"{odd} of {count} episodes disagree, and neither the operating point, the direction nor time explains it."
    )
    return Note("episodes_disagree", f"{message} {more}")
