"""Chooses the order and the dead time: fits several, and ranks them by likelihood less a price for size."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import eig, null_space

from loopmark.common.progress import Progress
from loopmark.identifier.arx import Arx
from loopmark.identifier.likelihood import Loss, refine
from loopmark.identifier.model import Model, Segment, Segments, rows_in
from loopmark.scenario.model import MAX_STATES

STATE_PRICE = 0.02  # a state must lower the one-step variance by this share, beyond what chance would
DELAY_PRICE = 0.01  # a state that only holds a late input has nothing to fit, and costs the board little
PATIENCE = 3  # orders in a row that may bring nothing
SIMULATION = 0.2  # how much the last fit heeds its error in simulation, on a log taken in open loop
WORK = 600_000  # numbers in a table of sensitivities, which bounds the time and the memory of a step
PIECES = 25  # of that size, in the last fit
ROUGHLY, CLOSELY = 2e-3, 2e-4  # how near its least the loss must come, in the search and in the last fit
DRIFT_TIME = 200  # samples in which a drift fades
JUDGED = 24_000  # rows on which the candidates are compared

Delays = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Candidate:
    """`core` is the machine after each input has waited for its delay."""

    core: Model
    delays: Delays
    score: float = 0.0

    @property
    def model(self) -> Model:
        return self.core.balanced().delayed(self.delays)


def spread_over(segments: Segments, rows: int, longest: int) -> list[Segment]:
    """About so many rows from all over the log, in pieces of at most `longest`."""
    pieces = [
        piece
        for u, y in segments
        for piece in zip(*(np.array_split(part, -(-len(y) // longest)) for part in (u, y)), strict=True)
    ]
    kept = min(len(pieces), max(1, round(len(pieces) * rows / rows_in(pieces))))
    return [pieces[int((i + 0.5) * len(pieces) / kept)] for i in range(kept)]


def _shifted(segments: Segments, delays: Delays) -> list[Segment]:
    late = max(delays)
    return [
        (np.column_stack([u[late - d : len(u) - d, i] for i, d in enumerate(delays)]), y[late:])
        for u, y in segments
        if len(y) > late + 1
    ]


def _loss(arx: Arx, states: int, delays: Delays, pieces: int) -> Loss:
    """On as much of the log as so many tables of sensitivities hold."""
    p, m = len(delays), len(arx.Sigma)
    rows = max(1000, WORK // (m * states * (states + p + m + 2)))
    segments = _shifted(arx.segments, delays)
    if rows_in(segments) > rows:
        segments = spread_over(segments, pieces * rows, rows // 3 if pieces == 1 else rows)
    return Loss(segments, 0.01 * np.diag(np.diag(arx.Sigma)))


def _best_from(starts: list[Model], loss: Loss) -> Model | None:
    tried = sorted((refine(start, loss, 4, ROUGHLY) for start in starts), key=lambda fit: fit[1])
    return refine(tried[0][0], loss, 20, ROUGHLY)[0] if tried and np.isfinite(tried[0][1]) else None


def _trimmed(delays: Delays, room: int) -> Delays:
    left = list(delays)
    while sum(left) > room:
        left[int(np.argmax(left))] -= 1
    return tuple(left)


def _neighbours(states: int, delays: Delays) -> Iterator[tuple[int, Delays]]:
    """One delay a sample shorter or longer, alone or in trade for a state."""
    for i in range(len(delays)):
        for change in (-1, 1):
            changed = (*delays[:i], delays[i] + change, *delays[i + 1 :])
            yield from ((n, changed) for n in (states, states - change) if n > 0 and changed[i] >= 0)


def search(arx: Arx, order: int | None, progress: Progress) -> list[Candidate]:
    """The candidates, best first. With an `order`, each has that many states, its delays' included."""
    p, m = arx.u.shape[1], len(arx.Sigma)
    judged = Loss(spread_over(arx.segments, JUDGED, JUDGED // 4), 0 * arx.Sigma)
    rows = rows_in(judged.segments)
    most = order or MAX_STATES
    found: dict[tuple[int, Delays], Candidate] = {}

    @cache
    def regression(delays: Delays) -> Arx:
        if not any(delays):
            return arx
        return Arx(_shifted(judged.segments, delays), max(2, arx.lags - min(delays)))

    def score(states: int, delays: Delays, near: Model | None = None) -> float:
        total = states + sum(delays)
        if total > most or (order and total < order) or max(delays) >= arx.lags:
            return np.inf
        if (states, delays) not in found:
            progress("Fitting models", len(found), len(found) + PATIENCE)
            loss = _loss(arx, states, delays, 1)
            starts = [near] if near and len(near.A) == states else regression(delays).reduced(states)
            if (core := _best_from(starts, loss)) is None:
                return np.inf
            price = states * (STATE_PRICE + (p + 2 * m) * np.log(rows) / rows) + sum(delays) * DELAY_PRICE
            found[states, delays] = Candidate(core, delays, judged(core.delayed(delays)) + price)
        return found[states, delays].score

    leader = (MAX_STATES, np.inf)  # the states and the score of the best so far
    for guess in dict.fromkeys([arx.dead_times(), (0,) * p]):
        best, value = (MAX_STATES, guess), np.inf
        for states in range(1, most + 1):
            shape = states, _trimmed(guess, most - states)
            if (lower := score(*shape)) < value:
                best, value = shape, lower
            if states >= (best if value < leader[1] else leader)[0] + PATIENCE and np.isfinite(value):
                break
        while value < leader[1]:
            leader, core = (best[0], value), found[best].core
            best = next((shape for shape in _neighbours(*best) if score(*shape, core) < value), best)
            value = score(*best)
    return sorted((each for each in found.values() if np.isfinite(each.score)), key=lambda each: each.score)


def refitted(candidate: Candidate, arx: Arx) -> Candidate | None:
    """A model of the same shape that owes its numbers to another log alone."""
    states, delays = len(candidate.core.A), candidate.delays
    loss = _loss(arx, states, delays, 1)
    core = _best_from(Arx(loss.segments, max(2, arx.lags - max(delays))).reduced(states), loss)
    return polish(Candidate(core, delays), arx, PIECES // 5) if core else None


def polish(candidate: Candidate, arx: Arx, pieces: int = PIECES) -> Candidate:
    """The last fit, to the whole of a log.

    One-step errors hardly depend on a slow mode's gain, so the error in simulation counts too. In closed
    loop it must not: there the noise moves the inputs, which would bias it.
    """
    loss = _loss(arx, len(candidate.core.A), candidate.delays, pieces)
    steps = int(np.clip(100_000 // rows_in(loss.segments), 5, 30))
    core = refine(candidate.core, loss, steps, CLOSELY)[0]
    if drifting := _as_drift(core, loss, steps, arx.rows):
        return replace(candidate, core=drifting)
    if not (arx.closed_loop or arx.instant):
        core = refine(core, replace(loss, simulation=SIMULATION), steps, CLOSELY)[0]
    return replace(candidate, core=core)


def _as_drift(model: Model, loss: Loss, steps: int, rows: int) -> Model | None:
    """The model with its slowest mode out of the inputs' reach, if the log does not show that they reach it.

    Such a mode is the room warming up, or a sensor's drift. Left as fitted, its chance coupling would set
    the steady gain, perhaps with the wrong sign, and the controller would strain to steer it.
    """
    poles, left, right = eig(model.A, left=True)
    i = int(np.argmax(poles.real))
    if poles[i].imag or abs(poles[i] - 1) > 50 / rows or len(poles) == 1:
        return None
    apart = model.in_states(np.column_stack([null_space(left[:, i].real[None]), right[:, i].real]))
    A, B, b = apart.A.copy(), apart.B.copy(), apart.b.copy()
    A[-1, -1], B[-1], b[-1] = min(A[-1, -1], 1 - 1 / rows), 0, 0
    drifting, value = refine(replace(apart, A=A, B=B, b=b), loss, steps, CLOSELY, hold_last=True)
    worse = (value - loss(model)) * rows_in(loss.segments)
    if worse > (B.shape[1] + 1) * np.log(rows):
        return None
    # Anything slower is left to integral action, whose load the filter would take long to tell from it.
    A = drifting.A.copy()
    A[-1, -1] = min(A[-1, -1], 1 - 1 / DRIFT_TIME)
    return refine(replace(drifting, A=A), loss, steps, CLOSELY, hold_last=True)[0]
