"""Whether readings are to be kept, between the recorders that offer them and the log that writes them."""

from monitor.history.samples import LogState

URGENT, MOST = 16_000_000, 96_000_000  # bytes that wait for a commit
LEAST_AHEAD, AHEAD_A_CHANNEL, MOST_AHEAD = 700_000, 28_000, 5_000_000  # bytes that are written without waiting for one
TOO_FAST = "they came faster than they could be written"


class SampleQueue:
    """The entries themselves are in the pending changes."""

    def __init__(self) -> None:
        self.log = LogState()
        self.size = 0
        self.overflowed = False
        self._refusals = 0

    @property
    def losses(self) -> int:
        """Rises whenever the open sections cannot go on."""
        return self._refusals + self.log.losses

    def admits(self, size: int) -> bool:
        if admitted := not self.log.paused and self.size < MOST:
            self.size += size
        else:
            self._refusals += 1
            self.overflowed |= not self.log.paused
        return admitted
