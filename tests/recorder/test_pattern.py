import numpy as np
import pytest

from loopmark.recorder.pattern import LONGEST_PATTERN, pattern


def stays(levels):
    return np.diff(np.flatnonzero(np.diff(levels, prepend=0, append=0)))


@pytest.mark.parametrize("holds", [50, 300, 3000])
def test_every_seed_is_balanced_independent_and_mixed(holds):
    for seed in range(30):
        levels = pattern(2, holds, seed)
        assert levels.shape == (holds, 2) and set(levels.flat) == {-1, 1}
        assert np.abs(levels.mean(axis=0)).max() <= 0.1
        assert abs(np.corrcoef(levels.T)[0, 1]) < 0.3
        for column in levels.T:
            assert np.median(stays(column)) <= 4 and stays(column).max() >= holds / 18


def test_the_most_inputs_excite_a_long_regression():
    levels = pattern(8, 3000, 1)
    lagged = np.hstack([levels[lag : lag - 20] for lag in range(20)])
    assert np.linalg.eigvalsh(lagged.T @ lagged / len(lagged))[0] > 0.02


def test_the_seed_decides_and_any_length_serves():
    assert (pattern(1, 99, 1) == pattern(1, 99, 1)).all() and (pattern(1, 99, 1) != pattern(1, 99, 2)).any()
    assert [len(pattern(3, holds, 0)) for holds in (1, 2, 7, 10**7)] == [2, 2, 7, LONGEST_PATTERN]
