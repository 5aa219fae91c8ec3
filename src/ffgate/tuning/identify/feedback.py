"""Whether the MV was answering the PV, and if so, whether anything else moved it."""

from dataclasses import dataclass

import numpy as np

from ffgate.blocks.bank import Floats
from ffgate.tuning.identify.experiment import Experiment
from ffgate.tuning.identify.fit import regress

_MEMORY = 12  # samples


@dataclass(frozen=True)
class Feedback:
    direction: int  # in which the MV moves when the PV rises; 0 where it does not show
    excited: bool  # the setpoint moved, or the loop was in manual for part of the time


def find_feedback(experiment: Experiment) -> Feedback | None:
    """The MV is the experiment's first input. None for an open loop."""
    held = np.column_stack([experiment.held(path) for path in range(len(experiment.names))])
    found: list[Feedback | None] = []
    for stretch in experiment.stretches:
        inputs, pv = held[stretch.rows], experiment.pv[stretch.rows]
        moves = np.count_nonzero(np.diff(inputs[:, 0]))
        if moves > 30:
            unexplained = _beyond_a_pid(inputs[:, 0], pv, experiment.times[stretch.rows])
            direction = _reaction(inputs[:100_000], pv[:100_000])
            closed = direction or unexplained < 0.01
            found.append(Feedback(direction, unexplained > 0.2) if closed else None)
        elif moves:
            found.append(None)
    closed_loops = [each for each in found if each]
    if not closed_loops:
        return None
    return Feedback(
        int(np.sign(sum(each.direction for each in closed_loops))),
        any(each is None or each.excited for each in found),
    )


def _reaction(inputs: Floats, pv: Floats) -> int:
    """A controller passes on the PV's surprises at once. Nothing in an open loop can."""
    if len(pv) < 60:
        return 0
    memory = min(_MEMORY, len(pv) // 30)
    changes = np.diff(np.c_[pv, inputs], axis=0)
    past = np.lib.stride_tricks.sliding_window_view(changes[:-1], memory, axis=0)
    now = changes[memory:]
    surprise = _unforeseen(now[:, 0], past.reshape(len(now), -1))
    # The MV may be logged a sample late. Ranks, so that a few setpoint steps do not drown it.
    move = _ranks(_unforeseen(now[:, 1], past[:, 1:].reshape(len(now), -1)))
    surprise = _ranks(surprise)
    if not (np.ptp(move) and np.ptp(surprise)):
        return 0
    at_once, later = np.corrcoef(surprise, move)[0, 1], np.corrcoef(surprise[:-1], move[1:])[0, 1]
    strongest = max(at_once, later, key=abs)
    return int(np.sign(strongest)) if abs(strongest) > max(0.15, 4.5 / np.sqrt(len(now))) else 0


def _ranks(values: Floats) -> Floats:
    # scipy.stats has this, and takes a second to load.
    return np.searchsorted(np.sort(values), values).astype(float)


def _unforeseen(values: Floats, past: Floats) -> Floats:
    left: Floats = values - past @ regress(past, values)
    return left


def _beyond_a_pid(mv: Floats, pv: Floats, times: Floats) -> float:
    """The share of the MV's swing that no PID at a fixed setpoint explains."""
    error = pv - pv.mean()
    integral = np.cumsum(error * np.diff(times, prepend=times[0]))
    terms = np.c_[np.ones_like(pv), times - times[0], integral, error, np.roll(error, 1)][1:]
    return float(np.std(_unforeseen(mv[1:], terms)) / (np.std(mv[1:]) or 1))
