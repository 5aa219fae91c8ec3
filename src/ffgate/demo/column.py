"""The column's scenarios."""

from ffgate.demo.scenario import FEEDBACK, Scenario, Variant, move, with_terms

_VARIANTS = (FEEDBACK, Variant("FUG"), Variant("DJM", with_terms(method="djm")))
_UPSET_AT = 15 * 60
_LENGTH = 8 * 3600
_LOOPS = (
    "AIC301 holds the top purity with reflux, and AIC302 the bottom purity with the bottoms flow. "
    "Both PIs follow the SIMC rule in its tight form."
)

SCENARIOS = (
    Scenario(
        "feed step",
        f"The feed falls from 242.5 to 220 kmol/h. {_LOOPS}",
        events={_UPSET_AT: move("FT300.SET", -22.5)},
        seconds=_LENGTH,
        watch=("FT300.PV",),
        variants=_VARIANTS,
    ),
    Scenario(
        "composition step",
        "The feed's propylene rises from 0.60 to 0.65. Its analyser is 5 minutes late, and gives "
        "a result every 5 minutes.",
        events={_UPSET_AT: move("AT300.SET", 0.05)},
        seconds=_LENGTH,
        watch=("AT300.PV",),
        variants=_VARIANTS,
    ),
)
