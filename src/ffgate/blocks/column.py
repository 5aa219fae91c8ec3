"""The steady flows of a binary column, by a shortcut model.

    D = F·(xF − xB)/(xD − xB)     B = F − D     L = R·D     V = L + D
    S = xD·(1 − xB) / (xB·(1 − xD))              Nmin = ln S / ln α

    fug   Rmin = (xD/xF − α·(1 − xD)/(1 − xF)) / (α − 1)
          (N − Nmin)/(N + 1) = Gilliland((R − Rmin)/(R + 1))
    djm   S = (α / √(1 + 1/(R·xF)))^N

F is `feed`, in any molar unit, which the flows then share. xF, xD and xB are `composition`, `top`
and `bottom`, as mole fractions of the light component. N is `stages`, theoretical and with the
reboiler. The block has no state. Where the duty is impossible every flow is NaN, and
`Duty.why_impossible` gives the reason.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from ffgate.blocks.bank import Flags, Floats, channels, require

Method = Literal["fug", "djm"]
Flow = Literal["reflux", "distillate", "bottoms", "boilup"]
_Numbers = TypeVar("_Numbers", float, Floats)


def _gilliland_curve() -> tuple[Floats, Floats]:
    """Y, rising, and its X. The fit turns over near X = 0.025; only its falling branch is real."""
    x = np.geomspace(1, 0.02, 8192)
    y = 0.09025 * x**2 - 0.648 * x + 0.541 + 0.005708 / x - 0.00007606 / x**2
    end = y.argmax() + 1
    return y[:end], x[:end]


_GILLILAND_Y, _GILLILAND_X = _gilliland_curve()


class Flows(NamedTuple):
    reflux: Floats
    distillate: Floats
    bottoms: Floats
    boilup: Floats


def minimum_stages(top: _Numbers, bottom: _Numbers, alpha: _Numbers) -> _Numbers:
    """Fenske."""
    stages: _Numbers = (np.log(top / (1 - top)) - np.log(bottom / (1 - bottom))) / np.log(alpha)
    return stages


def minimum_reflux_ratio(composition: _Numbers, top: _Numbers, alpha: _Numbers) -> _Numbers:
    """Underwood, for a feed at its boiling point."""
    return (top / composition - alpha * (1 - top) / (1 - composition)) / (alpha - 1)


def _spare_reflux(stages: _Numbers, fewest: _Numbers) -> Floats:
    """Gilliland's X. With still more stages it stays at the end of the falling branch."""
    return np.asarray(np.interp((stages - fewest) / (stages + 1), _GILLILAND_Y, _GILLILAND_X))


class Column:
    def __init__(self, stages: ArrayLike, alpha: ArrayLike, method: ArrayLike = "fug") -> None:
        require(np.isin(method, get_args(Method)).ravel(), "method must be fug or djm")
        self._stages, self._alpha, djm = channels(stages, alpha, np.asarray(method) == "djm")
        require(np.isfinite(self._stages) & (self._stages > 0), "stages must be above zero")
        require(np.isfinite(self._alpha) & (self._alpha > 1), "alpha must be above 1")
        self._djm = djm.astype(bool)

    def flows(
        self, feed: ArrayLike, composition: ArrayLike, top: ArrayLike, bottom: ArrayLike
    ) -> Flows:
        f, xf, xd, xb = (np.asarray(v, dtype=float) for v in (feed, composition, top, bottom))
        with np.errstate(all="ignore"):
            ratio, possible = self._reflux_ratio(xf, xd, xb)
            distillate = f * (xf - xb) / (xd - xb)
            possible = possible & (f > 0) & np.isfinite(distillate * (ratio + 1))
            distillate = np.where(possible, distillate, np.nan)
            return Flows(ratio * distillate, distillate, f - distillate, (ratio + 1) * distillate)

    def _reflux_ratio(
        self, composition: Floats, top: Floats, bottom: Floats
    ) -> tuple[Floats, Flags]:
        stages, alpha = self._stages, self._alpha
        fewest = minimum_stages(top, bottom, alpha)
        least = minimum_reflux_ratio(composition, top, alpha)
        spare = _spare_reflux(stages, fewest)
        fug = (least + spare) / (1 - spare)
        djm = 1 / (composition * (alpha ** (2 * (1 - fewest / stages)) - 1))
        in_order = (bottom > 0) & (composition > bottom) & (top > composition) & (top < 1)
        return np.where(self._djm, djm, fug), in_order & (stages > fewest) & (least > 0)


class Duty(NamedTuple):
    """One channel's numbers. NaN is a value not yet known: no check complains of it."""

    stages: float = np.nan
    alpha: float = np.nan
    feed: float = np.nan
    composition: float = np.nan
    top: float = np.nan
    bottom: float = np.nan

    def why_impossible(self) -> str | None:
        return next(self._faults(), None)

    def caution(self) -> str | None:
        """For `fug`, where a possible duty lies beyond the sound part of the Gilliland fit."""
        fewest = minimum_stages(self.top, self.bottom, self.alpha)
        if _spare_reflux(self.stages, fewest) >= 0.05:
            return None
        return (
            f"{self.stages:.4g} stages are so far above the minimum of {fewest:.4g} that the "
            "Gilliland fit is out of its range: take the reflux only as being near its minimum"
        )

    def _faults(self) -> Iterator[str]:
        """Only the first is meant to be taken: each check relies on those before it."""
        stages, alpha, feed, composition, top, bottom = self
        if alpha <= 1:
            yield f"alpha ({alpha:g}) must be above 1: it is the light component's volatility"
        for name, value in (("stages", stages), ("feed", feed)):
            if value <= 0:
                yield f"{name} ({value:g}) must be above zero"
        for name, value in (("composition", composition), ("top", top), ("bottom", bottom)):
            if value <= 0 or value >= 1:
                mend = f"; if that is percent, it is {value / 100:g}" if 1 < value < 100 else ""
                yield f"{name} ({value:g}) must be a mole fraction, above 0 and below 1{mend}"
        if top <= bottom:
            yield (
                f"top ({top:g}) must be above bottom ({bottom:g}): "
                "both are fractions of the light component"
            )
        between = "the feed has to lie between the two targets"
        if composition >= top:
            yield f"composition ({composition:g}) must be below top ({top:g}): {between}"
        if composition <= bottom:
            yield f"composition ({composition:g}) must be above bottom ({bottom:g}): {between}"
        if stages <= (fewest := minimum_stages(top, bottom, alpha)):
            yield (
                f"too few stages: at alpha {alpha:g} these targets need more than {fewest:.5g} "
                f"even at total reflux, and there are {stages:g}"
            )
        if minimum_reflux_ratio(composition, top, alpha) <= 0:
            yield (
                f"at alpha {alpha:g} the feed's own vapour is already as pure as top ({top:g}); "
                "the models do not hold for a column that needs no reflux"
            )
