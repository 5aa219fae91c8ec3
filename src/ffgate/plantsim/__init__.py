"""An OPC UA plant simulator: process models behind a stand-in DCS. See docs/simulator.md."""

from ffgate.plantsim.plant import Plant
from ffgate.plantsim.security import Security
from ffgate.plantsim.unit import Options

__all__ = ["Options", "Plant", "Security"]
