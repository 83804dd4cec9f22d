"""The predictor behind the fit: a Kalman filter for one process family and its disturbances. Time is in samples.

    lag w'' + w' + pole w = slope (OP(t - delay) + load)
    PV = w + lead w' + coloured noise + white noise

The load is a random walk. A predictor, unlike a simulation, stays bounded on an unstable process, and with the
disturbances modelled it is not misled by feedback (Ljung, "System Identification: Theory for the User").

The likelihood's sums stand here too: Numba would not compile them again if the filter changed in another file.
"""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from ident.arrays import Floats, Ints

FREEDOM = 12.0  # of Student's t: close to least squares on noise, and deaf to what spikes are left
NUDGE = 1e-5
NO_DIGITS_LEFT = 1e13  # a ratio of variances at which the update cancels to rounding
_HALVINGS = 12
# Positions in a trial. WHITE, WALK (the load's steps), IMBALANCE (at the start) and COLOURED are standard deviations.
# UNFELT is the share of the echo that never reached the process, and MEMORY the coloured noise's correlation.
SLOPE, DELAY, POLE, LAG, LEAD, WHITE, WALK, IMBALANCE, UNFELT, COLOURED, MEMORY, REPEATS = range(12)


@njit(cache=True)
def _transition(pole: float, lag: float, span: float) -> tuple[float, float, float, float, float, float]:
    """The state matrix and the input vector over `span`, by a short series and repeated doubling."""
    if lag == 0:
        x = pole * span
        return math.exp(-x), 0.0, 0.0, 0.0, span * (-math.expm1(-x) / x if x != 0 else 1.0), 0.0
    h, c, d = span / 2**_HALVINGS, -pole / lag, -1 / lag
    s11, s12 = h + c * h**3 / 6, h * h / 2 + d * h**3 / 6
    s21, s22 = c * s12, s11 + d * s12
    a11, a12, a21, a22 = 1 + s12 * c, s11 + s12 * d, s22 * c, 1 + s21 + s22 * d
    b1, b2 = s12 / lag, s22 / lag
    for _ in range(_HALVINGS):
        b1, b2 = b1 + a11 * b1 + a12 * b2, b2 + a21 * b1 + a22 * b2
        a11, a12, a21, a22 = a11 * a11 + a12 * a21, a12 * (a11 + a22), a21 * (a11 + a22), a22 * a22 + a12 * a21
    return a11, a12, a21, a22, b1, b2


@njit(cache=True)
def _lag(values: Floats, pole: float) -> None:
    """Pass a signal through a lag of 1/pole, in place, by the trapezoid rule."""
    share = pole / (2 + pole)
    before = state = 0.0
    for k in range(values.shape[0]):
        state += share * (values[k] + before - 2 * state)
        before, values[k] = values[k], state


@njit(cache=True, error_model="numpy")
def predict(trial: Floats, signals: Floats, errors: Floats, variances: Floats) -> None:
    """Write the prediction errors and their variances, one for each sample of PV that is not NaN.

    `trial` holds the parameters at the positions named above, and `signals` is `Segment.signals`. OP changes midway
    between samples. The state x is (w, w', the load times the slope, the coloured noise), and the filter is

        x <- [[A, b, 0], [0, 1, 0], [0, 0, rho]] x + (b slope OP, 0, 0)        PV = (1, lead, 0, 1) x + white noise

    with A and b from `_transition`. The products are written out, since that is ten times as fast for this size.
    """
    work = np.empty((2, signals.shape[1]))
    pv, echo, op, op_doubt = signals[0], signals[1], work[0], work[1]
    slope, pole, lag, lead = trial[SLOPE], trial[POLE], trial[LAG], trial[LEAD]
    white, walk, imbalance = trial[WHITE] ** 2, (slope * trial[WALK]) ** 2, (slope * trial[IMBALANCE]) ** 2
    unfelt, coloured, rho = trial[UNFELT], trial[COLOURED] ** 2, trial[MEMORY]
    repeats = int(trial[REPEATS])
    for i in range(2):
        for k in range(pv.shape[0]):
            work[i, k] = signals[2 + i, k] / (max(repeats, 1) if i else 1)  # lags also shrink OP's errors
        for _ in range(repeats if lag else repeats - 1):
            _lag(work[i], math.sqrt(pole / lag) if lag else pole)
    if repeats and not lag:  # two of the equal lags are in the states, and OP has now been through the others
        slope, pole, lag = slope / 2, pole / 2, 0.5 / pole
    whole = int(trial[DELAY] - 0.5)
    part = trial[DELAY] - 0.5 - whole
    a11, a12, a21, a22, b1, b2 = _transition(pole, lag, 1.0)
    _, _, _, _, new1, new2 = _transition(pole, lag, 1 - part)

    # The states are w, w', the load times the slope, and the coloured noise. They start near an equilibrium.
    x1 = x2 = x3 = x4 = p12 = p14 = p23 = p24 = p34 = 0.0
    p11 = 4 * (white + coloured)
    p13, p33, p44 = pole * p11, pole * pole * p11 + imbalance, coloured
    p22 = imbalance / (1 + math.sqrt(lag * abs(pole))) ** 2 if lag > 0 else 0.0
    column = 0
    for k in range(pv.shape[0]):
        if not math.isnan(pv[k]):
            m1, m2 = p11 + lead * p12 + p14, p12 + lead * p22 + p24
            m3, m4 = p13 + lead * p23 + p34, p14 + lead * p24 + p44
            variance = m1 + lead * m2 + m4 + white
            if not 0 < variance < NO_DIGITS_LEFT * white:  # a wild trial, which must not win by rounding
                errors[column:], variances[column:] = 0.0, math.inf
                return
            error = pv[k] - x1 - lead * x2 - x4
            errors[column], variances[column] = error, variance
            column += 1
            inverse = 1 / variance
            op[k] -= unfelt * echo[k] * error * white * inverse
            k1, k2, k3, k4 = m1 * inverse, m2 * inverse, m3 * inverse, m4 * inverse
            x1, x2, x3, x4 = x1 + k1 * error, x2 + k2 * error, x3 + k3 * error, x4 + k4 * error
            p11, p12, p13, p14 = p11 - k1 * m1, p12 - k1 * m2, p13 - k1 * m3, p14 - k1 * m4
            p22, p23, p24 = p22 - k2 * m2, p23 - k2 * m3, p24 - k2 * m4
            p33, p34, p44 = p33 - k3 * m3, p34 - k3 * m4, p44 - k4 * m4

        now, before = max(k - whole, 0), max(k - whole - 1, 0)
        base, change = slope * op[before] + x3, slope * (op[now] - op[before])
        x1, x2 = a11 * x1 + a12 * x2 + b1 * base + new1 * change, a21 * x1 + a22 * x2 + b2 * base + new2 * change
        x4 *= rho
        drive = p33 + slope * slope * ((1 - part) * op_doubt[now] + part * op_doubt[before])
        r1, r2 = a11 * p13 + a12 * p23, a21 * p13 + a22 * p23
        t11, t12 = a11 * p11 + a12 * p12 + b1 * p13, a11 * p12 + a12 * p22 + b1 * p23
        t21, t22 = a21 * p11 + a22 * p12 + b2 * p13, a21 * p12 + a22 * p22 + b2 * p23
        t13, t23 = r1 + b1 * drive, r2 + b2 * drive
        p11, p12 = a11 * t11 + a12 * t12 + b1 * t13, a21 * t11 + a22 * t12 + b2 * t13
        p22 = a21 * t21 + a22 * t22 + b2 * t23
        p13, p23 = r1 + b1 * p33, r2 + b2 * p33
        p14, p24 = rho * (a11 * p14 + a12 * p24 + b1 * p34), rho * (a21 * p14 + a22 * p24 + b2 * p34)
        p33, p34, p44 = (
            p33 + walk + slope * slope * signals[4, k],
            rho * p34,
            rho * rho * p44 + (1 - rho * rho) * coloured,
        )


@njit(cache=True, error_model="numpy")
def run(vector: Floats, slots: Ints, scales: Floats, signals: Floats, errors: Floats, variances: Floats) -> None:
    """Write the prediction errors and their variances for one vector of the search.

    `slots` gives the position in it of each of the five process and six noise parameters, or -1 for one that is absent.
    `scales` turns the process parameters into the segment's units, and ends with `Structure.repeats`.
    """
    trial = np.zeros(REPEATS + 1)
    for i in range(REPEATS):
        if slots[i] >= 0:
            x = vector[slots[i]]
            if i in (POLE, LEAD):
                x = math.sinh(x)
            elif i == MEMORY:
                x = math.exp(-math.exp(-x))
            elif i not in (DELAY, UNFELT):
                x = math.exp(x)
            trial[i] = x * scales[i] if i <= LEAD else x
    trial[REPEATS] = scales[5]
    predict(trial, signals, errors, variances)


@njit(cache=True, error_model="numpy")
def add_costs(vectors: Floats, slots: Ints, scales: Floats, signals: Floats, count: int, costs: Floats) -> None:
    """Add the negative log-likelihood of each row of `vectors` to `costs`; `count` is the number of observations."""
    errors, variances = np.empty(count), np.empty(count)
    for row in range(vectors.shape[0]):
        run(vectors[row], slots, scales, signals, errors, variances)
        spread = misfit = 1.0
        for k in range(count):
            spread *= variances[k]
            misfit *= 1 + errors[k] * errors[k] / (FREEDOM * variances[k])
            if k % 8 == 7 or k == count - 1:  # one logarithm for several samples
                costs[row] += 0.5 * (math.log(spread) + (FREEDOM + 1) * math.log(misfit))
                spread = misfit = 1.0


@njit(cache=True, error_model="numpy")
def add_score(
    vector: Floats, slots: Ints, scales: Floats, signals: Floats, count: int, gradient: Floats, information: Floats
) -> None:
    """Add the cost's gradient and Fisher's information, from finite differences of the errors and their variances."""
    errors, variances = np.empty(count), np.empty(count)
    run(vector, slots, scales, signals, errors, variances)
    shift, spread = np.empty((REPEATS, count)), np.empty((REPEATS, count))
    weight = np.empty(count)
    for k in range(count):
        weight[k] = (FREEDOM + 1) / (FREEDOM * variances[k] + errors[k] * errors[k])
    for i in range(REPEATS):
        if slots[i] < 0:
            continue
        own = vector[slots[i]]
        vector[slots[i]] = own + NUDGE
        run(vector, slots, scales, signals, shift[i], spread[i])
        vector[slots[i]] = own
        total = 0.0
        for k in range(count):
            shift[i, k], spread[i, k] = (shift[i, k] - errors[k]) / NUDGE, (spread[i, k] / variances[k] - 1) / NUDGE
            total += weight[k] * errors[k] * (shift[i, k] - 0.5 * spread[i, k] * errors[k]) + 0.5 * spread[i, k]
        gradient[slots[i]] += total
        for j in range(i + 1):
            if slots[j] >= 0:
                total = 0.0
                for k in range(count):
                    total += weight[k] * shift[i, k] * shift[j, k] + 0.5 * spread[i, k] * spread[j, k]
                information[slots[i], slots[j]] += total
                if j < i:
                    information[slots[j], slots[i]] += total
