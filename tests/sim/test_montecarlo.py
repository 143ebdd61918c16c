import re
import tracemalloc

import numpy as np
import pytest

import loopmark
from loopmark.sim.montecarlo import FirstAlarms, simulate_attack
from support import BANK, COSTS, PLANTS, TESTS, built, designed


def delays(design, runs=4000):
    alarms = simulate_attack(design, design.scenario.attack, runs, np.random.default_rng(1))
    assert alarms.alarmed.all()
    return alarms.times


def with_bank(name, **attack):
    return designed(name, watermark={"cost": COSTS[name]}, detector=BANK, attack=attack, run={"steps": 1500})


@pytest.mark.parametrize(
    ("name", "cost", "means"),
    [("system_a", 1, [24.5, 27.7]), ("system_a", 5, [11.9, 12.4]), ("system_b", 10, [19.7, 31.3])],
)
def test_delays_at_the_papers_threshold(name, cost, means):
    designs = [designed(name, watermark={"cost": cost}, detector={"tests": test}) for test in TESTS[:2]]
    assert [delays(design).mean() for design in designs] == pytest.approx(means, rel=0.05)


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize(
    ("tests", "arl"), [*((test, 1e3) for test in [*TESTS, None]), ("echo", 1e5), (None, 1e5)]
)
def test_the_simulated_arl_is_the_one_asked_for(name, tests, arl):
    design = designed(name, watermark={"cost": COSTS[name]}, detector={**BANK, "tests": tests, "arl": arl})
    alarms = FirstAlarms(design, 2000, np.random.default_rng(1))
    alarms.finish(int(min(3 * arl, 25_000)), "", lambda *_: None)
    assert alarms.times.sum() / alarms.alarmed.sum() == pytest.approx(arl, rel=0.15)


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize("kind", ["replay", "virtual", "freeze", "zero"])
def test_the_default_bank_misses_nothing(name, kind):
    assert delays(with_bank(name, kind=kind), 1500).mean() < 60


@pytest.mark.parametrize("name", COSTS)
def test_the_default_bank_beats_the_paper_on_its_own_attack(name):
    assert (
        delays(with_bank(name)).mean() < 0.9 * delays(designed(name, watermark={"cost": COSTS[name]})).mean()
    )


@pytest.mark.parametrize("name", COSTS)
def test_a_bias_is_caught_at_once(name):
    size = 4 * np.sqrt(np.diag(built(name).design.innovation_covariance))
    assert loopmark.evaluate(with_bank(name, kind="bias", size=size), runs=300).delay.median <= 3


def test_misses_are_counted():
    design = designed("system_a", watermark={"cost": 1}, attack={"kind": "zero"})
    delay = loopmark.evaluate(design, runs=200).delay
    assert delay.missed > 0.9
    assert delay.median == delay.horizon == 500


@pytest.mark.parametrize(
    ("name", "gain"), [(name, {"ball_and_beam": 20, "cart_pole": 6}.get(name, 0.9)) for name in PLANTS]
)
def test_the_resonant_watermark_is_quicker(name, gain):
    changes = {"detector": {"tests": "echo"}, "run": {"steps": 1_000_000}}
    white, resonant = (
        designed(name, watermark={"shape": shape}, **changes) for shape in ("white", "resonant")
    )
    assert delays(white, 1000).mean() >= gain * delays(resonant, 1000).mean()


@pytest.mark.parametrize("name", ["dc_motor_speed", "cart_pole"])
def test_a_resonant_watermark_costs_its_budget(name):
    design = designed(name, watermark={"cost_percent": 100}, attack=None, run={"steps": 5000})
    assert design.to_dict()["watermark"]["shape"] == "resonant"
    assert loopmark.evaluate(design).lqg_cost - design.lqg_cost == pytest.approx(design.lqg_cost, rel=0.05)


def test_model_error_shows_as_false_alarms():
    design = designed("system_b_bank", truth={"R": 8, "delay": 1}, attack=None)
    arl = loopmark.evaluate(design, runs=200).arl
    assert arl.method == "simulated"
    assert arl.ci95[0] < arl.mean < arl.ci95[1] < 1e4


def test_a_long_arl_is_calculated():
    arl = loopmark.evaluate(designed("system_a", detector={**BANK, "arl": 1e12}), runs=50).arl
    assert arl.method == "calculated"
    assert arl.mean == pytest.approx(1e12, rel=0.2)


def test_memory_does_not_grow_with_the_length_of_a_run():
    def peak(steps):
        design = designed("system_a", detector={"arl": 10}, run={"steps": steps})
        tracemalloc.start()
        loopmark.evaluate(design, runs=300)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(10_000) < 1.2 * peak(1000)


def test_callables_get_a_row_for_each_run():
    design, plant = built("system_b_bank").design, built("system_b_bank").design.scenario.plant
    assert loopmark.evaluate(design, runs=50, attacker=lambda k, y: y + 100).delay.mean == 1
    linear = loopmark.evaluate(design, runs=200, plant=lambda x, u: x @ plant.A.T + u @ plant.B.T)
    assert linear.lqg_cost == pytest.approx(design.lqg_cost + design.watermark_cost, rel=0.03)
    with pytest.raises(loopmark.ScenarioError, match="returned shape"):
        loopmark.evaluate(design, runs=50, attacker=lambda k, y: [1, 2, 3])


@pytest.mark.parametrize(
    ("name", "shape"), [("system_b_bank", "white"), ("system_b_bank", "equal"), ("cart_pole", "resonant")]
)
def test_the_warning_names_the_sensors_whose_replay_is_missed(name, shape):
    for sensor in range(2):
        attack = {"sensors": [sensor], "start": 0}
        design = designed(name, watermark={"shape": shape}, attack=attack, run={"steps": 2000})
        warned = any(re.search(rf"sensor (\d or )?{sensor} ", text) for text in design.warnings)
        alarms = simulate_attack(design, design.scenario.attack, 200, np.random.default_rng(0))
        assert warned == (alarms.alarmed.mean() < 0.5)
