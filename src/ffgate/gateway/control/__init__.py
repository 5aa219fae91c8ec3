"""The control step, with no I/O: an input image in, writes out. `states.py` has the theory."""

from ffgate.gateway.control.core import Control

__all__ = ["Control"]
