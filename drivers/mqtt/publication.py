"""Reading a PUBLISH packet. paho takes longer to set up its empty properties than a monitor to decode its samples."""

from typing import NamedTuple

PUBLISH = 3


class Publication(NamedTuple):
    """A message as the broker sent it."""

    topic: bytes
    payload: bytes
    qos: int
    mid: int  # the packet's id; 0 at QoS 0
    retain: bool
    dup: bool


def read_publication(header: int, packet: bytes | bytearray, *, has_properties: bool) -> Publication | None:
    """`packet` is what follows the length. None for another kind, for QoS 2, and for one that is cut short."""
    if header >> 4 != PUBLISH or (qos := header >> 1 & 3) > 1:
        return None
    topic_end = 2 + int.from_bytes(packet[:2])
    start = id_end = topic_end + 2 * qos
    if has_properties:  # none is of use here; their length has seven bits in each of up to four bytes
        length = 0
        for place, byte in enumerate(packet[id_end : id_end + 4]):
            length |= (byte & 0x7F) << 7 * place
            if byte < 0x80:
                start += place + 1 + length
                break
        else:
            return None
    if start > len(packet) or topic_end == 2:
        return None
    mid, payload = int.from_bytes(packet[topic_end:id_end]), bytes(memoryview(packet)[start:])
    return Publication(bytes(packet[2:topic_end]), payload, qos, mid, bool(header & 1), bool(header & 8))
