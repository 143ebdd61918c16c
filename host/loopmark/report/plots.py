"""Plots of a trace. They use no pyplot, so they need no screen and leave a user's figures alone."""

import io
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loopmark.common.linalg import Array
from loopmark.results.outcome import Outcome, caught_at

Panel = Callable[[Axes], None]
BUCKETS = 1500
BLUE, ORANGE, RED, GREY = "#1f6fb2", "#e08a00", "#c0282d", "#555555"


def sections(result: Outcome) -> dict[str, list[Panel]]:
    trace = result.trace
    return {
        "True and reported outputs": [partial(_output, result, i) for i in range(trace.y.shape[1])],
        "Inputs": [partial(_inputs, result)],
        "Statistics and thresholds": [partial(_statistic, result, name) for name in trace.statistics],
    }


def draw(result: Outcome, panels: list[Panel], title: str = "") -> bytes:
    height = 0.55 + 1.6 * len(panels) + 0.3 * bool(title)
    figure = Figure(figsize=(10, height))
    # Fixed margins, so that the plots of a report line up.
    figure.subplots_adjust(0.095, 0.5 / height, 0.83, 1 - (0.45 if title else 0.15) / height, hspace=0.15)
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, panel in zip(column, panels, strict=True):
        panel(axes)
        _mark_events(result, axes, labelled=axes is column[0])
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
        axes.grid(alpha=0.25)
    column[-1].set(xlabel=f"step ({result.trace.period:g} s each)", xlim=(0, max(result.steps - 1, 1)))
    figure.align_ylabels()
    if title:
        figure.suptitle(title[:110], y=1 - 0.1 / height, parse_math=False)
    return png(figure)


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
    true, reported = result.trace.y[:, i], result.trace.reported[:, i]
    _line(axes, reported, color=ORANGE, label="reported")
    _line(axes, true, color=BLUE, label="true")
    axes.set_ylabel(f"y{i}")
    if result.diverged_at:  # keep the healthy part readable, and let the rest leave the frame
        early = reported[: result.diverged_at]
        low, high = early.min(), early.max()
        if high > low:
            axes.set_ylim(low - (high - low), high + (high - low))


def _inputs(result: Outcome, axes: Axes) -> None:
    for i, u in enumerate(result.trace.u.T):
        _line(axes, u, label=f"u{i}")
    axes.set_ylabel("u")


def _statistic(result: Outcome, name: str, axes: Axes) -> None:
    threshold = result.trace.thresholds[name]
    _line(axes, np.maximum(result.trace.statistics[name], 0), color=BLUE, label="statistic")
    axes.axhline(threshold, color=GREY, linestyle="--", linewidth=1, label=f"threshold {threshold:.3g}")
    axes.set(ylabel=name, ylim=(0, 1.6 * threshold))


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
