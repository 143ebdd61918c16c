"""Logs of five physical rigs. They are not part of the project, so these tests skip without them."""

import numpy as np
import pytest

import loopmark
from loopmark.identifier.model import Model
from loopmark.logs.read import read_log
from machines import saved
from support import ROOT

RECORDINGS = ROOT.parent / "shared" / "recordings"
pytestmark = pytest.mark.skipif(not RECORDINGS.is_dir(), reason="needs the recordings")


def rows(pattern, inputs, outputs, which=0):
    path = sorted(RECORDINGS.glob(pattern))[which]
    return max(
        read_log(path, inputs=inputs, outputs=outputs, period=1).segments, key=lambda part: len(part[0])
    )


def dryer():
    u, y = rows("hair_dryer/*", "0", "1")
    return (u[:500], y[:500]), (u[500:], y[500:])


# The period, the log to fit and a later one, and the best fits of the subspace packages.
RIGS = {
    "hair_dryer": (0.08, dryer, (95.4, 86.0)),
    "cascaded_tanks": (4, lambda: [rows("casc*/*", f"u{k}", f"y{k}") for k in ("Est", "Val")], (97.5, 69.0)),
    "tclab_sines": (1, lambda: [rows("tclab_sines/*", "Q1", "T1,T2", i) for i in (1, 3)], None),
    "tclab_steps": (1, lambda: [rows("tclab_steps/steps*", "1,2", "3,4")] * 2, None),
    "qube": (0.002, lambda: [rows("qube/*", "plant_input", "theta,alpha", i) for i in (0, 1)], None),
}


def arx_variance(u, y, lags=24):
    past = np.hstack([np.hstack([u, y])[lags - lag : -lag] for lag in range(1, lags + 1)])
    past = np.column_stack([past, np.ones(len(past))])
    return np.var(y[lags:] - past @ np.linalg.lstsq(past, y[lags:], rcond=None)[0], axis=0)


@pytest.mark.parametrize("rig", RIGS)
def test_rig(rig, tmp_path):
    period, logs, peers = RIGS[rig]
    first, (u, y) = logs()

    def file(u, y):
        return saved(tmp_path / "log.csv", u, y, period * np.arange(len(u)))

    design = loopmark.identify(file(*first)).design
    plant = design.scenario.plant
    assert design.kernel == "fixed"
    assert (np.diag(design.innovation_covariance) < 1.5 * arx_variance(*first)).all()
    assert design.scenario.tolerance.noise <= 10
    model = Model(plant.A, plant.B, -plant.B @ plant.u0, plant.C, plant.y0, plant.Q, plant.R)
    for simulated, best in zip((False, True), peers or (), strict=False):
        assert (
            100 * (1 - np.linalg.norm(model.errors([(u, y)], simulated)) / np.linalg.norm(y - y.mean()))
            > best - 1
        )

    assert loopmark.check(design, file(u, y)).passed
    half = len(y) // 2
    for faulty in (y[half, 0], y[half:, 0] + 2 * y[:, 0].std()):
        changed = y.copy()
        changed[half:, 0] = faulty
        assert half <= loopmark.check(design, file(u, changed)).first_alarm < half + 200
