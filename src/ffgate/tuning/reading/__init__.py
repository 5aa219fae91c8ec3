"""Data files as people have them. `read_signals` is the one way in.

sheet      bytes to rows of text: encoding, separator, xlsx
table      rows to labelled columns: preamble, header, units
layout     which columns hold a signal's time, value and quality: wide, paired or long
values     text to numbers, and which of them are good
stamps     text to seconds
timeline   order, repeats, clock changes
recording  puts these together
"""

from ffgate.tuning.reading.options import ReadOptions
from ffgate.tuning.reading.recording import Recording, read_signals
from ffgate.tuning.reading.timeline import Signal

__all__ = ["ReadOptions", "Recording", "Signal", "read_signals"]
