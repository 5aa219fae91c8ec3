"""What each kind of term makes of its inputs. `inputs` has a row an input and a column a term."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ffgate.blocks import Column, Rate
from ffgate.blocks.bank import Bank, Flags, Floats
from ffgate.blocks.column import Duty, Flows
from ffgate.gateway.config.column import ColumnTerm, Fraction


class Kind(Bank):
    multiplies: ClassVar[bool] = False
    """Its value is the logarithm of a factor, so that shares of either sort add up."""
    impossible: ClassVar[str] = ""
    """What to tell the user when `at_rest` is not finite."""

    def __init__(self, terms: Sequence[Any]) -> None:
        self._gain: Floats = np.array([getattr(term, "gain", 1.0) for term in terms])

    def at_rest(self, inputs: Floats) -> Floats:
        """The value if the inputs stood still. Where it is not finite, the term holds."""
        raise NotImplementedError

    def rest(self, inputs: Floats, where: Flags) -> None:
        """Put any dynamics of the kind's own at rest."""

    def step(self, inputs: Floats, dt: float) -> Floats:
        return self.at_rest(inputs)

    @classmethod
    def why_impossible(cls, term: Any, inputs: Floats) -> str:
        """For one term, from its own inputs."""
        return cls.impossible or "its value is not finite"


class GainKind(Kind):
    def at_rest(self, inputs: Floats) -> Floats:
        value: Floats = self._gain * inputs[0]
        return value


class RateKind(Kind):
    _state = ("_rate",)

    def __init__(self, terms: Sequence[Any]) -> None:
        super().__init__(terms)
        self._rate = Rate(np.zeros(len(terms)))  # the input has already passed its filter

    def at_rest(self, inputs: Floats) -> Floats:
        return np.zeros_like(self._gain)

    def rest(self, inputs: Floats, where: Flags) -> None:
        self._rate.reset(inputs[0], where)

    def step(self, inputs: Floats, dt: float) -> Floats:
        return self._gain * self._rate.step(inputs[0], dt)


class RatioKind(Kind):
    multiplies = True
    impossible = "the input of a ratio must be above zero"

    def at_rest(self, inputs: Floats) -> Floats:
        return np.log(np.where(inputs[0] > 0, inputs[0], np.nan))

    def step(self, inputs: Floats, dt: float) -> Floats:
        # A lead may undershoot zero on the way to a sound value.
        return self.at_rest(np.maximum(inputs, np.finfo(float).tiny))


class ColumnKind(Kind):
    def __init__(self, terms: Sequence[ColumnTerm]) -> None:
        super().__init__(terms)
        self._column = Column(*zip(*((t.stages, t.alpha, t.method) for t in terms), strict=True))
        self._flow = np.array([Flows._fields.index(term.flow) for term in terms])
        self._scale = np.array([self._scales(term) for term in terms]).T

    def at_rest(self, inputs: Floats) -> Floats:
        value: Floats = self._gain * self._flow.choose(self._column.flows(*inputs * self._scale))
        return value

    @classmethod
    def why_impossible(cls, term: ColumnTerm, inputs: Floats) -> str:
        duty = Duty(term.stages, term.alpha, *(inputs * cls._scales(term)).tolist())
        return duty.why_impossible() or "a lead has carried its inputs to an impossible duty"

    @staticmethod
    def _scales(term: ColumnTerm) -> list[float]:
        return [0.01 if isinstance(each, Fraction) and each.percent else 1 for each in term.inputs]


KINDS: dict[str, type[Kind]] = {
    "gain": GainKind,
    "rate": RateKind,
    "ratio": RatioKind,
    "column": ColumnKind,
}
