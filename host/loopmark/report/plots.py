"""Plots of a trace. They use no pyplot, so they need no screen and leave a user's figures alone."""

import io
import textwrap
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import median_filter

from loopmark.common.linalg import Array
from loopmark.common.wording import printable
from loopmark.results.outcome import Outcome, caught_at, lost_at

Panel = Callable[[Axes], None]
BUCKETS = 1500
FRAME = np.array([-0.04, 1.6])  # of a statistic, in thresholds; one that stays at zero clears the axis
BLUE, ORANGE, RED, GREY = "#1f6fb2", "#e08a00", "#c0282d", "#555555"
SENSOR_COLOURS = (*(f"C{i}" for i in range(10)), "black", "navy")


def sections(result: Outcome) -> dict[str, list[Panel]]:
    trace = result.trace
    sensors = {i: name for i in range(len(trace.outputs)) if (name := f"echo_{i}") in trace.statistics}
    tests = [partial(_statistic, result, name) for name in trace.statistics if name not in sensors.values()]
    return {
        "True and reported outputs": [partial(_output, result, i) for i in range(len(trace.outputs))],
        "Inputs": [partial(_inputs, result)],
        "Statistics and thresholds": [*tests, *[partial(_each_sensor, result, sensors)] * bool(sensors)],
    }


def draw(result: Outcome, panels: list[Panel], title: str = "") -> bytes:
    figure = Figure()
    grid = figure.add_gridspec(len(panels))
    column = grid.subplots(sharex=True, squeeze=False)[:, 0]
    heights = []
    for axes, panel in zip(column, panels, strict=True):
        panel(axes)
        _mark_events(result, axes, labelled=axes is column[0])
        legend = axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
        heights.append(max(1.6, 0.25 + 0.21 * sum(1 + text.get_text().count("\n") for text in legend.texts)))
        axes.grid(alpha=0.25)
    column[-1].set(xlabel=f"step ({result.trace.period:g} s each)", xlim=(0, max(result.steps - 1, 1)))
    lines = textwrap.wrap(title, 100, max_lines=4)
    top = 0.15 + 0.25 * len(lines)
    height = sum(heights) + top + 0.4
    figure.set_size_inches(10, height)
    grid.set_height_ratios(heights)
    # Fixed margins, so that the plots of a report line up.
    grid.update(left=0.11, bottom=0.5 / height, right=0.83, top=1 - top / height, hspace=0.15)
    for axes in column:
        axes.set_subplotspec(axes.get_subplotspec())
    figure.align_ylabels()
    if lines:
        figure.suptitle("\n".join(lines), y=1 - 0.1 / height, parse_math=False)
    return png(figure)


def literal(text: str) -> str:
    """A user's text as a label. Matplotlib reads $ as mathematics, and hides a label that starts with _."""
    return " " * text.startswith("_") + printable(text).replace("$", r"\$")


def _name(text: str) -> str:
    return "\n".join(map(literal, textwrap.wrap(text, 16, max_lines=2, placeholder="…")))


def png(figure: Figure) -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # a name that the font cannot show
        figure.savefig(file, format="png", dpi=110)
    return file.getvalue()


def _line(axes: Axes, values: Array, **style: str) -> None:
    """A long signal is drawn as the least and the most of each bucket, so no peak is lost."""
    steps = np.arange(0, len(values), max(1, len(values) // BUCKETS))
    if len(steps) < len(values):
        values = np.column_stack(
            [np.minimum.reduceat(values, steps), np.maximum.reduceat(values, steps)]
        ).ravel()
        steps = steps.repeat(2)
    axes.plot(steps, values, linewidth=0.8, **style)  # type: ignore[arg-type]


def _output(result: Outcome, i: int, axes: Axes) -> None:
    trace = result.trace
    true, reported = trace.y[:, i], trace.reported[:, i]
    _line(axes, reported, color=ORANGE, label="reported")
    _line(axes, true, color=BLUE, label="true")
    if i in trace.setpoints:
        _line(axes, trace.setpoints[i], color="black", linestyle="--", label="set point")
    axes.set_ylabel(_name(trace.outputs[i]))
    # Wild readings, and a plant that has diverged, leave the frame, so that the rest stays readable.
    lost = result.diverged_at or None
    healthy = lost and min(lost, result.attack_start or lost)
    usual = [median_filter(values, 5, mode="mirror") for values in (reported[:lost], true[:healthy])]
    usual += [trace.setpoints[i]] if i in trace.setpoints else []
    low, high = min(float(part.min()) for part in usual), max(float(part.max()) for part in usual)
    bottom, top = axes.get_ylim()
    if high > low:
        axes.set_ylim(max(bottom, low - (high - low)), min(top, high + (high - low)))


def _inputs(result: Outcome, axes: Axes) -> None:
    for name, u in zip(result.trace.inputs, result.trace.u.T, strict=True):
        _line(axes, u, label=_name(name))
    axes.set_ylabel("input")


def _each_sensor(result: Outcome, sensors: dict[int, str], axes: Axes) -> None:
    """Each has a threshold of its own, so each is drawn as a share of it."""
    trace = result.trace
    for i, name in sensors.items():
        share = np.maximum(trace.statistics[name], 0) / trace.thresholds[name]
        _line(axes, share, color=SENSOR_COLOURS[i], label=_name(trace.outputs[i]))
    axes.axhline(1, color=GREY, linestyle="--", linewidth=1, label="threshold")
    axes.set(ylabel="each sensor's echo\n÷ its threshold", ylim=FRAME)


def _statistic(result: Outcome, name: str, axes: Axes) -> None:
    threshold = result.trace.thresholds[name]
    _line(axes, np.maximum(result.trace.statistics[name], 0), color=BLUE, label="statistic")
    axes.axhline(threshold, color=GREY, linestyle="--", linewidth=1, label=f"threshold {threshold:.3g}")
    axes.set(ylabel=name, ylim=threshold * FRAME)


def latency(result: Outcome, axes: Axes) -> None:
    _line(axes, 1e6 * result.trace.latency, color=BLUE, label="round trip")
    if result.realtime:
        axes.axhline(1e6 * result.trace.period, color=GREY, linestyle="--", linewidth=1, label="period")
    axes.set(ylabel="µs", ylim=(0, None))


def _mark_events(result: Outcome, axes: Axes, labelled: bool) -> None:
    def label(text: str) -> str | None:
        return text if labelled else None

    if result.false_alarms and result.first_alarm is not None:
        axes.axvline(result.first_alarm, color=RED, linestyle=":", label=label("false alarm"))
    if (start := result.attack_start) is not None:
        axes.axvspan(start, result.steps, color=ORANGE, alpha=0.1, linewidth=0, label=label("attack"))
    if (caught := caught_at(result)) is not None:
        axes.axvline(caught, color=RED, linewidth=1.2, label=label("alarm"))
    if (lost := lost_at(result)) is not None:
        axes.axvline(lost, color="black", linestyle=":", label=label("plant lost"))
