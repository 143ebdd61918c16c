"""From screened logs to fitted models in the machine's own units, each judged on rows that it did not see."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from loopmark.common.linalg import Array, whitener
from loopmark.common.progress import Progress
from loopmark.common.wording import count
from loopmark.errors import ScenarioError
from loopmark.identifier.arx import Arx, lags_for
from loopmark.identifier.model import Model, Segment, Segments, respond, rows_in
from loopmark.identifier.screening import EXCITE, doubts, joined, mended, usable
from loopmark.identifier.search import polish, refitted, search, spread_over
from loopmark.logs.read import Log
from loopmark.scenario.model import MAX_STATES

HELD_OUT = 0.3
MOST_JUDGED = 60_000  # rows
FAINT = 25.0  # an input's whole effect on a log, in noise variances, that chance could give
CLOSE = 1.5  # times the regression's one-step variance
POOR = 50.0  # a fit below this many per cent


@dataclass(frozen=True, eq=False)
class Units:
    """The centre and the spread of each signal. The fit works on (signal - centre) / spread."""

    u0: Array
    u: Array
    y0: Array
    y: Array

    @classmethod
    def of(cls, segments: Segments) -> "Units":
        found = []
        for signals in joined(segments):
            tame = np.clip(signals, *np.quantile(signals, [0.01, 0.99], axis=0))  # without the wild readings
            tame = np.where(np.ptp(tame, axis=0) > 0, tame, signals)
            found += [tame.mean(axis=0), tame.std(axis=0)]
        return cls(*found)

    def scaled(self, segments: Segments) -> list[Segment]:
        return [((u - self.u0) / self.u, (y - self.y0) / self.y) for u, y in segments]


@dataclass(frozen=True, eq=False)
class Fit:
    """`trial` was fitted without the `unseen` rows, and `final` to them all. Everything is scaled."""

    trial: Model
    final: Model
    delays: tuple[int, ...]
    unseen: Segments

    @property
    def dead_time(self) -> tuple[int, ...]:
        """For each input, in samples: its delay, or more if other states stand in for a long one."""
        model = self.final
        step = respond(model.A, np.tile(model.B.T, (4 * MAX_STATES, 1, 1))) @ model.C.T
        size = np.linalg.norm(step, axis=2)
        start = np.argmax(size > 0.1 * size.max(axis=0), axis=0)
        # A slow lag starts quietly too, but takes as long again to get going.
        sudden = np.argmax(size > 0.4 * size.max(axis=0), axis=0) < 1.4 * start
        long = sudden & (start >= MAX_STATES) & model.simulable(4 * MAX_STATES)
        return tuple(map(int, np.where(long, start, self.delays)))

    def errors(self, simulated: bool) -> Array | None:
        """On the unseen rows. An unstable model has none in simulation."""
        if simulated and not self.trial.simulable(max(len(y) for _, y in self.unseen)):
            return None
        return self.trial.errors(self.unseen, simulated)

    def percent(self, simulated: bool) -> Array | None:
        """For each output, 100 (1 - |error| / |y - its mean|)."""
        if (errors := self.errors(simulated)) is None:
            return None
        spread = np.maximum(joined(self.unseen)[1].std(axis=0), 1e-6)
        return 100 * (1 - np.sqrt(np.mean(errors**2, axis=0)) / spread)

    def gain_error(self) -> float:
        """The share by which the inputs' effect on the unseen rows differs from the model's."""
        errors = self.trial.errors(self.unseen) @ whitener(self.trial.Sigma).T
        effect = _effect(self.trial, self.unseen)
        return float(np.abs(np.sum(effect * errors)) / (np.sum(effect**2) + 1e-9))


class Fitting:
    """The logs of one machine, ready to be fitted. Making one refuses logs that are beyond use."""

    def __init__(self, logs: Sequence[Log], progress: Progress) -> None:
        self.log, self._progress = logs[0], progress
        self.label = ", ".join(str(log.path) for log in logs)
        by_log = usable(logs)
        self.segments = [segment for some in by_log for segment in some]  # in the machine's units
        self.units = Units.of(self.segments)
        progress("Screening the log", 0, 2)
        scaled, self.wild = mended(self.units.scaled(self.segments))
        progress("Screening the log", 1, 2)
        self.rows = rows_in(scaled)
        self.arx = Arx(scaled, lags_for(scaled))
        ends = np.cumsum([len(some) for some in by_log])
        by_log = [scaled[end - len(some) : end] for some, end in zip(by_log, ends, strict=True)]
        self._seen, self._unseen = self._split(by_log)

    def _split(self, by_log: list[list[Segment]]) -> tuple[Segments, Segments]:
        """Hold out the end of each log, or its start if the rest would miss what an input does."""
        for at_end in (True, False):
            cuts = [_cut(some, 1 - HELD_OUT if at_end else HELD_OUT) for some in by_log]
            seen, unseen = ([part for cut in cuts for part in cut[side]] for side in (not at_end, at_end))
            if np.ptp(joined(seen)[0], axis=0).all():
                return seen, spread_over(unseen, MOST_JUDGED, MOST_JUDGED // 4)
        problem = f"each input moves only near one end of the log; record again: {EXCITE}"
        raise ScenarioError(problem, place=self.label)

    def fits(self, order: int | None) -> Iterator[Fit]:
        """The best first. Each after it is finished only if it is asked for."""
        seen = Arx(self._seen, lags_for(self._seen))
        for candidate in search(self.arx, order, self._progress):
            self._progress("Refining the best model", 0, 2)
            final = polish(candidate, self.arx).model
            if len(self._idle(final)) == len(self.log.inputs):
                problem = "the inputs have no effect on the outputs that stands out from the noise"
                fix = "check the wiring and the choice of columns, or record with a larger record.amplitude"
                raise ScenarioError(f"{problem}; {fix}", place=self.label)
            self._progress("Refining the best model", 1, 2)
            if trial := refitted(candidate, seen):
                yield Fit(trial.model, final, candidate.delays, self._unseen)

    def _idle(self, model: Model) -> list[str]:
        """The inputs that do no more to the outputs than chance could."""
        segments = spread_over(self.arx.segments, MOST_JUDGED, MOST_JUDGED)
        each = zip(self.log.inputs, np.eye(len(self.log.inputs)), strict=True)
        return [name for name, chosen in each if np.sum(_effect(model, segments, chosen) ** 2) < FAINT]

    def warnings(self, fit: Fit) -> Iterator[str]:
        log, arx = self.log, self.arx
        yield from doubts(self.segments, arx, log)
        for name in self._idle(fit.final):
            yield f"The input {name} shows no effect. Check its wiring, or leave it out with --inputs."
        if self.wild:
            yield f"The fit left out {count(self.wild, 'wild reading')}. Check the sensors' wiring."
        # In closed loop the inputs cancel the noise, so a simulation of the right model fits badly too.
        simulated = fit.errors(True) is not None and not arx.closed_loop
        errors, percent = fit.errors(simulated), fit.percent(simulated)
        assert errors is not None and percent is not None
        for name, value, error in zip(log.outputs, percent, errors.T, strict=True):
            # Rows in which little happens score badly on any model, so the whole log's spread counts too.
            if max(value, 100 * (1 - np.sqrt(np.mean(error**2)))) < POOR:
                yield (
                    f"The fit to {name} is poor: {round(value)}% on rows that it did not see. If the plot "
                    "shows noise or drift, record again with a larger record.amplitude; if a gain that "
                    "changes with the level, with a smaller one."
                )
        if max(fit.dead_time) >= MAX_STATES:
            yield (
                f"The dead time, about {max(fit.dead_time)} samples, is more than {MAX_STATES} states can "
                "hold, so the model only comes close to it. Record again with a longer plant.period."
            )
        elif (worse := np.max(np.diag(fit.final.Sigma) / np.diag(arx.Sigma))) > CLOSE:
            yield (
                f"The model's one-step variance is {worse:.2g} times that of a regression on {arx.lags} "
                "rows, so it has too few states for the machine and its dead time. Leave --order out, or "
                "record again with a longer plant.period."
            )
        longest = max(len(y) for _, y in self.segments)
        if _still_rising(fit.final, longest) and not arx.closed_loop:
            yield (
                f"The model's answer to a step is still moving after {longest:,} samples, so the log is too "
                "short to show the steady gain. Unless the machine integrates, record for longer, and with a "
                "longer record.hold."
            )


def _effect(model: Model, segments: Segments, chosen: Array | float = 1.0) -> Array:
    """What the chosen inputs' movement adds to each whitened prediction."""
    effect = model.errors([(u - chosen * u, y) for u, y in segments]) - model.errors(segments)
    return (effect - effect.mean(axis=0)) @ whitener(model.Sigma).T


def _still_rising(model: Model, rows: int) -> bool:
    """Whether the answer to a step grows by a tenth more in as many rows again."""
    if not model.simulable(rows):
        return False
    n, p = model.B.shape
    held = np.linalg.matrix_power(np.block([[model.A, model.B], [np.zeros((p, n)), np.eye(p)]]), rows)
    once, twice = (model.C @ each[:n, n:] for each in (held, held @ held))
    return bool(np.linalg.norm(twice - once) > 0.1 * np.linalg.norm(twice))


def _cut(segments: Segments, share: float) -> tuple[list[Segment], list[Segment]]:
    """The rows before a point, and those after it."""
    left = round(share * rows_in(segments))
    before, after = [], []
    for u, y in segments:
        at = min(max(left, 0), len(y))
        before.append((u[:at], y[:at]))
        after.append((u[at:], y[at:]))
        left -= len(y)
    return [part for part in before if len(part[1]) > 3], [part for part in after if len(part[1]) > 3]
