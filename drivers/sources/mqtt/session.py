"""One connection to a persistent MQTT session, on which messages are acknowledged only when asked."""

import asyncio
import contextlib
import socket
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from aiomqtt import MqttError
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from drivers.limits import LARGEST_PAYLOAD
from drivers.mqtt.broker import BrokerOptions
from drivers.mqtt.grants import NEVER_EXPIRES
from drivers.mqtt.publication import Publication
from drivers.sources.mqtt.backlog import Backlog, Packet
from drivers.sources.mqtt.flow import InFlightLimit

KEEPALIVE_SECONDS = 20
CLOSING_SECONDS = 2
LARGEST_PACKET = LARGEST_PAYLOAD + (1 << 17)  # with room for a topic and properties
BEHIND_SECONDS = 2.0


class Session:
    """Puts messages into `backlog`, and calls `wake` when one has come or the connection has ended.

    Unless `persistent`, the broker forgets the session when the connection ends.
    """

    def __init__(
        self,
        broker: BrokerOptions,
        identifier: str,
        window: int,
        backlog: Backlog,
        wake: Callable[[], None],
        persistent: bool,
    ) -> None:
        settings: dict[str, Any] = {"clean_session": not persistent}
        if broker.protocol == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = NEVER_EXPIRES if persistent else 0
            properties.ReceiveMaximum = window
            settings = {"clean_start": not persistent, "properties": properties}
        settings["socket_options"] = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]  # the broker waits for these bytes
        self._client = broker.client(identifier, keepalive=KEEPALIVE_SECONDS, **settings)
        self._wake = wake
        self._broker, self._identifier, self._persistent = broker, identifier, persistent
        self._session_seconds = NEVER_EXPIRES
        self.backlog = backlog
        self.limit = InFlightLimit(0.0)
        self._arrivals = 0
        self._behind_since: float | None = None
        self._dropping = False
        self._unacknowledged: deque[tuple[int, int]] = deque()
        self._entered = False
        self.taken = 0
        """How many messages that need an acknowledgement `take` has handed out."""
        self._client.receive(self._on_message, LARGEST_PACKET, self._drop_if_behind)

    async def connect(self) -> bool:
        """Returns whether the broker still had the session."""
        if not self._persistent and self._broker.protocol == "5":
            await self._try_persistent_session()
        await self._client.__aenter__()
        if self._persistent:
            self._session_seconds = self._client.grants.session_seconds
        self._entered, self.limit = True, InFlightLimit(self._client.round_trip)
        self._client.ended.add_done_callback(self._on_end)
        return self._client.session_present

    async def subscribe(self, topics: Sequence[str], outdated: Sequence[str]) -> str | None:
        """Returns where the broker grants less than was asked for, and what follows from that."""
        grants = self._client.grants
        if not grants.wildcards and any(set(topic) & set("+#") for topic in topics):
            raise MqttError("the broker allows no + or # in a subscription; list each topic in `topic`")
        if outdated:
            await self._client.unsubscribe(list(outdated))
        answers = await self._client.subscribe([(topic, 1) for topic in topics])
        codes = [getattr(answer, "value", answer) for answer in answers]
        for topic, code, answer in zip(topics, codes, answers, strict=False):
            if code not in (0, 1, 2):
                raise MqttError(f"the subscription to {topic!r} was refused ({answer}); let this user read it")
        if 0 in codes or not grants.qos:
            return "the broker grants only QoS 0, so what is sent while the monitor is away is lost"
        if self._session_seconds < NEVER_EXPIRES:
            return (
                f"the broker keeps the session for only {_duration(self._session_seconds)}, so a longer stop loses"
                " all that was sent during it; raise the broker's limit on session expiry"
            )
        return None

    def read_ahead(self, seconds: float) -> None:
        """Read what has come. A broker drops QoS 0 unseen if it cannot send, so when reading stays behind, QoS 0
        is dropped here instead, unparsed, half of the time."""
        deadline, ended = time.monotonic() + seconds, self._client.ended
        while not (self.backlog.overfull or ended.done()):
            arrivals = self._arrivals
            try:
                self._client.paho.loop_read()
            except Exception as error:  # as aiomqtt's own reader does
                if not ended.done():
                    ended.set_exception(error)
            if arrivals == self._arrivals:
                self._behind_since, self._dropping = None, False
                return
            if (now := time.monotonic()) > deadline:
                self._behind_since = self._behind_since or now
                self._dropping = (now - self._behind_since) // BEHIND_SECONDS % 2 == 1
                return

    def stop_receiving(self) -> None:
        """Later messages stay unacknowledged, for the next connection."""
        self._client.paho.on_message = None

    def take(self) -> Packet | None:
        """The next message, if one has come."""
        packet = self.backlog.take()
        if packet and packet.qos:
            self._unacknowledged.append((packet.id, packet.qos))
            self.taken += 1
            self.limit.on_message(time.monotonic())
        return packet

    def publish(self, topic: str, payload: bytes) -> None:
        """At QoS 0, without waiting."""
        self._client.paho.publish(topic, payload)

    def raise_if_lost(self) -> None:
        if self._client.ended.done():
            raise MqttError(f"the connection was lost ({self._client.ended.exception() or 'closed'})")

    @property
    def unacknowledged(self) -> int:
        return len(self._unacknowledged)

    def acknowledge(self, taken: int) -> bool:
        """Acknowledge, in order, up to where `self.taken` once stood. False if the connection has ended."""
        if not self._entered or self._client.ended.done():
            return False
        if (count := len(self._unacknowledged) - (self.taken - taken)) > 0:
            for _ in range(count):
                self._client.paho.ack(*self._unacknowledged.popleft())
            self.limit.on_acknowledged(count, time.monotonic())
            self._wake()
        return True

    async def close(self) -> None:
        """Acknowledgements that are still queued leave before the disconnection."""
        self.stop_receiving()
        entered, self._entered = self._entered, False
        if entered:
            with contextlib.suppress(MqttError, OSError):
                async with asyncio.timeout(CLOSING_SECONDS):
                    await self._client.__aexit__(None, None, None)

    async def _try_persistent_session(self) -> None:
        """To learn what a monitor would be granted. It subscribes to nothing, and the clean start ends it."""
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = NEVER_EXPIRES
        async with self._broker.client(self._identifier, clean_start=True, properties=properties) as trial:
            self._session_seconds = trial.grants.session_seconds

    def _drop_if_behind(self) -> bool:
        if self._dropping:
            self.backlog.drop(1)
            self._arrivals += 1
            self._wake()  # only `read_ahead` ends the dropping
        return self._dropping

    def _on_message(self, message: Publication, whole: bool) -> None:
        topic = message.topic.decode(errors="replace")
        payload = message.payload if whole and len(message.payload) <= LARGEST_PAYLOAD else None
        self.backlog.put(Packet(topic, payload, message.qos, message.mid, message.retain, message.dup))
        self._arrivals += 1
        self._wake()

    def _on_end(self, ended: asyncio.Future[None]) -> None:
        if not ended.cancelled():
            ended.exception()  # or asyncio logs that nobody looked
        self._wake()


def _duration(seconds: int) -> str:
    return f"{seconds / 3600:.4g} h" if seconds >= 3600 else f"{seconds} s"
