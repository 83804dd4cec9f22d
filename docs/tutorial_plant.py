"""The plant of the tutorial: three days of one temperature loop, as a historian would export them.

python tutorial_plant.py FIRST_DAY GAIN INTEGRAL_SECONDS
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

first_day, gain, integral = pd.Timestamp(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3])
SCAN, LAG, DEAD_TIME = 10, 400, 90  # seconds
PROCESS_GAIN, PV_SPAN = 1.6, 200  # °C for each % of OP; °C
time = pd.date_range(first_day, first_day + pd.Timedelta(days=3), freq=f"{SCAN}s", inclusive="left", name="time")
rng = np.random.default_rng(first_day.day)

sp = np.where((time.hour >= 9) & (time.hour < 15), 123.0, 120.0)  # the day shift runs it warmer
pv, op = np.zeros(len(time)), np.full(len(time), 45.0)
temperature, load, reset = 120.0, 0.0, 45.0
for k in range(len(time)):
    pv[k] = temperature + rng.normal(0, 0.03)
    action = gain * 100 / PV_SPAN * (sp[k] - pv[k])
    reset += action * SCAN / integral
    op[k] = reset + action
    load += rng.normal(0, 0.04) - load / 500
    settles_at = 120 + PROCESS_GAIN * (op[max(k - DEAD_TIME // SCAN, 0)] - 45 + load)
    temperature += (settles_at - temperature) * SCAN / LAG

Path("exports").mkdir(exist_ok=True)
table = pd.DataFrame({"TIC1.PV": pv, "TIC1.SP": sp, "TIC1.OP": op}, time).round(3).assign(**{"TIC1.MODE": "AUTO"})
table.to_csv(f"exports/{first_day:%Y-%m-%d}.csv")
