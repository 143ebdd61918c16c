"""The [plant] and [truth] tables."""

from dataclasses import replace
from typing import Any

import numpy as np

from loopmark.common.linalg import Array, radius
from loopmark.errors import ScenarioError
from loopmark.scenario.matrices import LARGEST, Reader, frozen
from loopmark.scenario.model import MAX_INPUTS, MAX_OUTPUTS, MAX_STATES, Plant, Truth
from loopmark.scenario.schema import Dynamics, PlantTable, TruthTable
from loopmark.scenario.truth import read_truth

_NO_FEEDTHROUGH = "and loopmark needs y = C x + v; add the sensor's lag to the model as a state"


def read_plants(table: PlantTable, true: TruthTable, read: Reader) -> tuple[Plant, Truth]:
    given, time, period = _given(table, "plant", table.time, table.period, read)
    if time == "continuous" and period is None:
        raise ScenarioError(
            "is missing; a continuous plant needs its sample period in seconds", "plant.period"
        )
    A, B, C, Q, R = _matrices(given, "plant", time, period, read, (None, None, None))
    period = period or 1.0
    inputs, outputs = B.shape[1], len(C)
    _check_file_D(table, "plant", (outputs, inputs), read)
    u0 = read.vector(table.u0, "plant.u0", inputs, "input")
    u_min, u_max = (
        read.vector(default if value is None else value, f"plant.{name}", inputs, "input", True)
        for name, value, default in (("u_min", table.u_min, -np.inf), ("u_max", table.u_max, np.inf))
    )
    if (u_min >= u_max).any():
        raise ScenarioError("should be below u_max for every input", "plant.u_min")
    if ((u0 <= u_min) | (u0 >= u_max)).any():
        problem = f"is {u0.tolist()}, but the operating point must lie strictly between u_min and u_max"
        raise ScenarioError(f"{problem}, or the input cannot move both ways", "plant.u0")
    y0 = read.vector(table.y0, "plant.y0", outputs, "output")
    y_range = frozen(np.abs(read.vector(table.y_range, "plant.y_range", outputs, "output")))
    names = _names(table.inputs, "input", "u", inputs), _names(table.outputs, "output", "y", outputs)
    if doubled := [name for name in names[0] + names[1] if (names[0] + names[1]).count(name) > 1]:
        key = "plant.outputs" if table.outputs else "plant.inputs"
        raise ScenarioError(f"{doubled[0]!r} names two signals; give each its own name", key)
    plant = Plant(A, B, C, Q, R, period, y0, u0, u_min, u_max, y_range, *names)

    changes, _, _ = _given(true, "truth", time or "discrete", period, read)
    if changes:
        A, B, C, Q, R = _matrices(given | changes, "truth", time, period, read, plant.shape)
        _check_file_D(true, "truth", (outputs, inputs), read)
    return plant, read_truth(true, replace(plant, A=A, B=B, C=C, Q=Q, R=R), bool(changes), read)


def _names(given: list[str] | None, each: str, stem: str, count: int) -> tuple[str, ...]:
    if given is not None and len(given) != count:
        raise ScenarioError(f"should list {count}, one for each {each}, not {len(given)}", f"plant.{each}s")
    return tuple(given or (f"{stem}{i}" for i in range(count)))


def _given(
    table: Dynamics, name: str, time: str | None, period: float | None, read: Reader
) -> tuple[dict[str, Any], str | None, float | None]:
    """The matrices that a table gives, with those of a python-control or SciPy model among them."""
    given = {key: getattr(table, key) for key in "ABCQR" if getattr(table, key) is not None}
    if table.D is not None and read.numbers(table.D, f"{name}.D").any():
        raise ScenarioError(f"is not zero, {_NO_FEEDTHROUGH}", f"{name}.D")
    model, key = table.model, f"{name}.model"
    if model is None:
        return given, time, period
    if not all(hasattr(model, part) for part in ("A", "B", "C", "D", "dt")):
        fix = "convert it with control.ss() or .to_ss(); in a file, give A, B and C"
        raise ScenarioError(f"should be a state-space object, not {type(model).__name__}; {fix}", key)
    if set(given) & set("ABC"):
        raise ScenarioError("give either a model or A, B and C, not both", key)
    if np.any(model.D):
        raise ScenarioError(f"has a non-zero D, {_NO_FEEDTHROUGH}", key)
    its_time = "discrete" if model.dt else "continuous"
    if model.dt is None and hasattr(model, "isdtime"):  # either, in python-control; continuous, in SciPy
        its_time = time or ("discrete" if _looks_discrete(model.A) else "continuous")
        if time is None:
            read.warn(key, f"has dt = None, and was taken for {its_time}; set plant.time to say which it is")
    its_period = period if model.dt is True or not model.dt else float(model.dt)
    if time not in (None, its_time) or (period and its_period and not np.isclose(period, its_period)):
        raise ScenarioError(f"is {its_time} with dt = {model.dt}, against plant.time or plant.period", key)
    return given | {part: getattr(model, part) for part in "ABC"}, its_time, its_period


def _matrices(
    given: dict[str, Any],
    name: str,
    time: str | None,
    period: float | None,
    read: Reader,
    shape: tuple[int | None, int | None, int | None],
) -> tuple[Array, Array, Array, Array, Array]:
    A = np.atleast_2d(read.numbers(given.get("A"), f"{name}.A", fits=lambda A: len(A) == len(A.T)))
    n = shape[0] or len(A)
    _within(len(A), MAX_STATES, "states", f"{name}.A")
    A = read.matrix(A, f"{name}.A", n, n, "square, with a row for each state")
    B = read.matrix(given.get("B"), f"{name}.B", n, shape[1], "a row for each state")
    _within(B.shape[1], MAX_INPUTS, "inputs", f"{name}.B")
    C = read.matrix(given.get("C"), f"{name}.C", shape[2], n, "a column for each state")
    _within(len(C), MAX_OUTPUTS, "outputs", f"{name}.C")
    Q = read.covariance(given.get("Q"), f"{name}.Q", n, "state")
    R = read.covariance(given.get("R"), f"{name}.R", len(C), "output", definite=name == "plant")
    if name == "plant":
        _doubt_time(A, time, period, read)
    if time == "continuous":
        from scipy.linalg import expm

        with np.errstate(all="ignore"):
            held = expm((period or 1.0) * np.block([[A, B], [np.zeros((B.shape[1], n + B.shape[1]))]]))
        if not (np.abs(held) <= LARGEST).all():
            raise ScenarioError("the plant overflows within one period; shorten the period", f"{name}.A")
        A, B = frozen(held[:n, :n]), frozen(held[:n, n:])
    return A, B, C, Q, R


def _check_file_D(table: Dynamics, name: str, shape: tuple[int, int], read: Reader) -> None:
    if table.D is None and table.C is not None and (found := read.beside(f"{name}.C", "D")):
        where, D = found
        if D.shape == shape and D.any():
            problem = f"comes with a non-zero D ({where}), {_NO_FEEDTHROUGH}"
            raise ScenarioError(f"{problem}. If that variable is something else, write D = 0", f"{name}.C")


def _looks_discrete(A: Array) -> bool:
    """Sampling puts a plant's poles between 0 and a little over 1, and its slow ones near 1."""
    poles = np.linalg.eigvals(A) if np.size(A) and np.isfinite(A).all() else np.zeros(1)
    return bool(
        poles.real.sum() > 1e-9 * np.abs(A).sum() and poles.real.min() >= -1 and np.abs(poles).max() <= 2
    )


def _doubt_time(A: Array, time: str | None, period: float | None, read: Reader) -> None:
    poles = np.linalg.eigvals(A)
    if time is None and not _looks_discrete(A) and (period or radius(A) > 1):
        worst = poles[np.abs(poles - 1).argmax()] if radius(A) <= 1 else poles[np.abs(poles).argmax()]
        doubt = f"is not given, so A is taken for discrete, with a pole at z = {np.real_if_close(worst):.3g}"
        fix = 'write time = "continuous", or time = "discrete" if it is'
        read.warn("plant.time", f"{doubt}; but A looks continuous, so {fix}")
    elif time == "continuous" and len(A) > 1 and _looks_discrete(A) and poles.real.min() > 0.5:
        doubt = "is continuous, but every pole of A is unstable and near 1, as if A were already discrete"
        read.warn("plant.time", f'{doubt}; if so, write time = "discrete"')
    if time != "continuous" and (found := read.beside("plant.A", "Ts")) and found[1].size == 1:
        where, saved = found[0], found[1].item()
        if not np.isclose(saved, period or 1.0) and saved >= 0:
            doubt = f"is {period or 1:g} s for a discrete A, but {where} is {saved:g}"
            read.warn("plant.period", f"{doubt}; correct plant.period or plant.time")


def _within(count: int, most: int, what: str, key: str) -> None:
    if count > most:
        raise ScenarioError(
            f"has {count} {what}, and loopmark supports at most {most}; reduce the model", key
        )
