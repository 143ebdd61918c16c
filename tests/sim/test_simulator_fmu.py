"""A simulator that is an FMU: FMI 2 from pythonfmu, and FMI 3 from C."""

import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from loopmark.errors import ScenarioError
from loopmark.sim.simulator import Simulator
from support import ROOT

fmpy = pytest.importorskip("fmpy")

DESCRIPTION = """<fmiModelDescription fmiVersion="3.0" modelName="integrators" instantiationToken="1">
<CoSimulation modelIdentifier="integrators" canBeInstantiatedOnlyOncePerProcess="true"/>
<ModelVariables>
<Float64 name="rate" valueReference="0" causality="input" start="0 0"><Dimension start="2"/></Float64>
<Float64 name="sum" valueReference="1" causality="output"><Dimension start="2"/></Float64>
</ModelVariables>
<ModelStructure><Output valueReference="1"/></ModelStructure>
</fmiModelDescription>"""


@pytest.fixture(scope="module")
def tank(tmp_path_factory):
    pytest.importorskip("pythonfmu")
    folder = tmp_path_factory.mktemp("tank")
    source = ROOT / "examples" / "fmu" / "tank.py"
    subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", source, "-d", folder], check=True)
    return folder / "Tank.fmu"


@pytest.fixture(scope="module")
def integrators(tmp_path_factory):
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs a C compiler, on Linux")
    folder = tmp_path_factory.mktemp("integrators")
    source = Path(__file__).with_name("integrators.c").read_text()
    header = (Path(fmpy.__file__).parent / "c-code" / "fmi3Functions.h").read_text()
    for name in set(re.findall(r"fmi3FullName\((fmi3\w+)\)", header)) - set(re.findall(r"fmi3\w+", source)):
        source += f'int {name}(void) __attribute__((alias("succeed")));\n'
    command = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", folder / "library"]
    subprocess.run(command, input=source, text=True, check=True)
    with zipfile.ZipFile(folder / "integrators.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", DESCRIPTION)
        archive.write(folder / "library", f"binaries/{fmpy.platform_tuple}/integrators.so")
    return folder / "integrators.fmu"


def test_fmi_2_follows_its_equations_and_its_seed(tank):
    by_name, by_order = Simulator(tank, 2, 1, ("pump",), ("level",)), Simulator(tank, 2, 1, ("u0",), ("y0",))
    other = Simulator(tank, 2, 2, ("pump",), ("level",))
    for _ in range(400):
        for simulator in (by_name, by_order, other):
            simulator.write([50])
    assert by_name.read() == by_order.read() != other.read()
    assert other.read()[0] == pytest.approx((0.4 * 50 / 4) ** 2, abs=0.2)


def test_fmi_3_arrays_globals_and_printing(integrators, capfd):
    whole = Simulator(integrators, 0.5, 1, ("u0", "u1"), ("y0", "y1"))
    part = Simulator(integrators, 0.5, 1, ("rate[2]",), ("sum[2]", "sum[1]"))
    whole.write([2, 4])
    part.write([10])
    assert (whole.read().tolist(), part.read().tolist()) == ([1, 2], [5, 0])
    assert capfd.readouterr() == ("", "stepping\n" * 2)


@pytest.mark.parametrize(("u", "words"), [(101, "fmi3DoStep failed"), (-1, "asked to end the simulation")])
def test_a_failed_step_is_named(integrators, u, words):
    simulator = Simulator(integrators, 0.5, 1, ("rate[1]",), ("sum[1]",))
    simulator.write([1])
    with pytest.raises(ScenarioError, match=rf"integrators.fmu, at step 1: .*{words}"):
        simulator.write([u])


@pytest.mark.parametrize(
    ("inputs", "outputs", "words"),
    [
        (("valve",), ("level",), "1 input (pump), and none is called 'valve'"),
        (("level",), ("y0",), "none is called 'level'"),
        (
            ("u0",),
            ("y0", "y1"),
            "1 output (level), and the scenario has 2; name the ones to use in plant.out",
        ),
    ],
)
def test_signals_that_it_lacks_are_refused(tank, inputs, outputs, words):
    with pytest.raises(ScenarioError, match=re.escape(words)):
        Simulator(tank, 1, 1, inputs, outputs)


@pytest.mark.parametrize(
    ("description", "words"),
    [
        (None, "is not an FMU"),
        ("<broken", "is not an FMU"),
        (DESCRIPTION.replace("CoSimulation", "ModelExchange"), "not an FMI 2 or 3 co-simulation FMU"),
        (DESCRIPTION, "has no binary for"),
    ],
)
def test_a_file_that_cannot_run_is_refused(tmp_path, description, words):
    path = tmp_path / "rig.fmu"
    path.write_text("text")
    if description:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("modelDescription.xml", description)
    with pytest.raises(ScenarioError, match=words):
        Simulator(path, 1, 1, ("u0",), ("y0",))


def test_without_fmpy_it_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    (tmp_path / "rig.fmu").touch()
    with pytest.raises(ScenarioError, match="pip install fmpy"):
        Simulator(tmp_path / "rig.fmu", 1, 1, ("u0",), ("y0",))
