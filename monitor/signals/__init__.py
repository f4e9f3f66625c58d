"""Many signals at once: blocks of their samples, and state that is kept in arrays with a row for each."""

from monitor.signals.block import RowMap, SampleBuffer, SignalBlock, extremes_of
from monitor.signals.state import Columns, Part, SavedParts, State, finite_column, values_of

__all__ = [
    "Columns",
    "Part",
    "RowMap",
    "SampleBuffer",
    "SavedParts",
    "SignalBlock",
    "State",
    "extremes_of",
    "finite_column",
    "values_of",
]
