"""The unit in which samples travel."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]


@dataclass(slots=True)
class Block:
    """Consecutive samples of one or more signals. A reading that is not a number is NaN."""

    signals: Mapping[str, Samples]
    """In the sender's order. A signal without a name goes by its position: "1", "2", ..."""
    rate: float | None = None
    """Hz, where the sender or the configuration states it."""
    time: float | None = None
    """The sender's time of the first sample, in seconds. Only differences are trusted."""
    gap: bool = False
    """Samples from this origin were lost just before this block."""
    origin: str = ""
    """Which sender, where a source has several: the MQTT topic."""
    keyed: bool = False
    """Signals are told apart by name, so their positions may differ from block to block."""
    units: Mapping[str, str] = field(default_factory=dict)
    """By signal, where the sender states them."""
