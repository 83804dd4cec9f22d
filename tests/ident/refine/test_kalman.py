import numpy as np
import pytest
from scipy.linalg import expm

from ident import Model
from ident.refine.kalman import predict


def test_the_written_out_filter_is_the_plain_matrix_filter():
    slope, whole, pole, lag, lead, white, walk, imbalance, coloured, rho = (
        0.1,
        3,
        0.05,
        4,
        -2,
        0.02,
        0.01,
        0.05,
        0.03,
        0.8,
    )
    rng = np.random.default_rng(0)
    op, pv = np.repeat(rng.normal(size=8), 10), rng.normal(size=80).cumsum() / 10
    pv[20:25] = np.nan
    found = np.empty((2, 75))
    trial = np.array([slope, whole + 0.5, pole, lag, lead, white, walk, imbalance, 0, coloured, rho, 0])
    predict(trial, np.array([pv, 0 * op, op, 0 * op, 0 * op]), *found)

    a = np.diag([0, 0, 0, rho])
    a[:3, :3] = expm([[0, 1, 0], [-pole / lag, -1 / lag, 1 / lag], [0, 0, 0]])
    b, c = np.r_[a[:2, 2], 0, 0], np.array([1, lead, 0, 1])
    level, unbalanced = np.array([1, 0, pole, 0]), (slope * imbalance) ** 2
    x, p = np.zeros(4), 4 * (white**2 + coloured**2) * np.outer(level, level)
    p += np.diag([0, unbalanced / (1 + np.sqrt(lag * pole)) ** 2, unbalanced, coloured**2])
    expected = []
    for k, value in enumerate(pv):
        if np.isfinite(value):
            error, variance = value - c @ x, c @ p @ c + white**2
            expected.append((error, variance))
            x, p = x + p @ c * error / variance, p - np.outer(p @ c, p @ c) / variance
        x = a @ x + b * slope * op[max(k - whole, 0)]
        p = a @ p @ a.T + np.diag([0, 0, (slope * walk) ** 2, (1 - rho**2) * coloured**2])
    assert found == pytest.approx(np.transpose(expected), rel=1e-6)


def test_no_trial_however_wild_gives_a_variance_that_is_not_positive():
    rng = np.random.default_rng(0)
    signals = np.array([np.where(np.arange(400) % 40 == 0, 1.0, np.nan), *np.zeros((4, 400))])
    errors, variances = np.empty((2, 10))
    for slope, pole, lag in 10 ** rng.uniform([-3, -1, -1], [3, 0, 2], (200, 3)):
        predict(np.array([slope, 3, -pole, lag, 0, 1e-4, 1e-6, 1, 0, 0, 0, 0]), signals, errors, variances)
        assert (variances > 0).all()


@pytest.mark.parametrize("pole", [0.05, 0.0, -0.02])
def test_the_predictor_follows_the_model_exactly(pole):
    op = np.repeat([0.0, 1, -0.5, 0.3], 15)
    pv = Model((0.1 * -3, 0.1), (6, 1, pole), 4.3 - 0.5).simulate(op, 1)
    errors, variances = np.empty((2, 60))
    trial = np.array([0.1, 4.3, pole, 6, -3, 0.01, 1e-3, 1e-2, 0, 0, 0, 0])
    predict(trial, np.array([pv, 0 * op, op, 0 * op, 0 * op]), errors, variances)
    assert np.abs(errors).max() < 1e-9
    assert (variances >= 1e-4).all()
