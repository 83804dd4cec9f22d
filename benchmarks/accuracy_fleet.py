"""A random fleet with known truth and untidy tests. A loop depends only on the seed and its own number."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from accuracy_truth import crossover, peak_sensitivity, reference_pi, sampled, time_scale

from data.demo.historian import PERCENT, Historian
from data.demo.kernels import MANUAL
from data.demo.simulator import Simulation, lags
from data.looplist.loop import Loop
from ident.loop import LoopFacts, Range, Storage
from ident.model import Model, Pid
from ident.signals.record import Samples

START = 1_780_000_000.0
SCANS = (0.5, 1, 2, 5, 10, 30, 60)  # seconds
SHIFT = 8 * 3600.0  # a loop in manual for half of this may be called left there, test or not
SPANS = (0.5, 14, 100, 250, 6000)

Draw = Callable[[float, float], float]

# Each takes a time scale, and a source of numbers spread evenly over the logarithm. The gain is set later.
STABLE: dict[str, Callable[[float, Draw], Model]] = {
    "long lag": lambda t, r: lags(1, t, delay=t * r(0.04, 0.3)),
    "long delay": lambda t, r: lags(1, t * r(0.1, 0.6), delay=t * 0.7),
    "two lags": lambda t, r: lags(1, 0.7 * t, t * r(0.1, 0.6), delay=t * r(0.05, 0.4)),
    "many lags": lambda t, r: lags(1, *(t * r(0.12, 0.35) for _ in range(4)), delay=t * r(0.02, 0.2)),
    "underdamped": lambda t, r: Model((1,), (t * t / 4, t * r(0.35, 0.8), 1), t * r(0.1, 0.5)),
    "inverse response": lambda t, r: lags(1, 0.6 * t, 0.2 * t, delay=t * r(0.03, 0.2), lead=-t * r(0.1, 0.5)),
    "lead": lambda t, r: lags(1, 0.8 * t, 0.25 * t, delay=t * r(0.1, 0.3), lead=t * r(0.4, 1.6)),
}
INTEGRATING: dict[str, Callable[[float, Draw], Model]] = {
    "integrator": lambda t, r: lags(1, delay=t * r(0.15, 0.4), integrating=True),
    "integrator with lag": lambda t, r: lags(1, t * r(0.15, 0.5), delay=t * r(0.05, 0.2), integrating=True),
    "shrink and swell": lambda t, r: lags(1, 0.2 * t, delay=0.05 * t, lead=-t * r(0.1, 0.4), integrating=True),
}
UNSTABLE: dict[str, Callable[[float, Draw], Model]] = {
    "unstable": lambda t, r: lags(1, -1.5 * t, delay=t * r(0.1, 0.4)),
    "unstable with lag": lambda t, r: lags(1, -2 * t, t * r(0.05, 0.15), delay=t * r(0.08, 0.25)),
}


@dataclass(frozen=True)
class Test:
    kinds: tuple[str, ...]  # each counts as right
    start: float
    end: float


@dataclass
class Case:
    """A loop while it is scripted, and its truth. `process` and `reference` are in % of range."""

    name: str
    scenario: str
    family: str
    mishaps: tuple[str, ...]
    process: Model  # with the transmitter's filter, which no test can tell from the process
    reference: Pid
    loop: Simulation
    move: float  # a sensible size for a test, in % of OP
    response: float  # what that does to PV
    noise: float
    pace: float  # the time that the closed loop takes to settle
    pv_range: Range
    listed: bool
    tests: list[Test] = field(default_factory=list)
    spoilt: bool = False  # its tests may be used or rejected, but must not give a wrong model
    findings: set[str] = field(default_factory=set)  # must be reported
    tolerated: set[str] = field(default_factory=set)  # may be

    def draw(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self.loop.rng.random())

    @property
    def length(self) -> float:
        return float(self.loop.time[-1])

    @property
    def integrating(self) -> bool:
        return self.process.stability == "integrating"

    def moments(self) -> list[float]:
        """When the loop is tested: once, or in a third of the loops twice."""
        shares = (0.3, 0.7) if self.loop.rng.random() < 1 / 3 else (self.draw(0.3, 0.7),)
        return [round(share * self.length / self.loop.scan) * self.loop.scan for share in shares]

    def settling(self) -> float:
        return 4.5 * time_scale(self.process)

    def expect(self, start: float, duration: float, *kinds: str) -> None:
        self.tests.append(Test(kinds, START + start, START + start + duration))
        if "drift" in self.mishaps:
            ramp = np.clip((self.loop.time - start) / duration, -1, 2)
            self.loop.add_load(self.move * self.draw(0.04, 0.12) * (ramp + 1))
        if "mid-transient" in self.mishaps:
            self.loop.upset(start - self.draw(0.7, 1.5) * time_scale(self.process) - self.process.delay, self.move / 3)


def _bump(case: Case, moves: list[tuple[float, float]], *kinds: str, ramp: float = 0.0) -> None:
    """Moves are (time in units of a hold, size in units of a sensible move)."""
    hold = case.settling() * case.draw(0.9, 1.5) * (0.4 if "cut short" in case.mishaps else 1)
    if "slow move" in case.mishaps and not ramp:
        ramp = case.loop.scan * case.draw(2, 6) / hold
    for start in case.moments():
        sign = 1 if "OP at a limit" in case.mishaps else case.loop.rng.choice([-1, 1])
        duration = (moves[-1][0] + 1 + ramp) * hold
        rest = 2 * case.loop.scan if "no rest" in case.mishaps else hold * case.draw(0.2, 0.8)
        timed = [(after * hold, sign * size * case.move) for after, size in moves]
        case.loop.manual(start, timed, duration, rest=rest, ramp=ramp * hold)
        case.expect(start, duration, *kinds)


def step(case: Case) -> None:
    _bump(case, [(0, 1)], "step")


def pulse(case: Case) -> None:
    width = case.draw(0.3, 1)
    _bump(case, [(0, 1), (width, -1)] if width > 0.55 else [(0, 1), (width, -2), (2 * width, 1)], "pulse")


def sequence(case: Case) -> None:
    levels = np.resize([1.0, -1.0], 5) * case.loop.rng.uniform(0.4, 1, 5)
    times = np.cumsum([0, *(case.draw(0.25, 0.9) for _ in levels)])
    _bump(case, list(zip(times, np.diff([0, *levels, 0]), strict=True)), "sequence")


def ramp(case: Case) -> None:
    _bump(case, [(0, 1), (case.draw(0.7, 1.2), -1)], "ramp", ramp=case.draw(0.4, 0.7))


def relay(case: Case) -> None:
    w = case.process.ultimate_frequency
    amplitude = 4 / np.pi * abs(case.process.frequency_response(w))
    height = min(max(case.move, 12 * case.noise / amplitude), 20)
    band = max(3 * case.noise, height * amplitude * (0.4 if "wide hysteresis" in case.mishaps else 0.05))
    bias = height * case.draw(0.1, 0.3) if "biased relay" in case.mishaps else 0
    start, duration = case.moments()[0], case.draw(7, 14) * 2 * np.pi / w
    case.loop.relay(start, duration, height, band, bias)
    case.expect(start, duration, "relay")


def setpoint_step(case: Case) -> None:
    size = min(case.response, 25 / abs(case.loop.pid.kc))
    if "OP at a limit" in case.mishaps and case.process.stability != "unstable":
        size = np.sign(case.process.gain) * size
    case.loop.p_on_pv = "P on PV" in case.mishaps
    slow = case.loop.scan * case.draw(2, 6) if "slow move" in case.mishaps else 0
    for start in case.moments():
        case.loop.setpoint(start, size, ramp=slow)
        case.expect(start, case.pace, "setpoint_step")
        size = -size


def _spoilt(case: Case) -> Test:
    """One step, which the caller then spoils; in the loop's own time."""
    start, hold = case.moments()[0], 1.3 * case.settling()
    case.loop.manual(start, [(0, case.move)], hold, rest=hold / 2)
    case.expect(start, hold, "step")
    case.spoilt = True
    return Test(("step",), start, start + hold)


def stuck_in_test(case: Case) -> None:
    test = _spoilt(case)
    case.loop.friction(test.start - case.loop.scan, 5 * case.move, test.end - test.start)
    case.tolerated |= {"stiction"}


def dead_band_in_test(case: Case) -> None:
    _spoilt(case)
    case.loop.friction(0, case.move * case.draw(0.4, 0.9), slip=0)
    case.tolerated |= {"stiction", "oscillation"}


def disturbed_test(case: Case) -> None:
    test = _spoilt(case)
    size = case.move * case.draw(0.5, 1.5) * case.loop.rng.choice([-1, 1])
    case.loop.upset(test.start + (test.end - test.start) * case.draw(0.25, 0.6), size)


def gap_in_test(case: Case) -> None:
    test = _spoilt(case)
    case.loop.lose(test.start, (test.end - test.start) * case.draw(0.3, 0.7))
    case.tolerated |= {"bad_data"}


def frozen_in_test(case: Case) -> None:
    test = _spoilt(case)
    case.loop.freeze(test.start + time_scale(case.process) * 0.7, (test.end - test.start) * case.draw(0.4, 0.8))
    case.tolerated |= {"frozen_sensor"}


def buried_test(case: Case) -> None:
    case.move *= case.noise / case.response
    _spoilt(case)


def reaction_to_upset(case: Case) -> None:
    """An operator moves OP in manual because a load has just moved PV: the two responses overlap."""
    test = _spoilt(case)
    case.loop.upset(test.start - case.process.delay - time_scale(case.process) * case.draw(0.2, 0.5), -case.move)


def quiet(case: Case) -> None:
    case.loop.add_load(case.loop.wander(case.move / 10, 10 * case.pace))


def load_upsets(case: Case) -> None:
    for start in case.moments():
        case.loop.upset(start, case.move * case.draw(0.7, 2), case.pace * case.draw(1, 4))


def setpoint_in_manual(case: Case) -> None:
    start = case.moments()[0]
    case.loop.manual(start, [], case.settling(), rest=case.settling() / 2)
    case.loop.setpoint(start, case.response, case.settling() / 2)


def cascade_slave(case: Case) -> None:
    """Its master scans up to 20 times more slowly, so the set-point wanders in small stairs."""
    every = int(case.draw(1, 20))
    sp = case.loop.pv_rest + case.loop.wander(min(case.response, 8 / abs(case.loop.pid.kc)), 10 * case.pace)
    case.loop.follow(case.loop.time[::every], sp[::every])
    case.tests.append(Test(("setpoint_moves", "setpoint_step"), START, START + case.length))
    case.spoilt = True  # it may move too slowly to show the process


def outside_oscillation(case: Case) -> None:
    period = 2 * np.pi / crossover(case.process, case.reference) * case.draw(0.7, 1.5)
    period = min(period, case.length / 15)
    reach = abs(case.process.frequency_response(2 * np.pi / period))
    case.loop.add_load(min(case.response / 2 / reach, 10) * np.sin(2 * np.pi * case.loop.time / period))
    case.findings |= {"oscillation"}


def sticky_valve(case: Case) -> None:
    case.loop.friction(0, case.move * case.draw(0.4, 1), slip=case.draw(0.4, 1))
    case.loop.upset(0, case.move / 4)
    case.loop.add_load(case.loop.wander(case.move * case.draw(0.05, 0.25), 20 * case.pace))
    case.findings |= {"stiction"}
    case.tolerated |= {"oscillation"}


def dead_band(case: Case) -> None:
    case.loop.friction(0, case.move * case.draw(0.6, 1.2), slip=0)
    case.loop.add_load(case.loop.wander(case.move / 2, case.pace * case.draw(15, 60)))
    case.findings |= {"stiction"}
    case.tolerated |= {"oscillation"}


def near_instability(case: Case) -> None:
    pid, process = case.reference, sampled(case.process, case.loop.scan)
    while peak_sensitivity(process, replace(pid, kc=1.03 * pid.kc)) < 15:
        pid = replace(pid, kc=1.03 * pid.kc)
    case.loop.retune(0, pid)
    case.loop.add_load(case.loop.wander(case.move / 4, time_scale(case.process)))
    case.findings |= {"oscillation"}


def saturated(case: Case) -> None:
    start, duration = case.length * case.draw(0.1, 0.3), case.length * case.draw(0.4, 0.6)
    case.loop.upset(start, case.loop.op_rest + case.move, duration)
    case.findings |= {"saturation"}


def left_in_manual(case: Case) -> None:
    case.loop.manual(case.length * case.draw(0.05, 0.3), [], np.inf)
    case.findings |= {"manual"}


def frozen_sensor(case: Case) -> None:
    case.loop.freeze(case.length * case.draw(0.4, 0.7), np.inf)
    case.findings |= {"frozen_sensor"}
    case.tolerated |= {"saturation"}


def bad_data(case: Case) -> None:
    for share in (0.1, 0.4, 0.7):
        case.loop.lose(share * case.length, case.length * case.draw(0.1, 0.2))
    case.findings |= {"bad_data"}


def sluggish(case: Case) -> None:
    case.loop.retune(0, Pid(case.reference.kc / case.draw(3, 6), 2 * (case.reference.ti or 0)))
    step(case)
    case.findings |= {"sluggish_tuning"}


RECORDING = ("spikes", "quantised", "filtered", "coloured noise", "no mode", "no SP", "compressed", "on change")
ANY_TEST = (*RECORDING, "drift", "mid-transient", "slow historian")
IN_MANUAL = (*ANY_TEST, "slow move", "cut short", "no rest", "OP at a limit")
UNDER_RELAY = (*ANY_TEST, *["biased relay", "wide hysteresis"] * 3)
IN_AUTOMATIC = (*ANY_TEST, "slow move", "P on PV", "OP at a limit")
OPEN, EVERY = STABLE | INTEGRATING, STABLE | INTEGRATING | UNSTABLE

# Each scenario, its processes and its mishaps; then how many loops in 60 have it.
SCENARIOS = [
    (script, families, mishaps)
    for script, families, mishaps, count in (
        (step, OPEN, IN_MANUAL, 9),
        (pulse, OPEN, IN_MANUAL, 5),
        (sequence, OPEN, IN_MANUAL, 4),
        (ramp, OPEN, IN_MANUAL, 3),
        (relay, EVERY, UNDER_RELAY, 6),
        (setpoint_step, EVERY, IN_AUTOMATIC, 7),
        (setpoint_step, UNSTABLE, IN_AUTOMATIC, 1),
        *((spoil, STABLE, RECORDING, 1) for spoil in (stuck_in_test, dead_band_in_test, gap_in_test, frozen_in_test)),
        *((spoil, OPEN, RECORDING, 1) for spoil in (disturbed_test, disturbed_test, buried_test, reaction_to_upset)),
        *((calm, OPEN, RECORDING, 1) for calm in (quiet, load_upsets, load_upsets, setpoint_in_manual)),
        (cascade_slave, STABLE, RECORDING, 2),
        *((fault, OPEN, RECORDING, 1) for fault in (outside_oscillation, near_instability, bad_data, dead_band)),
        (sticky_valve, OPEN, RECORDING, 3),
        *((fault, STABLE, RECORDING, 1) for fault in (saturated, left_in_manual, frozen_sensor, sluggish)),
    )
    for _ in range(count)
]


def build_case(seed: int, number: int) -> Case:
    rng = np.random.default_rng([seed, number])

    def draw(low: float, high: float) -> float:
        return float(low * (high / low) ** rng.random())

    script, families, possible = SCENARIOS[number % len(SCENARIOS)]
    family, scan = str(rng.choice(list(families))), float(rng.choice(SCANS))
    mishaps = tuple(sorted(set(rng.choice(possible, rng.choice([0, 1, 1, 2, 2, 3])).tolist())))
    shape = families[family](scan * draw(12, 120), draw)
    gain = rng.choice([-1, 1]) * draw(0.4, 3) / (8 * time_scale(shape) if family in INTEGRATING else 1)
    plant = replace(shape, num=tuple(gain * c for c in shape.num))
    smoothing = time_scale(plant) * draw(0.05, 0.15) if "filtered" in mishaps else 0.0
    process = plant
    if smoothing:  # a sampled filter answers within the scan, half a scan sooner than a lag would
        process = Model(plant.num, tuple(np.convolve(plant.den, [smoothing, 1])), max(plant.delay - scan / 2, 0))
    reference = reference_pi(sampled(process, scan))

    move, ramping = draw(3, 10), 1.5 if script in (pulse, sequence, ramp) else 4
    response = move * abs(gain) * (ramping * time_scale(shape) if family in INTEGRATING else 1)
    noise = min(response / draw(15, 200), 1.5 / abs(reference.kc))  # nobody lets noise shake a valve by more
    pace = max(2 * np.pi / crossover(process, reference), 2 * (reference.ti or 0))
    detuned = draw(0.85, 1) if family in UNSTABLE else draw(0.65, 1.1)
    op_rest = 100 - move * draw(0.7, 0.95) if "OP at a limit" in mishaps else rng.uniform(35, 65)
    if "OP at a limit" in mishaps and script is setpoint_step:
        op_rest = 70.0 if family in UNSTABLE else 100 - 1.1 * move
    loop = Simulation(
        plant,
        replace(reference, kc=reference.kc * detuned),
        scan=scan,
        length=max(4000 * scan, 30 * pace, 80 * time_scale(process), SHIFT if script is left_in_manual else 0),
        noise=noise,
        rng=rng,
        pv_rest=rng.uniform(40, 60),
        op_rest=op_rest,
    )
    loop.pv_filter = smoothing
    loop.add_load(loop.wander(move * draw(0.01, 0.06), 20 * time_scale(process)))
    if "coloured noise" in mishaps:
        loop.plan.noise[:] = loop.plan.noise / 3 + loop.wander(noise, scan * draw(2, 10))
    if "spikes" in mishaps:
        loop.plan.noise[:] += (rng.random(len(loop.time)) < 0.004) * rng.normal(0, response / 2, len(loop.time))

    low, span = float(rng.choice([0, 0, -20, 400])), float(rng.choice(SPANS))
    case = Case(
        name=f"L{number:03}",
        scenario=script.__name__.replace("_", " "),
        family=family,
        mishaps=mishaps,
        process=process,
        reference=reference,
        loop=loop,
        move=move,
        response=response,
        noise=noise,
        pace=pace,
        pv_range=Range(low, low + span),
        listed=bool(rng.random() < 0.5),
    )
    script(case)
    if np.sum(loop.plan.state == MANUAL) * scan > SHIFT / 2:
        case.tolerated |= {"manual"}
    if "OP at a limit" in mishaps:
        case.tolerated |= {"saturation"}
    return case


def record(case: Case) -> tuple[Loop, dict[str, Samples]]:
    """The loop list's row, and the tags that the historian holds, by role."""
    historian = Historian(
        stride=3 if "slow historian" in case.mishaps else 1,
        resolution=case.noise * 3 if "quantised" in case.mishaps else 0,
    )
    if "compressed" in case.mishaps:
        historian = replace(historian, storage=Storage.COMPRESSED, tolerance=3 * case.noise)
    elif "on change" in case.mishaps:
        historian = replace(historian, storage=Storage.ON_CHANGE, tolerance=2 * case.noise)
    stored = historian.store(case.loop.run(), case.pv_range, START)
    lacking = {role for role, mishap in (("sp", "no SP"), ("mode", "no mode")) if mishap in case.mishaps}
    tags = {role: f"{case.name}.{role.upper()}" for role in stored if role not in lacking}
    running = replace(case.loop.pid, kc=case.loop.pid.kc * 100 / case.pv_range.span)
    facts = LoopFacts(case.pv_range, PERCENT, controller=running if case.listed else None, form="standard gain s s")
    # Each loop has an area of its own, since unrelated faults must not be read as one unit's shutdown.
    loop = Loop(case.name, tags["pv"], tags["op"], tags.get("sp"), tags.get("mode"), area=case.name, facts=facts)
    return loop, {role: stored[role] for role in tags}
