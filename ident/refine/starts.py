"""Starting values for every structure: by linear regression on filtered signals, or recast from a rival's result.

Filtering PV and OP alike gives their derivatives without amplifying the noise, and leaves the differential equation
linear in its coefficients for each trial delay (Young, "Parameter estimation for continuous-time models: a survey").
The published methods give a start for one structure; this gives one for its rivals, and where they do not apply.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ident.arrays import Floats, filled
from ident.refine.segment import Segment
from ident.refine.structures import Process, Structure

DELAY_TRIALS = 36
FILTER_TRIALS = 3


def regression_starts(segment: Segment, structures: Sequence[Structure]) -> list[Process]:
    """For each structure and each of a few filter speeds, the process at the delay that fits best."""
    longest = min(segment.longest_delay / segment.period, len(segment.pv) - 2)
    shifts = np.unique(np.round(np.geomspace(3, longest + 3, DELAY_TRIALS)).astype(int) - 3)
    starts = []
    for smoothing in np.geomspace(1.5, max(longest / 8, 3), FILTER_TRIALS):
        gram = _gram(segment, smoothing, shifts)
        for structure in structures:
            if not structure.repeats and (start := _best_delay(segment, structure, gram, shifts)):
                starts.append(start)
    return starts


def _derivatives(values: Floats, smoothing: float) -> Floats:
    """Rows: the signal through three equal lags, and its first and second derivatives."""
    from scipy.signal import lfilter  # takes a second to import

    share = 1 / (2 * smoothing + 1)
    first = lfilter([share, share], [1, 2 * share - 1], values)
    second = lfilter([share, share], [1, 2 * share - 1], first)
    third = lfilter([share, share], [1, 2 * share - 1], second)
    return np.array([third, (second - third) / smoothing, (first - 2 * second + third) / smoothing**2])


def _gram(segment: Segment, smoothing: float, shifts: np.ndarray) -> Floats:
    """Inner products of PV, PV', PV'', each delayed OP and each delayed OP', less the load and the initial state."""
    count = len(segment.pv)
    pv, op = _derivatives(filled(segment.pv), smoothing), _derivatives(segment.op, smoothing)
    late = np.maximum(np.arange(count) - shifts[:, None], 0)
    rows = np.vstack([pv, op[0][late], op[1][late]])
    nuisance = np.linalg.qr(np.vstack([np.ones(count), _derivatives(np.ones(count), smoothing)]).T)[0]
    rows -= rows @ nuisance @ nuisance.T
    return np.asarray(rows @ rows.T)


def _best_delay(segment: Segment, structure: Structure, gram: Floats, shifts: np.ndarray) -> Process | None:
    """Regress PV' on the structure's other terms, for all delays at once."""
    op = 3 + np.arange(len(shifts))
    used = np.array([True, structure.pole, structure.lag, structure.lead])
    columns = np.column_stack([op, np.zeros_like(op), np.full_like(op, 2), op + len(shifts)])[:, used]
    normal, right = gram[columns[:, :, None], columns[:, None, :]], gram[columns, 1]
    normal = normal * (1 + 1e-9 * np.eye(used.sum())) + 1e-30 * np.eye(used.sum())
    solved = np.zeros((len(shifts), 4))
    solved[:, used] = np.linalg.solve(normal, right[..., None])[..., 0]
    explained = (solved[:, used] * right).sum(axis=1)
    slope, pole, lag = solved[:, 0], -solved[:, 1], -solved[:, 2]
    admissible = (slope != 0) & ((lag > 0) | (not structure.lag))
    if not admissible.any():
        return None
    i = int(np.argmax(np.where(admissible, explained, -np.inf)))
    period, gain = segment.period, segment.pv_scale / segment.op_scale
    delay, lead = shifts[i] * period, solved[i, 3] / slope[i] * period
    return Process.of(structure, slope[i] * gain / period, delay, pole[i] / period, lag[i] * period, lead)


FIRST_ORDER, SECOND_ORDER = Structure(pole=True), Structure(pole=True, lag=True)
WITH_ZERO = Structure(pole=True, lag=True, lead=True)


def recast(process: Process, structure: Structure, period: float) -> list[Process]:
    """Processes of the given structure that answer about like `process`; none if there is no useful match."""
    if process.structure == structure or process.structure.repeats:
        return []
    if not structure.repeats:
        return [*_overshooting(process, structure), *_traded(process, structure, period)]
    if process.structure != SECOND_ORDER or process.natural()[2] <= 0:
        return []
    return _with_third_lag(process, structure) if structure.lag else _equal_lags(process, structure)


def _traded(process: Process, structure: Structure, period: float) -> list[Process]:
    """Trade a small lag or an inverse response against dead time, which they resemble."""
    own = process.structure
    slope, delay, pole, lag, lead = process.natural()
    if not structure.lead:
        delay, lead = delay - min(lead, 0), 0.0
    shapes = [(delay, lag, lead)]
    if structure.lag and not own.lag:
        shapes = [(delay - new, new, 0.0) for new in (0.2 * period, delay / 3)]
    elif own.lag and not structure.lag:
        shapes = [(delay + lag, 0.0, 0.0)]
    elif structure.lead and not own.lead:
        shapes += [(0.6 * delay, lag, -0.4 * delay), (delay + lag / 2, 2 * lag, 1.5 * lag)]
    return [
        Process.of(structure, slope, d, pole, max(new_lag, period / 10), new_lead) for d, new_lag, new_lead in shapes
    ]


def _overshooting(process: Process, structure: Structure) -> list[Process]:
    """A response that starts as steeply as a first-order one, with lags of 2/pole and 1/pole, and ends half as high."""
    slope, delay, pole, _, _ = process.natural()
    if process.structure != FIRST_ORDER or pole <= 0 or not (structure.pole and structure.lead):
        return []
    return [Process.of(structure, slope / 6, delay, pole / 3, 2 / (3 * pole), 4 / pole)]


def _with_third_lag(process: Process, structure: Structure) -> list[Process]:
    """Take the third lag half out of the dead time and half out of the other two."""
    slope, delay, pole, lag, _ = process.natural()
    if pole * lag < 0.05:  # all but first order
        return []
    third = 0.6 * np.sqrt(lag / pole)
    rest = max(1 / pole - third / 2, 0.3 / pole)
    return [Process.of(structure, slope / pole / rest, delay - third / 2, 1 / rest, third**2 / rest, 0)]


def _equal_lags(process: Process, structure: Structure) -> list[Process]:
    """Equal lags with the same residence time and about the same rise time."""
    slope, delay, pole, lag, _ = process.natural()
    if not 0.12 < pole * lag < 0.7:  # equal lags look like a damping of 0.6 to 1.4
        return []
    order, residence = structure.repeats + 1, delay + 1 / pole
    each = min(np.sqrt(max(1 - 1.6 * lag * pole, 0.3) / order) / pole, residence / order)
    return [Process.of(structure, slope / pole / each, residence - each * order, 1 / each, 0, 0)]
