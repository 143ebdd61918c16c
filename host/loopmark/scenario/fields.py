"""The simple types of a scenario's keys, and the table that holds them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from loopmark.scenario.model import MAX_STEPS


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value.item() if isinstance(value, np.generic) else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | Mapping) else value


Word = BeforeValidator(_word)
Listed = BeforeValidator(_listed)
Real = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Count = Annotated[Whole, Field(ge=0, le=MAX_STEPS)]
Pin = Annotated[Whole, Field(ge=0, le=255)] | Annotated[str, Field(pattern=r"^\w{1,16}$")]
Name = Annotated[str, Field(min_length=1, max_length=60)]
TestName = Annotated[Literal["optimal", "suboptimal", "echo", "energy", "chi2", "np"], Word]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
