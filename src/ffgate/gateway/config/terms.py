"""Feedforward terms. Each kind has a section here, and its mathematics in `control/kinds.py`."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, WrapValidator, field_validator

from ffgate.common.errors import did_you_mean
from ffgate.common.schema import Duration, Number, Range, Section
from ffgate.gateway.config.tags import Condition, NodeId


class Signal(Section):
    """One input, and the dynamics that it passes."""

    input: NodeId
    """The measured disturbance."""
    range: Range | None = None
    """Outside it the input is not trusted, and the term holds."""
    max_age: Annotated[Duration, Field(gt=0)] | None = None
    """For an input that should keep changing: the term holds when it stands still this long."""
    filter: Duration = 0.0
    """The time constant of a first-order noise filter."""
    deadband: Annotated[Number, Field(ge=0)] = 0.0
    """The input is taken afresh only when it has moved by more than this."""
    delay: Duration = 0.0
    """Dead time. It need not be a whole number of scans."""
    lag: Duration = 0.0
    """The lead-lag's denominator time."""
    lead: Duration = 0.0
    """The lead-lag's numerator time. It needs a lag."""

    @field_validator("lead")
    @classmethod
    def _lead_needs_lag(cls, lead: float, info: ValidationInfo) -> float:
        if lead and info.data.get("lag") == 0:
            raise ValueError("a lead needs a lag, or its first move is unbounded; add `lag`")
        return lead


class _OneInputTerm(Signal):
    enable: Condition | None = None
    """The operator's switch. The term holds while it is false or not Good."""

    @property
    def signals(self) -> tuple[Signal, ...]:
        return (self,)


class GainTerm(_OneInputTerm):
    """Adds `gain` times the change of its input."""

    kind: Literal["gain"] = "gain"
    gain: Number
    """Output units per unit of input."""


class RateTerm(_OneInputTerm):
    """Adds `gain` times the filtered rate of change of its input."""

    kind: Literal["rate"]
    gain: Number
    """Output units per unit of input per second."""

    @field_validator("kind")
    @classmethod
    def _needs_smoothing(cls, kind: str, info: ValidationInfo) -> str:
        if info.data.get("filter") == 0 and info.data.get("lag") == 0:
            raise ValueError("a rate term needs a `filter` time, or noise would throw the valve")
        return kind


class RatioTerm(_OneInputTerm):
    """Scales the output with its input, which must be above zero."""

    kind: Literal["ratio"]
    gain: Number = 1.0
    """Only 1: the ratio is the one that the plant has when the loop engages."""

    @field_validator("gain")
    @classmethod
    def _no_gain(cls, gain: float) -> float:
        if gain != 1:
            raise ValueError("a ratio term keeps the ratio that it finds at hand-over; remove gain")
        return gain


_BY_KIND: dict[str, type[Section]] = {"gain": GainTerm, "rate": RateTerm, "ratio": RatioTerm}


def _read_by_kind(value: Any, _: object, info: ValidationInfo) -> Any:
    """pydantic's own union would report each mistake once for every kind."""
    kind = str(value.get("kind", "gain")) if isinstance(value, dict) else "gain"
    if kind not in _BY_KIND:
        raise ValueError(f"kind must be one of {', '.join(_BY_KIND)}{did_you_mean(kind, _BY_KIND)}")
    return _BY_KIND[kind].model_validate(value, context=info.context)


Term = Annotated[GainTerm | RateTerm | RatioTerm, WrapValidator(_read_by_kind)]
