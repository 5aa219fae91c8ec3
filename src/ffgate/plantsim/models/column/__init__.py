"""A binary distillation column, stage by stage. It shares no equation with the shortcut models.

file        its parameters; the defaults are the propylene-propane splitter
balances    the differential equations
steady      the state that it starts in
integrator  a stiff solver
pid_tuning  the DCS's PIDs, tuned by rule
unit        the analysers, the DCS and the tags
"""

from ffgate.plantsim.models.column.file import ColumnFile
from ffgate.plantsim.models.column.unit import ColumnUnit, splitter

__all__ = ["ColumnFile", "ColumnUnit", "splitter"]
