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
