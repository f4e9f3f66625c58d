"""Counting each MQTT message once, though QoS 1 may bring it twice."""

import zlib
from collections import deque
from collections.abc import Callable, Sequence

from drivers.block import SignalTable
from drivers.formats import Message
from drivers.sources.mqtt.backlog import PACKET_IDS, Packet


def checksum_of(message: Message) -> int:
    """Of the samples alone, as a sender may put a new time on what it sends again."""
    checksum = 0
    for block in message.blocks:
        for samples in [block.signals.array] if isinstance(block.signals, SignalTable) else block.signals.values():
            checksum = zlib.crc32(samples.tobytes("F"), checksum)  # signal by signal, as in the stored checksums
    return checksum


class Receipts:
    """Knows a broker's redelivery of a message that cannot identify itself.

    When a session resumes, the broker first sends again what it saw no acknowledgement for, under the same packet
    ids. Ids are reused later, so they mean nothing once a new message has come.
    """

    def __init__(self, state: str, window: int) -> None:
        self._recent = deque(state.split(), maxlen=window)
        self._expected: set[str] = set()
        self._noted = len(self._recent)
        self._safe = self._acknowledged = 0

    @property
    def noted(self) -> int:
        return self._noted

    def state(self) -> str:
        at_risk = self._noted - self._safe
        return " ".join(list(self._recent)[-at_risk:]) if at_risk else ""

    def connected(self, session_resumed: bool) -> None:
        if not session_resumed:
            self._recent.clear()
        self._expected = set(self._recent)

    def missing_from(self, packets: Sequence[Packet]) -> bool:
        """Whether a redelivery that may come is not among these, under its old id."""
        return bool(self._expected - {_receipt(each.id, each.topic, each.payload or b"") for each in packets})

    def renumber(self, redelivered: Sequence[Packet], needs_receipt: Callable[[Packet], bool]) -> None:
        """RabbitMQ numbers its redeliveries from 1 again, in the same order. Those that were counted are the longest
        run with which they begin and the receipts end, each as far from the run's end as its old id says."""
        old = [(int(number, 16), content) for number, content in (each.split(":") for each in self._recent)]
        by_distance = {(old[-1][0] - number) % PACKET_IDS: content for number, content in old}
        new = [_receipt(packet.id, packet.topic, packet.payload or b"") for packet in redelivered]

        def agrees(at: int, distance: int) -> bool:
            content = by_distance.get(distance)
            return new[at].endswith(f":{content}") if content else not needs_receipt(redelivered[at])

        for end in reversed(range(len(new))):
            if all(agrees(end - distance, distance) for distance in range(end + 1)):
                run = [new[at] for at in range(end + 1) if end - at in by_distance]
                self._recent = deque(run, self._recent.maxlen)
                self._expected = set(run)
                return

    def is_redelivery(self, packet_id: int, topic: str, payload: bytes) -> bool:
        if not self._expected or (receipt := _receipt(packet_id, topic, payload)) not in self._expected:
            return False
        self._expected.remove(receipt)
        return True

    def note(self, packet_id: int, topic: str, payload: bytes) -> None:
        """A new message."""
        self._expected.clear()
        self._recent.append(_receipt(packet_id, topic, payload))
        self._noted += 1

    def acknowledged(self, noted: int) -> None:
        """These acknowledgements may yet be lost on their way; those before them are taken to have arrived."""
        if noted > self._acknowledged and not self._expected:
            self._safe, self._acknowledged = self._acknowledged, noted


def _receipt(packet_id: int, topic: str, payload: bytes) -> str:
    return f"{packet_id:x}:{zlib.crc32(payload, zlib.crc32(topic.encode())):x}"
