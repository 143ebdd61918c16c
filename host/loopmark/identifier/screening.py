"""What is wrong with a log, and what to record instead. The hopeless is refused; the rest is a warning."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from loopmark.common.linalg import Array
from loopmark.common.wording import count
from loopmark.errors import ScenarioError
from loopmark.identifier.arx import FINEST, Arx, lags_for
from loopmark.identifier.model import Segment, Segments, rows_in
from loopmark.logs.read import Log
from loopmark.scenario.model import MAX_INPUTS, MAX_OUTPUTS

SAME_PERIOD = 0.01  # the share by which two clocks may differ
SHORTEST_SEGMENT = 12  # rows
LEAST_ROWS, ENOUGH_ROWS = 30, 150  # for each signal
WILD = 7.0  # standard deviations
EXCITE = "`loopmark record` switches each input at random, which is what a fit needs"


def joined(segments: Segments) -> Segment:
    return np.vstack([u for u, _ in segments]), np.vstack([y for _, y in segments])


def usable(logs: Sequence[Log]) -> list[list[Segment]]:
    """Each log's segments that are long enough to fit, unless the logs are beyond use."""
    first, label = logs[0], ", ".join(str(log.path) for log in logs)
    for log in logs[1:]:
        if (len(log.inputs), len(log.outputs)) != (len(first.inputs), len(first.outputs)):
            problem = f"has other signals than {first.path}; choose the same ones with --inputs and --outputs"
            raise ScenarioError(problem, place=str(log.path))
        if abs(log.period / first.period - 1) > SAME_PERIOD:
            problem = f"has a period of {log.period:g} s, and {first.path} one of {first.period:g} s"
            raise ScenarioError(f"{problem}; give logs of one period", place=str(log.path))
    for names, most, what in ((first.inputs, MAX_INPUTS, "inputs"), (first.outputs, MAX_OUTPUTS, "outputs")):
        if len(names) > most:
            raise ScenarioError(f"names {len(names)}, and loopmark supports at most {most}", f"--{what}")
    kept = [[segment for segment in log.segments if len(segment[1]) >= SHORTEST_SEGMENT] for log in logs]
    segments = [segment for some in kept for segment in some]
    signals = len(first.inputs + first.outputs)
    if (rows := rows_in(segments)) < LEAST_ROWS * signals:
        broken = " between its gaps" if any(len(log.segments) > 1 for log in logs) else ""
        problem = f"is too short: it has {count(rows or first.samples, 'sample')}{broken}"
        needed = f"{signals} signals need at least {LEAST_ROWS * signals} in unbroken runs"
        raise ScenarioError(f"{problem}, and {needed}; record 1,000 or more", place=label)
    if fault := next(_hopeless(*joined(segments), first), None):
        raise ScenarioError(fault, place=label)
    return [some for some in kept if some]


def _hopeless(u: Array, y: Array, log: Log) -> Iterator[str]:
    for name, signal in zip(log.inputs + log.outputs, [*u.T, *y.T], strict=True):
        if np.abs(signal).max() > 1e15 or 0 < np.ptp(signal) < 1e-15:
            yield f"{name} reaches {np.abs(signal).max():.3g}; log it in units that keep it nearer to 1"
    for name, signal in zip(log.inputs, u.T, strict=True):
        if not np.ptp(signal):
            other = "leave it out with --inputs, or " if len(log.inputs) > 1 else ""
            yield (
                f"the input {name} never moves from {signal[0]:g}, so its effect cannot be known; "
                f"{other}record again: {EXCITE}"
            )
    for name, signal in zip(log.outputs, y.T, strict=True):
        if not np.ptp(signal):
            yield (
                f"the output {name} never moves from {signal[0]:g}; check that the sensor is wired and "
                "within its range, and record again with a larger record.amplitude"
            )
    strengths, mixes = np.linalg.eigh(np.atleast_2d(np.corrcoef(u.T)))
    if strengths[0] < 1e-3:
        tied = " and ".join(np.array(log.inputs)[np.abs(mixes[:, 0]) > 0.1])
        yield (
            f"the inputs {tied} move together, so their effects cannot be told apart; "
            f"keep one with --inputs, or record again: {EXCITE}"
        )


def mended(segments: Segments) -> tuple[list[Segment], int]:
    """Scaled segments with each lone wild reading put where its neighbours say it was, and their number.

    A wild reading leaves a known pattern in the errors of the rows after it (Chang, Tiao and Chen's additive
    outlier). The largest hide the rest and spoil the regression, so the search is repeated.
    """
    fixed = [(u, y.copy()) for u, y in segments]
    found: set[tuple[int, int]] = set()
    for _ in range(8):
        arx = Arx(fixed, min(lags_for(fixed), 8))
        weighed = np.linalg.solve(arx.Sigma, arx.error_filter)
        strength = np.einsum("jri,jri->i", weighed, arx.error_filter)
        sizes = {}
        for i, segment in enumerate(fixed):
            if (rows := len(segment[1]) - arx.lags) > arx.lags:
                errors = np.pad(arx.errors(segment), ((0, arx.lags), (0, 0)))
                sizes[i] = sum(errors[j : j + rows] @ part for j, part in enumerate(weighed)) / strength
        if not sizes:
            break
        # The 98th percentile is 2.3 standard deviations. A coarse sensor may rest for longer than that.
        usual = np.quantile(np.abs(np.vstack(list(sizes.values()))), 0.98, axis=0) / 2.3
        usual = np.maximum(usual, np.maximum(resolution(fixed) / 3, FINEST**0.5))
        mends = 0
        for i, size in sizes.items():
            wildness = np.abs(size) / usual
            worst = maximum_filter1d(wildness.max(axis=1), 2 * arx.lags + 1)[:, None]
            at, sensor = np.nonzero((wildness > WILD) & (wildness == worst))
            fixed[i][1][at + arx.lags, sensor] -= size[at, sensor]
            found.update((i, int(k)) for k in at)
            mends += len(at)
        if not mends:
            break
    return fixed, len(found)


def resolution(segments: Segments) -> Array:
    """The least step that each sensor was seen to take; 0 if it took none."""
    steps = np.abs(np.vstack([np.diff(y, axis=0) for _, y in segments]))
    least = np.where(steps > 1e-9 * steps.max(axis=0, initial=0), steps, np.inf).min(axis=0, initial=np.inf)
    return np.where(np.isfinite(least), least, 0)


def rails(signal: Array) -> Iterator[tuple[float, float]]:
    """Each extreme at which readings pile up, as they do at the end of a sensor's range, and their share."""
    levels, counts = np.unique(signal, return_counts=True)
    for end, beside in ((0, counts[1:6]), (-1, counts[-2:-7:-1])):
        # A log that starts or ends at rest piles up there too.
        moving = np.flatnonzero(signal != levels[end])
        piled = moving[-1] - moving[0] + 1 - len(moving) if len(moving) else 0
        # So does a coarse sensor on a machine that settles, but it lingers on the level before as well.
        settles = len(beside) and beside[0] > max(20, 2 * beside[-1])
        if piled > max(5, 0.005 * len(signal), 3 * beside.max(initial=0)) and not settles:
            yield float(levels[end]), float(counts[end] / len(signal))


def doubts(segments: Segments, arx: Arx, log: Log) -> Iterator[str]:
    """Warnings about logs that can be fitted. `arx` is the regression on them, once scaled."""
    u, y = joined(segments)
    if len(y) < ENOUGH_ROWS * (u.shape[1] + y.shape[1]):
        yield f"The log is short, at {len(y):,} samples, so the model is rough. Record 1,000 or more."
    for name, signal in zip(log.outputs, y.T, strict=True):
        for level, share in rails(signal):
            yield (
                f"The sensor {name} looks saturated: {share:.1%} of its readings are exactly {level:g}, its "
                "extreme. No linear model holds there. Record again with a smaller record.amplitude, or move "
                "record.around away from that end."
            )
    for i, (name, signal) in enumerate(zip(log.inputs, u.T, strict=True)):
        if (changes := int(np.count_nonzero(np.diff(signal)))) < 4:
            yield f"The input {name} changes only {count(changes, 'time')}. Record again: {EXCITE}."
        elif _one_tone(max(segments, key=lambda segment: len(segment[0]))[0][:, i]):
            yield (
                f"The input {name} is close to one sine wave, so the model is a guess at other frequencies. "
                f"Record again: {EXCITE}."
            )
    now = arx.u[0]
    unexplained = np.diag(arx.regress(now, np.append(arx.past, arx.y[0]))[1])
    if (unexplained < 1e-3 * np.diag(arx.regress(now, arx.u[1:].ravel())[1])).any():
        yield (
            "An input follows from the readings alone, so the log may show the controller and not the "
            "machine. Record again with `loopmark record`, which adds its own excitation in closed loop."
        )
    elif arx.instant and arx.gained(arx.y[0], arx.past, now) > (2.5 if arx.closed_loop else 0.1):
        yield (
            "The readings seem to answer to the input of their own row, which the model cannot express: a "
            "board reads first and then writes. If each row holds the input that came before its reading, "
            "move the input columns up by one row. In closed loop, record with a larger record.amplitude."
        )


def _one_tone(signal: Array) -> bool:
    power = np.abs(np.fft.rfft((signal - signal.mean()) * np.hanning(len(signal)))) ** 2
    peak = int(power.argmax())
    return bool(peak > 1 and power[max(peak - 2, 0) : peak + 3].sum() > 0.99 * power.sum())
