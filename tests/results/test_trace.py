import loopmark
from support import ROOT

STORED = ROOT / "tests/stored"  # never regenerate these files


def test_a_stored_trace_with_no_names_numbers_its_signals():
    trace = loopmark.Trace.load(STORED / "trace_1.npz")
    assert (trace.inputs, trace.outputs, trace.setpoints) == (("u0", "u1"), ("y0",), {})


def test_a_stored_trace_with_names_a_set_point_and_no_state():
    trace = loopmark.Trace.load(STORED / "trace_1_named.npz")
    assert (trace.inputs, trace.outputs) == (("heater", "fan"), ("inlet", "outlet °C"))
    assert (trace.x.shape, trace.y.shape, list(trace.setpoints)) == ((60, 0), (60, 2), [0])
    assert trace.setpoints[0][[0, -1]].tolist() == [50, 55]
    assert trace.thresholds == {"echo": 10, "glitches": 11, "echo_quiet": 12, "echo_0": 13, "echo_1": 14}
    assert list(trace.statistics) == list(trace.thresholds)
