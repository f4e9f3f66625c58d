"""What a broker allows a connection."""

from dataclasses import dataclass
from typing import Any, Self

NEVER_EXPIRES = 0xFFFFFFFF


@dataclass(frozen=True, slots=True)
class Grants:
    """From the broker's CONNACK, which under MQTT 3.1.1 says none of this.

    paho heeds the keep-alive itself. The receive maximum is at least 1, and we never publish more at a time.
    """

    session_seconds: int = NEVER_EXPIRES
    retain: bool = True
    qos: int = 1
    wildcards: bool = True
    largest_packet: int = 1 << 28

    @classmethod
    def of(cls, connack: Any) -> Self:
        return cls(
            getattr(connack, "SessionExpiryInterval", NEVER_EXPIRES),
            bool(getattr(connack, "RetainAvailable", True)),
            min(getattr(connack, "MaximumQoS", 1), 1),
            bool(getattr(connack, "WildcardSubscriptionAvailable", True)),
            getattr(connack, "MaximumPacketSize", 1 << 28),
        )

    def fits(self, topic: str, payload: bytes) -> bool:
        """Whether the broker takes a message of this size. It would hang up on a larger one."""
        length = 2 + len(topic.encode()) + 2 * self.qos + 1 + len(payload)  # with the packet id, and no properties
        return 1 + (length.bit_length() + 6) // 7 + length <= self.largest_packet
