from dataclasses import replace

import numpy as np
import pytest

import loopmark
from support import built


@pytest.fixture
def tolerant():
    """Makes the result of a tolerant design on a simulator, in which the last sensor is replayed."""

    def make(outputs, inputs=("heater", "fan"), steps=600):
        random, m, k = np.random.default_rng(1), len(outputs), np.arange(steps)
        setpoint = np.interp(k, (steps // 4, steps // 3), (50.0, 55.0))
        y = setpoint[:, None] + random.normal(0, 0.3, (steps, m))
        reported = y.copy()
        reported[steps // 6, 0] = 1e6
        names = ["echo", "glitches", "echo_quiet", *(f"echo_{i}" for i in range(m))]
        thresholds = {name: 10.0 + i for i, name in enumerate(names)}
        statistics = {name: random.exponential(1, steps) for name in names}
        start, alarm = steps // 2, np.zeros(steps, np.uint8)
        statistics[names[-1]] += np.maximum(k - start, 0) * thresholds[names[-1]] / 20
        alarm[start + 19] = 4
        u = random.normal(40, 5, (steps, len(inputs)))
        signals = np.empty((steps, 0)), y, reported, u, statistics, alarm, np.full(steps, 1e-4)
        trace = loopmark.Trace(*signals, thresholds, 1.0, start, tuple(inputs), tuple(outputs), {0: setpoint})
        attack = {"attack": "replay", "attack_start": start, "first_alarm": start + 19, "delay": 20}
        found = {"caught_by": ("echo",), "suspects": (m - 1,), "challenges": 2, "lqg_cost": None, "notes": ()}
        return replace(loopmark.run(built("system_a"), steps=1), trace=trace, steps=steps, **attack, **found)

    return make
