import pytest

from loopmark.builder.packing import bundle
from loopmark.targets.upload import compile_file
from support import built


@pytest.mark.parametrize("architecture", ["armv6m", "armv7emsp", "xtensawin", "rv32imc"])
def test_every_file_compiles_and_two_designs_fit_a_pyboard(architecture):
    files = built("system_b_full").files
    compiled = {path: compile_file(path, source, architecture) for path, source in files.items()}
    assert len(bundle(compiled)) < 40_000
