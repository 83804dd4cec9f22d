"""Results put together by hand, so that the report's tests do not move when the analysis improves."""

from dataclasses import replace

import numpy as np

from data.looplist.loop import Loop
from data.looplist.match import MissingTag
from data.readers.result import Reading, TagInfo, Tally
from expectations.suites import describe
from ident.controller.results import RunningController, SettingsOrigin
from ident.episodes.episode import EpisodeKind, Measurements
from ident.estimate import (
    Conclusion,
    Confidence,
    Estimate,
    FitMeasurements,
    Identification,
    Interval,
    Reason,
    SuggestedTest,
)
from ident.health.fleet.ranking import FleetHealth, Member, SharedOscillation, rank_fleet
from ident.health.results import Change, DailyMetrics, Diagnosis, Excerpt, Finding, HealthSummary, Metric, Remedy
from ident.health.spans import Span
from ident.loop import LoopFacts, Range
from ident.model import Model, Pid
from ident.signals.record import Mode, Record
from ident.tuning.recommend import recommend
from ident.tuning.results import Advice, Tuning
from tasks.analysis.results import CheckResult, EarlierModel, EpisodeResult, FleetResult, LoopResult, SourceResult
from tasks.analysis.trends import thin

ZONE = "Europe/Berlin"
START = 1773734400.0  # 17 March 2026, 08:00 UTC and 09:00 in Berlin
END = START + 4 * 3600
HOSTILE = """=1+1</script><img src=x onerror="window.broken=1">'/..\\CON {{7*7}}"""
MODEL = Model((1.8,), (60, 1), 20)
FACTS = LoopFacts(Range(0, 400), Range(0, 100), form="standard band min")
RUNNING = Pid(0.125, 150)  # a band of 200% and 2.5 minutes
INTERVALS = (
    Interval("gain", 1.8, 1.77, 1.83),
    Interval("time_constant", 60, 56, 64),
    Interval("delay", 20, 17.4, 22.6),
)


def loop(name, area="Crude", description="Feed flow", unit="t/h"):
    return Loop(name, f"{name}.PV", f"{name}.OP", f"{name}.SP", None, area, description, unit, FACTS)


def finding(code, title, action, severity, change=Change.UNKNOWN):
    message, advice = f"Evidence of {code}. More detail.", f"Deal with the {code}."
    evidence = (Metric("duration", END - START - 600, "s"),)
    return Finding(
        code, title, message, advice, action, severity, START + 600, END, (Span(START + 600, END),), evidence, change
    )


def record():
    """Two steps in manual, at one and at two hours."""
    time = np.arange(0, END - START, 2.0)
    op = 40 + 5.0 * ((time >= 3600) & (time < 7200))
    pv = 200 + MODEL.simulate(op - 40, 2) + np.random.default_rng(1).normal(0, 0.2, len(time))
    mode = np.where((time > 3000) & (time < 9000), Mode.MANUAL, Mode.AUTO)
    return Record(START, 2.0, pv, op, np.full(len(time), 200.0), mode, np.ones(len(time), bool))


def tuned(listed):
    """A sluggish loop with two usable steps, a rejected one, and three days of history."""
    whole = record()
    plausible = Model((1.83,), (56, 1), 22.6), Model((1.77,), (64, 1), 17.4)
    estimate = Estimate(MODEL, INTERVALS, Confidence.HIGH, 0.08, plausible, True, 2.0, 0.2)
    episodes = []
    for start, size in ((START + 3600, 5.0), (START + 7200, -5.0)):
        part = whole.between(start - 120, start + 500)
        simulated = 200 + 1.8 * (part.op[0] - 40) + MODEL.simulate(part.op - part.op[0], 2)
        published = Model((1.79,), (900, 70, 1), 9)
        found = Identification("step_response", FitMeasurements(1), published, estimate, 0.94, simulated, simulated)
        episodes.append(
            EpisodeResult(EpisodeKind.STEP, start, start + 500, size, Measurements(EpisodeKind.STEP), (), found, part)
        )
    reason = Reason("buried_in_noise", "PV moved 1.2 times its noise; 5 is needed.", 1.2, 5)
    start, trend = START + 8000, thin(whole, START + 7900, START + 8300)
    episodes.append(
        EpisodeResult(EpisodeKind.STEP, start, start + 300, 0.1, Measurements(EpisodeKind.STEP), (reason,), trend=trend)
    )
    sluggish = finding("sluggish_tuning", "Sluggish tuning", Remedy.RETUNE, 0.4, Change.WORSE)
    health = HealthSummary(Span(START, END), (sluggish,), ("saturation",), has_model=True, has_tuning=True)
    days = tuple(
        DailyMetrics(START + 86400 * (day - 0.4), START + 86400 * (day + 0.6), 14400, 1.0, 0.6, 0.0, 2.1, harris=0.4)
        for day in (-2, -1, 0)
    )
    return LoopResult(
        listed,
        Diagnosis(health, days),
        Conclusion(estimate, (START + 3600, START + 7200), 0.93),
        start=START,
        end=END,
        trend=thin(whole),
        episodes=tuple(episodes),
        usable=2,
        rejected=1,
        controller=RunningController(RUNNING, SettingsOrigin.LISTED),
        tuning=recommend(estimate, FACTS, RUNNING),
        history=(EarlierModel(1, START - 86400, START - 90000, MODEL, INTERVALS, Confidence.MEDIUM),),
    )


def sticky(base, listed):
    """The loop `base` with a sticking valve, and so without settings."""
    stiction = finding("stiction", "Stiction", Remedy.REPAIR, 0.9, Change.NEW)
    phase = np.linspace(0, 20, 400)
    excerpt = Excerpt(START + 600, 2.0, 200 + np.sign(np.sin(phase)), 40 + np.arcsin(np.cos(phase)), None)
    why = "The valve must be repaired first."
    diagnosis = Diagnosis(HealthSummary(Span(START, END), (stiction,), has_model=True), (), excerpt, why)
    tuning = Tuning(Advice.REFUSED, why, running=base.tuning.running)
    return replace(base, loop=listed, diagnosis=diagnosis, tuning=tuning)


def untested(listed):
    test = SuggestedTest("step", 5, 600, "Step OP by 5% in manual and wait 10 min.")
    health = HealthSummary(Span(START, END))
    return LoopResult(listed, Diagnosis(health), Conclusion(None, suggested_test=test), START, END, thin(record()))


def loops():
    base = tuned(loop("FIC101"))
    return [
        base,
        sticky(base, loop("LIC20", "Utilities", "Drum level")),
        untested(loop("LIC3", "Utilities", "Tank level")),
        replace(base, loop=loop(HOSTILE, HOSTILE, "<r>&</r>", HOSTILE)),
        LoopResult(loop("PIC7"), Diagnosis(HealthSummary()), Conclusion(None)),
        LoopResult.failed(loop("TIC9"), "It took longer than 10 min."),
    ]


def fleet(results):
    summaries = tuple(result.summary for result in results)
    ranked = rank_fleet([Member(s.loop.name, s.loop.area, s.health) for s in summaries if not s.failure])
    shared = SharedOscillation(300, Span(START, END), ("LIC20", "LIC3"), "LIC20", "Its cycle is the least smooth.")
    tags = (TagInfo("FIC101.PV", 7200, 3, START, END),)
    reading = Reading("march.csv", "long CSV", 7202, tags, (Tally("states", 3, HOSTILE),), (Tally("bad times", 2),))
    return FleetResult(
        ZONE,
        END + 60,
        "1.0",
        2,
        summaries,
        FleetHealth(ranked.standings, (shared,), ()),
        sources=(SourceResult("march.csv", END, reading), SourceResult("april.csv", END, None, "It is empty.")),
        checks=tuple(CheckResult(check, 1) for check in describe(None)),
        missing_tags=(MissingTag("FIC101", "mode", "FIC101.MODE", ("FIC101.MD",)),),
        unused_tags=(HOSTILE,),
    )
