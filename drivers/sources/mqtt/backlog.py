"""The MQTT messages that have been read but not yet counted, in bounded memory."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from drivers.limits import LARGEST_BACKLOG

OVERHEAD = 512  # bytes that a message takes besides its text
PACKET_IDS = 65535
CONSECUTIVE_IDS = 16


@dataclass(slots=True)
class Packet:
    """A message as the broker delivered it."""

    topic: str
    payload: bytes | None
    """None if it was too large."""
    qos: int = 0
    id: int = 0
    retained: bool = False
    redelivered: bool = False
    after_loss: bool = False
    """Messages, on any topic, were dropped just before it."""

    @property
    def size(self) -> int:
        return OVERHEAD + len(self.topic) + len(self.payload or b"")


class Backlog:
    """A queue of packets. When it is full, QoS 0 is dropped here, where that is counted; QoS 1 waits at the broker."""

    def __init__(self, on_drop: Callable[[int], None]) -> None:
        self._on_drop = on_drop
        self._packets: deque[Packet] = deque()
        self._size = 0
        self._dropping = self._lost = False
        self._last_id = self._run = 0

    def __len__(self) -> int:
        return len(self._packets)

    def __iter__(self) -> Iterator[Packet]:
        return iter(self._packets)

    @property
    def overfull(self) -> bool:
        return self._size > LARGEST_BACKLOG

    def put(self, packet: Packet) -> None:
        if packet.qos:
            self.drop(self._ids_skipped(packet.id))
        else:  # drop down to half, for a few long gaps instead of many short ones
            self._dropping = self._size + packet.size > LARGEST_BACKLOG // (2 if self._dropping else 1)
            if self._dropping and self._packets:
                self.drop(1)
                return
        packet.after_loss, self._lost = self._lost, False
        self._packets.append(packet)
        self._size += packet.size

    def take(self) -> Packet | None:
        if not self._packets:
            return None
        self._size -= self._packets[0].size
        return self._packets.popleft()

    def drop(self, count: int) -> None:
        if count:
            self._lost = True
            self._on_drop(count)

    def _ids_skipped(self, packet_id: int) -> int:
        """Mosquitto numbers even the messages that its full queue drops, and gives no other sign of them.

        The protocol promises no order of ids, so a jump counts only from a broker that has been seen to count up.
        """
        skipped, self._last_id = (packet_id - self._last_id - 1) % PACKET_IDS, packet_id
        if self._run >= CONSECUTIVE_IDS:
            return skipped if packet_id > CONSECUTIVE_IDS or skipped < PACKET_IDS // 2 else 0  # or it began again
        self._run = 0 if skipped else self._run + 1
        return 0
