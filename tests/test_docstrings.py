"""Each public name explains itself at the prompt, with an example that works."""

import doctest

import pytest

import loopmark


@pytest.mark.parametrize("name", dir(loopmark))
def test_its_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = doctest.DocTestFinder().find(getattr(loopmark, name), name, globs={"loopmark": loopmark})
    assert found[0].name == name and found[0].examples
    for test in found:
        assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed
