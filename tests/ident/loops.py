"""Simulated loops with known truth, for the tests of episodes, refinement and the gate."""

from dataclasses import replace

import numpy as np

from data.demo.historian import PERCENT, Historian
from data.demo.simulator import Simulation, lags
from ident.episodes.episode import TESTS
from ident.episodes.find import find_episodes
from ident.identification.episode import identify_episode
from ident.loop import LoopFacts
from ident.model import Pid
from ident.refine.band import crossover_band, distance
from ident.signals.rebuild import rebuild
from ident.signals.record import LoopSamples

FACTS = LoopFacts(PERCENT, PERCENT)
LAG = lags(1.5, 30, delay=8), Pid(0.8, 30)
LEVEL = lags(-0.01, 10, delay=5, integrating=True), Pid(-2, 150)
RUNAWAY = lags(1, -60, delay=8), Pid(3, 90)


def loop(kind=LAG, *, length=3000, noise=0.05, seed=0):
    return Simulation(*kind, scan=1, length=length, noise=noise, rng=np.random.default_rng(seed))


def record_of(simulation, historian=None, without=()):
    tags = (historian or Historian()).store(simulation.run(), PERCENT, 0.0)
    return rebuild(LoopSamples(**{role: tag for role, tag in tags.items() if role not in without}), FACTS)


def episodes_of(simulation, historian=None, without=()):
    return find_episodes(record_of(simulation, historian, without), FACTS)


def identified(simulation, historian=None, facts=FACTS, *, alone=False):
    """`alone` takes away the routine data around each episode, as in a short export."""
    episodes = [episode for episode in episodes_of(simulation, historian) if episode.kind in TESTS]
    episodes = [replace(episode, history=None) if alone else episode for episode in episodes]
    return [(episode, identify_episode(episode, facts)) for episode in episodes]


def error(model, truth):
    """The mean relative error of the frequency response around crossover."""
    return distance(model, truth, crossover_band(truth, 1.0))
