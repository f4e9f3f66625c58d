"""Status, alarms and availability on an MQTT broker."""

import asyncio
import contextlib
import hashlib
import importlib
import re
import socket
import time
from collections.abc import AsyncIterator
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar
from urllib.parse import quote

from pydantic import StrictBool, field_validator

from drivers.mqtt.broker import BrokerOptions
from drivers.mqtt.grants import Grants
from monitor.message import Kind, Message
from monitor.outputs._base import Output, OutputOptions, Undelivered, as_json, honour_cancellation, in_thread
from monitor.outputs._home_assistant import Discovery

if TYPE_CHECKING:
    from drivers.mqtt.client import Client

KEEPALIVE = 15
TIMEOUT = 10.0
CLOSING_TIMEOUT = 1.0
STALE_SECONDS = 60.0
BRIEF_SECONDS = 10.0  # longer than a monitor of the same name pauses before it connects again
BRIEF_CONNECTIONS = 3
WILLS = (1, True), (1, False), (0, True), (0, False)  # QoS and retain, the best first
WILL_REFUSED = 0x9A, 0x9B  # MQTT 5: retain, or this QoS, is not supported


class MqttOutputOptions(BrokerOptions, OutputOptions):
    """The broker, the topics' prefix, and Home Assistant's discovery."""

    kinds: ClassVar[frozenset[Kind]] = frozenset({"status", "alarm"})

    topic: str | None = None
    home_assistant: StrictBool = False
    discovery_prefix: str = "homeassistant"

    @field_validator("topic", "discovery_prefix")
    @classmethod
    def _check_topic(cls, topic: str) -> str:
        topic = topic.rstrip("/")
        if not (topic.isprintable() and re.fullmatch(r"[^$+#][^+#]*", topic)):
            raise ValueError('write a prefix such as "site/bridge-7", without + or #, and not beginning with $')
        return topic

    def open(self, monitor: str) -> Output:
        return Mqtt(self, monitor)


class Mqtt(Output):
    """Publishes every alarm and the latest status."""

    def __init__(self, options: MqttOutputOptions, monitor: str) -> None:
        super().__init__(f"MQTT output to {options.url}")
        self._options = options
        self._monitor = monitor
        self._prefix = options.topic or f"fatigue-monitor/{_level(monitor)}"
        # Always the same, so the broker ends a dead connection at once, and its will cannot follow our "online".
        self._identifier = "fatigueout" + hashlib.sha256(f"{monitor} {self._prefix}".encode()).hexdigest()[:12]
        self._client: Client
        self._grants = Grants()
        self._publishing = asyncio.Lock()  # one at a time, so that a rejection is matched to the right message
        self._discovery: Discovery | None = None
        self._brief_connections = 0

    @contextlib.asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        await in_thread(lambda: importlib.import_module("aiomqtt"))
        import aiomqtt

        try:
            if self._options.home_assistant:
                self._discovery = Discovery(self._options.discovery_prefix, self._monitor, self._prefix)
            async with self._connected(), asyncio.TaskGroup() as tasks:
                tasks.create_task(self._listen(), name="mqtt output")
                await self._publish("availability", b"online", retain=True)
                if self._discovery:
                    topics = (
                        each for each in self._discovery.subscriptions if self._grants.wildcards or "+" not in each
                    )
                    await self._client.subscribe([(topic, 0) for topic in topics])
                yield
        except* aiomqtt.MqttError as errors:
            raise Undelivered(str(errors.exceptions[0])) from None

    async def send(self, batch: list[Message]) -> AsyncIterator[list[Message]]:
        for alarm in (message for message in batch if message.kind == "alarm"):
            if payload := self._payload(alarm):
                await self._publish("alarm", payload)
            yield [alarm]
        if statuses := [message for message in batch if message.kind != "alarm"]:
            fresh = time.time() - statuses[-1].time_ns / 1e9 < STALE_SECONDS  # subscribers take it for the present
            payload = self._payload(statuses[-1]) if fresh else None
            # Yielded first, so they are done with even if this fails: a newer status follows, and one that is too
            # large for the broker must not hold back the alarms.
            yield statuses
            if payload:
                if not self._grants.retain:  # or a later subscriber would never learn of it
                    await self._publish("availability", b"online")
                await self._publish("status", payload, retain=True)
                if self._discovery:
                    self._discovery.set_channels(statuses[-1].body["channels"])
                    await self._announce(self._discovery)

    async def _announce(self, discovery: Discovery) -> None:
        while discovery.pending:
            try:
                await self._publish_on(*discovery.pending.popitem(), retain=True)
            except Undelivered as rejection:  # must not hold back the alarms
                discovery.pending.clear()
                self._warnings.warn("%s: no Home Assistant discovery: %s", self._label, rejection)
            honour_cancellation()

    def _payload(self, message: Message) -> bytes | None:
        """None, and the message is dropped, if the broker would hang up on it."""
        payload = as_json(self._monitor, message)
        if self._grants.fits(f"{self._prefix}/{message.kind}", payload):
            return payload
        self.refused(f"the {message.kind}: {self._too_large(payload)}")
        return None

    def _too_large(self, payload: bytes) -> str:
        most = self._grants.largest_packet
        return f"{len(payload):,} bytes do not fit in the broker's packets of {most:,}; raise its maximum packet size"

    async def _publish(self, level: str, payload: bytes, retain: bool = False) -> None:
        await self._publish_on(f"{self._prefix}/{level}", payload, retain)

    async def _publish_on(self, topic: str, payload: bytes, retain: bool) -> None:
        if not self._grants.fits(topic, payload):
            raise Undelivered(self._too_large(payload))
        async with self._publishing:
            await self._client.publish(topic, payload, qos=self._grants.qos, retain=retain and self._grants.retain)
            if reason := self._client.rejection:
                raise Undelivered(f"the broker refused {topic} ({reason}); check its access rules and limits")

    async def _listen(self) -> None:
        """Ends with the connection."""
        import aiomqtt

        began = time.monotonic()
        with contextlib.suppress(aiomqtt.MqttError):
            async for message in self._client.messages:
                if self._discovery:
                    self._discovery.on_message(message.topic.value, message.payload)
                    await self._announce(self._discovery)
        # Not every broker says why it hangs up, but a client with the same id keeps cutting connections short.
        self._brief_connections = self._brief_connections + 1 if time.monotonic() - began < BRIEF_SECONDS else 0
        if self._brief_connections >= BRIEF_CONNECTIONS:
            self._warnings.warn(
                "%s: the broker keeps hanging up; if another monitor is named %r too, give each its own name",
                self._label,
                self._monitor,
            )
        raise Undelivered("the connection to the broker was lost")

    @contextlib.asynccontextmanager
    async def _connected(self) -> AsyncIterator[None]:
        async with contextlib.AsyncExitStack() as connection:
            if await self._enter(connection):  # a broker that was only starting hangs up too, so ask again
                await connection.aclose()
                await self._enter(connection)
            self.weakened(_shortfalls(self._grants))
            try:
                yield
            finally:  # after an orderly disconnection the broker does not send the will
                self._client.timeout = CLOSING_TIMEOUT
                with contextlib.suppress(Exception):
                    await self._publish("availability", b"offline", retain=True)

    async def _enter(self, connection: contextlib.AsyncExitStack) -> bool:
        """Connect with the best will that the broker takes. True if it refused a better one without a reason."""
        import aiomqtt

        from drivers.mqtt.client import HungUpError

        unexplained = False
        for qos, retain in WILLS:
            self._client = self._options.client(
                self._identifier,
                will=aiomqtt.Will(f"{self._prefix}/availability", "offline", qos, retain),
                keepalive=KEEPALIVE,
                timeout=TIMEOUT,
                socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            )
            try:
                await connection.enter_async_context(self._client)
                break
            except aiomqtt.MqttError as error:
                unexplained |= (hung_up := isinstance(error, HungUpError))
                if (qos, retain) == WILLS[-1] or not (hung_up or getattr(error, "rc", None) in WILL_REFUSED):
                    raise
        granted = self._client.grants
        self._grants = replace(granted, qos=min(qos, granted.qos), retain=retain and granted.retain)
        return unexplained


def _shortfalls(grants: Grants) -> str | None:
    found = []
    if not grants.qos:
        found.append("the broker takes only QoS 0, so an alarm that is sent as the connection fails is lost")
    if not grants.retain:
        found.append("the broker retains no messages, so a new subscriber sees nothing until the next status")
    return "; ".join(found) or None


def _level(name: str) -> str:
    """One level of a topic. A % that looks like an escape is escaped too: two names must never share a topic."""
    name = re.sub(r"%(?=[0-9A-F]{2})", "%25", name)
    return "".join(quote(c, safe="") if c in "/+#" or not c.isprintable() else c for c in name)
