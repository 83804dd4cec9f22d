"""A simulated loop's tags, to be spoilt as a historian would, and their analysis."""

from dataclasses import replace
from functools import cache

import numpy as np

from data.demo.historian import PERCENT, Historian
from data.looplist.loop import Loop
from expectations.gate import Gate
from ident.signals.record import LoopSamples, Samples
from tasks.analysis.loop import analyse_loop
from tests.ident.loops import FACTS

gate = cache(Gate)


def tags_of(simulation, historian=None, without=()):
    tags = (historian or Historian()).store(simulation.run(), PERCENT, 0.0)
    return LoopSamples(**{role: tag for role, tag in tags.items() if role not in without})


def analysed(tags, facts=FACTS):
    return analyse_loop(Loop("L", "L.PV", "L.OP", facts=facts), tags, gate())


def trusted(result):
    """The model, if settings may rest on it."""
    return result.estimate.model if result.estimate and result.estimate.confidence != "low" else None


def each_tag(tags, change, roles=("pv", "op", "sp", "mode")):
    """`change` takes a tag's times and values, and gives new ones."""
    present = {role: tag for role in roles if (tag := getattr(tags, role))}
    return replace(tags, **{role: Samples(*change(tag.time, tag.value)) for role, tag in present.items()})


def held(every):
    """For `each_tag`: the value is fresh at every so many scans, and repeated in between."""
    return lambda time, value: (time, value[np.arange(len(value)) // every * every])
