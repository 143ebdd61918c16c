import numpy as np
from matplotlib.figure import Figure

import loopmark
from loopmark.paper.experiments import Experiment
from loopmark.paper.figures import delay_against_cost


def test_no_predicted_delay_is_below_the_one_sample_that_must_be_read():
    plant = Experiment(loopmark.load("system_a"), runs=20)
    plant.costs = np.array([1, 1000])
    slow, quick = delay_against_cost(Figure(), [plant])
    assert slow["predicted_delay"] == plant.threshold / slow["divergence"] > 1
    assert plant.threshold / quick["divergence"] < quick["predicted_delay"] == 1


def test_what_the_paper_does_not_model_leaves_its_plots_as_they_are(tmp_path):
    (tmp_path / "rig.py").write_text("raise RuntimeError('never run')")
    extras = {
        "tolerance": {"gain": 0.05},
        "detector": {"threshold": "calibrated"},
        "controller": {"integral": True},
        "truth": {"simulator": str(tmp_path / "rig.py"), "glitches": 0.01},
    }
    plants = [Experiment(loopmark.load("system_b", **changes), runs=20) for changes in ({}, extras)]
    plain, extended = (plant.point(10, "equal", "optimal")[1] for plant in plants)
    assert plain == extended
