"""The demo plant: ten days of an ethyl acetate unit, and what happened to each of its loops.

The report compares the last seven days with the three before them. Gains here are in % of PV's range for each % of OP.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from data.demo.simulator import Signals, Simulation, lags
from ident.arrays import Floats
from ident.loop import Range
from ident.model import Model, Pid

MINUTE, HOUR, DAY = 60, 3600, 86400
DAYS = 10


@dataclass(frozen=True)
class DemoLoop:
    name: str
    description: str
    unit: str
    pv_range: Range
    simulation: Simulation
    listed: bool = True  # whether the loop list has its settings
    surge: bool = False
    priority: float = 1.0

    @property
    def process(self) -> Model:
        """The true process at the end of the record, in engineering units."""
        model, scale = self.simulation.process, self.simulation.plan.gain[-1] * self.pv_range.span / 100
        return replace(model, num=tuple(scale * c for c in model.num))

    @property
    def controller(self) -> Pid:
        """The settings at the end of the record, in engineering units."""
        pid = self.simulation.pid
        return replace(pid, kc=pid.kc * 100 / self.pv_range.span, tf=pid.td / 10)


def at(day: int, hour: float) -> float:
    """Seconds from the start of the record; the first day is day 1."""
    return round((day - 1) * DAY + hour * HOUR)


def _running(seed: int, process: Model, pid: Pid, scan: float, noise: float, pv: float, op: float) -> Simulation:
    """A loop with the slow wander of load that every loop has. The seed is its tag's number."""
    rng = np.random.default_rng(seed)
    loop = Simulation(process, pid, scan=scan, length=DAYS * DAY, noise=noise, rng=rng, pv_rest=pv, op_rest=op)
    loop.add_load(loop.wander(0.25, 12 * HOUR))
    return loop


def reaction() -> list[DemoLoop]:
    acid = _running(101, lags(1.3, 22, delay=7), Pid(0.8, 22), 5, 0.12, 62, 54)  # well tuned
    acid.manual(at(2, 10), [(0, 5)], 5 * MINUTE, rest=3 * MINUTE)
    acid.setpoint(at(5, 8), 6)
    acid.setpoint(at(9, 14), -6)

    ethanol = _running(102, lags(1.1, 30, delay=10), Pid(0.7, 30), 10, 0.15, 48, 45)  # its transmitter freezes
    ethanol.manual(at(4, 16), [(0, 0.3)], 6 * MINUTE, rest=4 * MINUTE)  # a bump lost in the noise
    ethanol.freeze(at(9, 2), 14 * HOUR)
    ethanol.manual(at(9, 2.1), [], 14 * HOUR)

    reactor = _running(103, lags(-0.9, -900, 40, delay=35), Pid(-6, 620), 10, 0.02, 55, 42)  # runs away in manual
    for day, hour, change in ((2, 13, 2), (4, 9, -2), (8, 11, 2.5)):
        reactor.setpoint(at(day, hour), change)

    level = _running(104, lags(-0.0016, 45, delay=20, integrating=True), Pid(-3.2, 600), 15, 0.1, 60, 50)
    level.manual(at(3, 15), [(0, 6), (600, -12), (1200, 6)], 35 * MINUTE, rest=10 * MINUTE)
    level.manual(at(7, 10), [(0, -8), (600, 8)], 25 * MINUTE, rest=10 * MINUTE)

    ph = _running(105, lags(0.9, 150, delay=50), Pid(0.6, 150), 10, 0.08, 40, 35)  # its gain rises with the valve
    ph.curvature = 0.03
    ph.setpoint(at(5, 6), 26, ramp=8 * HOUR)
    ph.setpoint(at(8, 6), -26, ramp=8 * HOUR)
    for day in (2, 4, 6, 7):
        ph.manual(at(day, 14), [(0, 4)], 20 * MINUTE, rest=8 * MINUTE)

    vent = _running(106, lags(-1.2, 160, delay=20), Pid(-1.8, 160), 15, 0.1, 45, 78)  # runs out of valve, ever longer
    for day, hours in ((1, 3), (2, 4), (3, 4), (4, 6), (5, 7), (6, 9), (7, 10), (8, 12), (9, 13), (10, 14)):
        vent.upset(at(day, 7), -26, hours * HOUR)

    return [
        DemoLoop("FIC101", "Acetic acid to reactor R-101", "t/h", Range(0, 20), acid),
        DemoLoop("FIC102", "Ethanol to reactor R-101", "t/h", Range(0, 16), ethanol),
        DemoLoop("TIC103", "R-101 temperature, on cooling water", "°C", Range(40, 140), reactor, priority=2),
        DemoLoop("LIC104", "R-101 level", "%", Range(0, 100), level),
        DemoLoop("AIC105", "Neutraliser V-102 outlet pH", "pH", Range(2, 12), ph),
        DemoLoop("PIC106", "R-101 pressure, on the vent", "kPa", Range(0, 400), vent),
    ]


def distillation() -> list[DemoLoop]:
    tray = _running(201, lags(-1.1, 780, 160, delay=110), Pid(-1.1, 900), 20, 0.04, 46, 52)  # the cascade's master
    tray.relay(at(4, 9), 2.5 * HOUR, height=4, band=0.15)
    tray.manual(at(8, 13), [(0, 4)], 80 * MINUTE, rest=20 * MINUTE)
    tray.add_load(tray.wander(0.5, 6 * HOUR))

    reflux = _running(202, lags(1.2, 20, delay=8), Pid(0.6, 22), 10, 0.12, 52, 48)  # and its slave
    master = tray.run()
    reflux.follow(master.time, master.op)

    sump = _running(203, lags(-0.0011, 60, delay=15, lead=-70, integrating=True), Pid(-1.6, 2600), 15, 0.08, 50, 55)
    moves = [(0, 7), (700, -14), (1500, 14), (1950, -14), (2300, 7)]
    sump.manual(at(6, 10), moves, 55 * MINUTE, rest=12 * MINUTE)

    pressure = _running(204, lags(-1.6, 210, 30, delay=35), Pid(-2.4, 150), 10, 0.05, 40, 47)  # tuned too hard
    pressure.setpoint(at(3, 11), 3, 2 * DAY)
    pressure.setpoint(at(9, 9), -3)

    preheat = _running(205, lags(1.5, 260, delay=60), Pid(1.0, 260), 15, 0.06, 58, 44)  # the exchanger fouls
    preheat.plan.gain[preheat.during(at(5, 3))] = 0.55
    for day, change in ((1, 5), (3, -5), (7, 6), (9, -6)):
        preheat.manual(at(day, 11), [(0, change)], 30 * MINUTE, rest=10 * MINUTE)

    drum = _running(206, lags(-0.0005, delay=25, integrating=True), Pid(-8, 1100), 20, 0.1, 50, 50)  # held too tightly
    drum.manual(at(5, 14), [(0, 10), (1200, -10)], 45 * MINUTE, rest=15 * MINUTE)
    for day in (2, 6, 9):
        drum.upset(at(day, 4), 8, 3 * HOUR)

    purity = _running(207, lags(-0.8, 600, delay=840), Pid(-0.08, 1100), 60, 0.1, 30, 50)  # slow, and tuned slower
    purity.manual(at(2, 8), [(0, 8)], 90 * MINUTE, rest=30 * MINUTE)
    purity.manual(at(6, 8), [(0, -8)], 90 * MINUTE, rest=30 * MINUTE)

    return [
        DemoLoop("TIC201", "Column C-201 tray 18 temperature", "°C", Range(50, 110), tray, priority=2),
        DemoLoop("FIC202", "C-201 reflux, set by TIC201", "t/h", Range(0, 40), reflux),
        DemoLoop("LIC203", "C-201 sump level", "%", Range(0, 100), sump),
        DemoLoop("PIC204", "C-201 top pressure", "kPa", Range(80, 180), pressure),
        DemoLoop("TIC205", "Feed preheater E-201 outlet", "°C", Range(20, 120), preheat),
        DemoLoop("LIC206", "Crude ester surge drum V-203", "%", Range(0, 100), drum, surge=True),
        DemoLoop("AIC207", "Ethanol in C-201 product", "ppm", Range(0, 2000), purity),
    ]


def utilities() -> list[DemoLoop]:
    steam = _running(301, lags(1.4, 150, delay=25), Pid(0.6, 110), 15, 0.05, 55, 46)  # its valve begins to stick
    steam.manual(at(2, 9), [(0, 4)], 20 * MINUTE, rest=8 * MINUTE)
    steam.friction(at(6, 5), 3.5)
    swing = _swing(steam.run())

    users = [
        _running(302, lags(0.9, 200, 45, delay=40), Pid(1.0, 240), 15, 0.05, 60, 52),
        _running(303, lags(0.8, 110, delay=30), Pid(0.7, 130), 15, 0.08, 42, 40),
        _running(304, lags(1.0, 320, delay=45), Pid(1.2, 330), 15, 0.05, 35, 38),
    ]
    for user, share in zip(users, (0.8, 0.6, 0.9), strict=True):
        user.add_load(share * swing)
    users[0].setpoint(at(3, 7), 5)

    trims = users[2].rng.normal(0, 1.2, 3 * 24)  # never tested, but an optimiser trims it hourly for three days
    users[2].follow(HOUR * np.arange(len(trims) + 1.0), 35 + np.r_[trims, 0], remote=False)

    condensate = _running(305, lags(-0.001, delay=20, integrating=True), Pid(-2, 2400), 15, 0.5, 50, 50)
    for day, size in ((2, 12), (7, -14)):
        condensate.upset(at(day, 19), size, 4 * HOUR)

    cooling = _running(306, lags(1.1, 50, delay=20), Pid(0.4, 60), 15, 0.1, 66, 58)  # repaired on the third day
    cooling.friction(0, 4, at(3, 10))
    cooling.manual(at(5, 10), [(0, 6)], 12 * MINUTE, rest=6 * MINUTE)
    cooling.retune(at(3, 10), Pid(0.8, 55))

    return [
        DemoLoop("PIC301", "Low-pressure steam letdown", "bar", Range(0, 8), steam, priority=1.5),
        DemoLoop("TIC302", "Tempered water supply", "°C", Range(20, 100), users[0]),
        DemoLoop("PIC303", "Deaerator pressure", "kPa", Range(0, 100), users[1]),
        DemoLoop("TIC304", "Tank farm tracing return", "°C", Range(0, 120), users[2]),
        DemoLoop("LIC305", "Condensate drum level", "%", Range(0, 100), condensate),
        DemoLoop("FIC306", "Cooling water to condenser E-202", "m³/h", Range(0, 600), cooling),
    ]


def _swing(header: Signals) -> Floats:
    """The steam header's departure from its set-point, which reaches each user as a load."""
    return header.pv - header.sp


def drying() -> list[DemoLoop]:
    heater = _running(401, lags(1.2, 420, 90, delay=45), Pid(0.35, 700), 20, 0.05, 64, 50)
    heater.manual(at(2, 13), [(0, 8), (3000, -8)], 110 * MINUTE, rest=15 * MINUTE, ramp=20 * MINUTE)

    nitrogen = _running(402, lags(1.0, 40, delay=15), Pid(0.8, 45), 10, 0.1, 45, 43)  # left in manual
    nitrogen.manual(at(7, 15), [], np.inf)

    product = _running(403, lags(1.2, 35, delay=12), Pid(0.6, 40), 10, 0.1, 50, 47)  # the valve ignores its test
    product.friction(at(8, 9.5), 30, HOUR)
    product.manual(at(8, 10), [(0, 6), (400, -6)], 15 * MINUTE, rest=5 * MINUTE)

    cooler = _running(404, lags(-0.9, 240, delay=50), Pid(-1.3, 240), 20, 0.08, 38, 55)  # each of its tests is spoilt
    cooler.manual(at(2, 10), [(0, 6)], 25 * MINUTE, rest=10 * MINUTE)
    cooler.lose(at(2, 10) + MINUTE, 12 * MINUTE)
    cooler.manual(at(4, 15), [(0, 5)], 40 * MINUTE, rest=10 * MINUTE)
    cooler.upset(at(4, 15.3), -9, 12 * MINUTE)
    cooler.manual(at(7, 9), [], HOUR)
    cooler.setpoint(at(7, 9.3), 4, 30 * MINUTE)
    for day in (8, 9, 10):
        cooler.lose(at(day, 1), 13 * HOUR)

    blanket = _running(405, lags(1.5, 120, delay=25), Pid(0.3, 200), 10, 0.06, 40, 36)  # retuned; not in the list
    blanket.retune(at(4, 10), Pid(1.1, 125))
    for day, change in ((1, 5), (3, -5), (5, 5), (9, -5)):
        blanket.setpoint(at(day, 12), change)

    for loop in (heater, nitrogen, product, cooler, blanket):  # the beds are changed, and the area stands still
        loop.manual(at(6, 6), [(0, -100)], 9 * HOUR)
    for loop, idle in ((heater, 7), (nitrogen, 0.5), (product, 0.5), (cooler, 25), (blanket, 4)):
        loop.upset(at(6, 6), loop.op_rest + (idle - loop.pv_rest) / loop.process.gain, 9 * HOUR)

    return [
        DemoLoop("TIC401", "Sieve regeneration gas heater", "°C", Range(0, 300), heater),
        DemoLoop("FIC402", "Regeneration nitrogen", "Nm³/h", Range(0, 900), nitrogen),
        DemoLoop("FIC403", "Dry ester to storage", "t/h", Range(0, 25), product),
        DemoLoop("TIC404", "Product cooler E-402 outlet", "°C", Range(0, 80), cooler),
        DemoLoop("PIC405", "Day tank T-401 blanket", "mbar", Range(0, 50), blanket, listed=False),
    ]
