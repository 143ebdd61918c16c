"""Asks a board that runs alone how it is. Nothing sent here disturbs its loop."""

from dataclasses import dataclass

from loopmark.errors import TargetError
from loopmark.targets.link import Identity, Link
from loopmark.targets.port import Port
from loopmark_model import frames
from loopmark_model.layout import BIAS, LATCH_SHIFT, causes


@dataclass(frozen=True)
class Status:
    """docs/commands.md describes each field, under `monitor`."""

    steps: int
    settling: int
    alarm: list[str]
    alarm_step: int | None
    statistics: dict[str, float]
    overruns: int
    failed_reads: int
    worst_loop_us: int
    u: list[float] | None


class Watcher:
    def __init__(self, port: Port) -> None:
        # A busy board sends one byte a step, and a repeated request would start its reply again.
        self._link = Link(port, least_wait=port.patience / 5)
        identity = self._link.await_hello(port.patience)
        if identity is None or not identity.alone:
            fix = "reset the board, or install one with `loopmark flash`; `loopmark doctor` says more"
            raise TargetError(f"no design is running alone on {port.name}; {fix}")
        self.identity: Identity = identity

    @property
    def thresholds(self) -> dict[str, float]:
        return {name: word / 2**scale for name, (word, scale) in self.identity.tests.items()}

    def status(self) -> Status:
        words, tests = self._link.request(frames.STATUS), self.identity.tests
        flags, *values = words[frames.STATUS_FLAGS :]
        values = [word - BIAS for word in values]
        alarm = causes(flags >> LATCH_SHIFT)
        inputs = zip(values[len(tests) :], self.identity.inputs, strict=False)
        return Status(
            steps=words[frames.STEPS],
            settling=words[frames.SETTLING],
            alarm=alarm,
            alarm_step=words[frames.ALARM_STEP] if alarm else None,
            statistics={
                name: value / 2 ** tests[name][1] for name, value in zip(tests, values, strict=False)
            },
            overruns=words[frames.OVERRUNS],
            failed_reads=words[frames.FAILED_READS],
            worst_loop_us=words[frames.WORST_US],
            u=[value / 2.0**scale for value, scale in inputs] or None,
        )
