from dataclasses import replace

import pytest

from loopmark.results.expectations import caveats, unmet
from loopmark.results.outcome import Events
from loopmark.scenario.model import Expect

CAUGHT = Events(
    steps=1000, attack_due=500, attack_start=500, first_alarm=509, delay=10, false_alarms=0, diverged_at=None
)
MISSED = replace(CAUGHT, first_alarm=None, delay=None)
HEALTHY = replace(MISSED, attack_due=None, attack_start=None)
NOISY = {"first_alarm": 14, "false_alarms": 99}
LENIENT = Expect(alarm=None, alarm_within=None, false_alarms=0, deadline_misses=None, survives=False)


def failures(events, **expected):
    return list(unmet(events, replace(LENIENT, **expected), events.attack_due is not None))


@pytest.mark.parametrize(
    ("events", "expected", "said"),
    [
        (CAUGHT, {}, []),
        (HEALTHY, {}, []),
        (replace(CAUGHT, diverged_at=510), {"survives": True}, []),
        (replace(CAUGHT, diverged_at=505), {}, ["the plant was lost at step 505, 4 steps before the alarm"]),
        (replace(HEALTHY, attack_due=1000), {}, ["the attack never started (it was due at step 1,000)"]),
        (replace(HEALTHY, **NOISY), {"alarm": True}, ["99 false alarms came"]),
        (replace(CAUGHT, **NOISY), {"false_alarms": 99}, ["99 false alarms came before the attack"]),
        (MISSED, {"alarm": False}, ["the attack raised no alarm"]),
        (replace(CAUGHT, armed_at=500), {}, []),
        (
            replace(CAUGHT, armed_at=505),
            {},
            ["the attack began while the tests were settling, until step 505"],
        ),
        (replace(HEALTHY, armed_at=1000), {}, ["the tests never armed (they settle until step 1,000)"]),
    ],
)
def test_a_pass_says_what_else_happened(events, expected, said):
    assert failures(events, **expected) == []
    assert caveats(events) == said


@pytest.mark.parametrize(
    ("events", "expected", "when"),
    [
        (replace(CAUGHT, diverged_at=508), {}, "at step 508, 1 step before the alarm"),
        (replace(CAUGHT, diverged_at=509), {}, "at step 509, as the alarm came"),
        (replace(MISSED, diverged_at=600), {"alarm": False}, "at step 600, with no alarm under attack"),
        (
            replace(MISSED, diverged_at=600, **NOISY),
            {"alarm": False, "false_alarms": 99},
            "at step 600, with no alarm under attack",
        ),
    ],
)
def test_survives_fails_a_plant_that_is_lost_before_a_true_alarm(events, expected, when):
    assert failures(events, **expected) == []
    assert failures(events, **expected, survives=True) == [
        f"expected the plant to survive until the alarm, but it diverged {when}"
    ]


def test_a_limit_on_false_alarms_holds_when_an_alarm_is_expected():
    assert (
        "at most 5 false alarms, got 99" in failures(replace(HEALTHY, **NOISY), alarm=True, false_alarms=5)[0]
    )
