"""Made-up machines whose logs the tests of `identify` and `check` fit, so that the truth is known."""

import numpy as np
from scipy.signal import cont2discrete, tf2ss


def sampled(numerator, denominator, period=1):
    """A, B and C of a transfer function."""
    return cont2discrete(tf2ss(numerator, denominator), period)[:3]


LAG = sampled([1], [10, 1])
TWO_LAGS = sampled([1], [50, 15, 1])
CROSSED = np.diag([0.9, 0.8]), np.array([[0.1, 0.05], [0.05, 0.2]]), np.eye(2)


def logged(plant, rows=1000, *, seed=0, hold=5, push=0, noise=0.02, delay=0, step=0, drift=0, feedback=None):
    """u and y under random switching. `push` is noise at the inputs, and `feedback` a pair of PD gains."""
    (A, B, C), random = plant, np.random.default_rng(seed)
    p, m = B.shape[1], len(C)
    u = random.choice([-1.0, 1.0], (rows // hold + 1, p)).repeat(hold, axis=0)[:rows]
    y = noise * random.normal(size=(rows, m)) + drift * random.normal(size=(rows, m)).cumsum(axis=0)
    x, delays = np.zeros(len(A)), np.broadcast_to(delay, p)
    for k in range(rows):
        y[k] += C @ x
        if step:
            y[k] = step * np.round(y[k] / step)
        if feedback and k:
            u[k] -= feedback[0] * y[k] + feedback[1] * (y[k] - y[k - 1])
        late = [u[k - d, i] if k >= d else 0 for i, d in enumerate(delays)]
        x = A @ x + B @ (late + push * random.normal(size=p))
    return u, y


def saved(path, u, y, times=None):
    """As `record` writes a log."""
    names = ["time", *(f"u{i}" for i in range(u.shape[1])), *(f"y{i}" for i in range(y.shape[1]))]
    times = np.arange(len(u)) if times is None else times
    np.savetxt(path, np.column_stack([times, u, y]), delimiter=",", header=",".join(names), comments="")
    return path


def steady_gain(A, B, C):
    return C @ np.linalg.solve(np.eye(len(A)) - A, B)
