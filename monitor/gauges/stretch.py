"""The latest stretch of a signal, whose average a tare makes the zero."""

import numpy as np

from monitor.gauges.gauge import Stress
from monitor.gauges.health import ASSUMED_RATE

SECONDS = 2.0
MOST_SAMPLES = 2048


class Stretch:
    def __init__(self) -> None:
        self._bytes = bytearray()
        self._interval = 0.0

    def add(self, stress: Stress) -> None:
        self._bytes += stress.values.data
        self._interval = stress.seconds / len(stress.values) or self._interval
        if len(self._bytes) > 12 * MOST_SAMPLES:
            self._bytes = self._bytes[-8 * MOST_SAMPLES :]

    def average(self) -> float | None:
        """In MPa; None if nothing was added."""
        wanted = min(MOST_SAMPLES, max(1, round(SECONDS / (self._interval or 1 / ASSUMED_RATE))))
        values = np.frombuffer(self._bytes[-8 * wanted :])
        return float(values.sum()) / len(values) if len(values) else None
