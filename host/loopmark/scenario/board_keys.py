"""The keys of [board]."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from loopmark.scenario.fields import Count, Listed, Pin, Real, Table, Whole, Word
from loopmark.scenario.pinouts_known import MODELS

if TYPE_CHECKING:
    _Model = str
else:
    _Model = Literal[MODELS]
_Count = Annotated[Whole, Field(gt=-(1 << 29), lt=1 << 29)]  # so that a board's sums of two need no heap


class SensorTable(Table):
    pin: Pin | None = None
    counts: tuple[_Count, _Count] | None = None
    range: tuple[Real, Real]


class ActuatorTable(SensorTable):
    timer: Annotated[Whole, Field(ge=0, le=32)] = 0
    channel: Annotated[Whole, Field(ge=0, le=8)] = 0


class BoardTable(Table):
    model: Annotated[_Model, Word] | None = None
    sensors: Annotated[list[SensorTable], Listed] = Field(default_factory=list)
    actuators: Annotated[list[ActuatorTable], Listed] = Field(default_factory=list)
    driver: Any = None
    safe: Any = None
    alarm_pin: Pin | None = None
    enable_pin: Pin | None = None
    watchdog: Any = None
    pwm_frequency: Annotated[Whole, Field(ge=10, le=10_000_000)] = 20_000
    max_failed_reads: Count = 3
    show_inputs: bool = False
    kernel: Annotated[Literal["auto", "float"], Word] = "auto"
