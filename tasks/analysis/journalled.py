"""What the journal changes in a loop's conclusion: which episodes count, and which settings run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from data.journal.entry import Event, LoopJournal
from data.timezones import moment
from ident.controller.results import ControllerEstimate, Retuning, RunningController, SettingsOrigin
from ident.controller.running import conclude_controller
from ident.estimate import Conclusion, Confidence, Note, noted
from ident.loop import LoopFacts
from tasks.analysis.changes import SAME_CHANGE
from tasks.analysis.results import EpisodeResult


def since_repair(episodes: Sequence[EpisodeResult], journal: LoopJournal) -> list[EpisodeResult]:
    """Earlier ones show equipment that is no longer there. The engineer can still choose one."""
    repaired = max(journal.repaired, default=None)
    return [episode for episode in episodes if repaired is None or episode.chosen or episode.start >= repaired]


def as_journalled(conclusion: Conclusion, episodes: Sequence[EpisodeResult], journal: LoopJournal) -> Conclusion:
    """With a note wherever the engineer's word bore on the model, or could not."""
    notes = []
    if left_out := sum(e.usable for e in episodes) - sum(e.usable for e in since_repair(episodes, journal)):
        message = (
            f"Left out: {left_out} usable episode{'s' * (left_out > 1)} from before the repair, which may have changed "
            "the process. If it has not, give the journal a row to use that period."
        )
        notes.append(Note("before_repair", message))
    for period in journal.periods(Event.USE):
        if not any(episode.chosen and period.low <= episode.start <= period.high for episode in episodes):
            message = (
                f"The journal's period to use from {moment(period.low):%Y-%m-%d %H:%M} UTC holds no data, "
                "or is excluded. Check its times."
            )
            notes.append(Note("period_unused", message))
    estimate = conclusion.estimate
    against = [reason.message for each in episodes if each.start in conclusion.used for reason in each.overruled]
    if estimate and against:
        message = "The period was fitted because it was chosen, although the checks reject it. "
        estimate = noted(estimate, Note("overruled", message + " ".join(dict.fromkeys(against))), Confidence.MEDIUM)
    return replace(conclusion, estimate=estimate, notes=(*conclusion.notes, *notes))


def running_now(
    seen: RunningController | None,
    estimates: Sequence[ControllerEstimate | None],
    facts: LoopFacts,
    journal: LoopJournal,
) -> RunningController | None:
    """What runs after the latest noted retuning. The data before it says nothing of that, nor may the loop list."""
    if not (retunings := journal.of(Event.RETUNED)):
        return seen
    latest, history = retunings[-1], seen.retunings if seen else ()
    period = latest.period
    shown = [each for each in history if each.time >= period.low - SAME_CHANGE]
    if shown and (latest.settings is None or shown[-1].time > period.high + SAME_CHANGE):
        return seen  # the data knows as much as the journal, or more
    later = [each for each in estimates if each and each.start >= period.high]
    listed = latest.settings or (facts.controller if later or not _lists_the_old_settings(seen, facts) else None)
    now = conclude_controller(later, replace(facts, controller=listed))
    if now is None:
        return None
    if seen and now.contradicted and seen.source is SettingsOrigin.LISTED:
        return seen  # the loop list is right, and the journal is not
    if seen and not (shown or later) and seen.pid != now.pid:
        history += (Retuning(period.high, seen.pid, now.pid),)
    notes = now.notes
    if latest.settings:
        notes += (Note("journal_settings", "The journal's latest retuning takes the place of the listed settings."),)
    elif not later:
        notes += (Note("retuned", "The journal has a retuning without settings. Check that the listed ones are new."),)
    # The filter on PV outlasts a retuning.
    return replace(now, retunings=history, notes=notes, pv_filter=now.pv_filter or (seen.pv_filter if seen else 0.0))


def _lists_the_old_settings(seen: RunningController | None, facts: LoopFacts) -> bool:
    before = conclude_controller([seen.estimate], facts) if seen and seen.estimate else None
    return before is not None and before.source is SettingsOrigin.LISTED
