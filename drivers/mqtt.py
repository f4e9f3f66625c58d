"""Samples from an MQTT broker. A message is acknowledged only once its effect is stored."""

import asyncio
import copy
import logging
import time
import zlib
from functools import partial
from itertools import combinations, zip_longest
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, field_validator

from drivers.broker import BrokerOptions
from drivers.formats import AnyPayloadFormat, Malformed, PayloadFormat, Refuse
from drivers.options import Positive
from drivers.patience import Backoff, Complaints
from drivers.repeats import Numbering, Receipts, Verdict
from drivers.source import Checkpoint, Position, Sink, Source

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

    from drivers.session import Session

log = logging.getLogger(__name__)

WINDOWS = {"5": 2048, "3.1.1": 20}  # MQTT 5 lets the client choose; 20 is Mosquitto's own
MOST_TOPICS = 1024
STEADY_SECONDS = 5.0  # a connection that lasted this long is tried again at once


class MqttOptions(BrokerOptions):
    type: Literal["mqtt"]
    topic: tuple[str, ...]
    format: Annotated[AnyPayloadFormat, Field(default="json", validate_default=True)]
    rate: Positive | None = None
    client_id: Annotated[str, Field(min_length=1)] | None = None
    window: Annotated[int, Field(strict=True, gt=0, le=65535)] | None = None

    @field_validator("topic", mode="before")
    @classmethod
    def _check_topics(cls, topic: Any) -> Any:
        topics = [topic] if isinstance(topic, str) else topic
        if not (isinstance(topics, list | tuple) and topics and all(isinstance(t, str) and t for t in topics)):
            raise ValueError('write a topic such as "bridge/+/strain", or a list of them')
        for pattern in topics:
            misplaced = any(len(level) > 1 and set(level) & set("+#") for level in pattern.split("/"))
            if misplaced or "#" in pattern[:-1] or "\0" in pattern:
                raise ValueError(f"{pattern!r} is no topic; + and # stand for whole levels, and # comes last")
            if pattern.startswith("$share/"):
                raise ValueError("a shared subscription would get only some of the samples; leave out $share/GROUP/")
        for one, other in combinations(topics, 2):
            if _overlap(one, other):
                raise ValueError(f"{one!r} and {other!r} overlap, so a message could count twice; keep one of them")
        return topics

    def open(self, name: str, monitor: str, position: Position) -> Source:
        # The checksum tells monitor "a-b" with source "c" from monitor "a" with source "b-c".
        identifier = f"fatigue-{monitor}-{name}-{zlib.crc32(monitor.encode()):08x}"
        return MqttSource(name, self, self.client_id or identifier, position)


def _overlap(one: str, other: str) -> bool:
    """Whether some topic matches both, of which either may hold wildcards."""
    for levels in zip_longest(one.split("/"), other.split("/")):
        if "#" in levels:
            return True
        if None in levels or (levels[0] != levels[1] and "+" not in levels):
            return False
    return True


class _Sender:
    """What is known of one topic."""

    def __init__(self, topic: str, state: dict[str, Any], wire: PayloadFormat, refuse: Refuse) -> None:
        self._format = wire.type
        self._memory = copy.deepcopy(state.get("decoder", {})) if state.get("format") == wire.type else {}
        self.decode = wire.payload_decoder(topic, self._memory, refuse)
        self.numbering = Numbering(state.get("runs", []))
        self.gap = bool(state.get("gap"))  # owed to its next block
        self.reconnected = False
        self.session_lost = bool(state.get("session_lost"))

    def state(self) -> dict[str, Any]:
        state = {"runs": self.numbering.state(), "gap": self.gap, "session_lost": self.session_lost}
        if self._memory:
            state |= {"format": self._format, "decoder": copy.deepcopy(self._memory)}
        return {key: value for key, value in state.items() if value}


class MqttSource(Source):
    def __init__(self, name: str, options: MqttOptions, identifier: str, position: Position) -> None:
        super().__init__(name)
        self._options = options
        self._identifier = identifier
        self._window = options.window or WINDOWS[options.protocol]
        self._complaints = Complaints(log)
        self._senders = {topic: self._sender(topic, state) for topic, state in position.get("topics", {}).items()}
        self._receipts = Receipts(position.get("receipts", ""), max(self._window, *WINDOWS.values()))
        self._subscriptions: list[str] = list(position.get("subscriptions", []))
        self._session: Session | None = None
        self._connected_before = False
        self._news = asyncio.Event()
        self._stopping = asyncio.Event()

    async def run(self, sink: Sink) -> None:
        listening = asyncio.create_task(self._listen_for_ever(sink), name=f"source {self.name}")
        listening.add_done_callback(lambda _: self._stopping.set())
        try:
            await self._stopping.wait()
        finally:
            while listening.cancel():  # Python 3.11's wait_for can swallow a cancellation
                await asyncio.wait([listening], timeout=0.1)
        if not listening.cancelled():
            listening.result()
        while self.health.connected and self._session and (message := self._session.take()):
            self._handle(message, sink)

    def stop(self) -> None:
        self._stopping.set()

    def checkpoint(self) -> Checkpoint:
        session, noted = self._session, self._receipts.noted
        taken = session.taken if session else 0

        def confirm() -> None:
            if session and session.acknowledge(taken):
                self._receipts.acknowledged(noted)

        topics = {topic: sender.state() for topic, sender in self._senders.items()}
        position = {"topics": topics, "receipts": self._receipts.state(), "subscriptions": self._subscriptions}
        return Checkpoint(position, confirm)

    async def close(self) -> None:
        self.health.connected = False
        if self._session:
            await self._session.close()

    async def _listen_for_ever(self, sink: Sink) -> None:
        from aiomqtt import MqttError  # only those who use MQTT pay for loading it

        backoff = Backoff(longest=5.0)
        while True:
            began = time.monotonic()
            try:
                await self._listen(await self._connect(), sink)
            except MqttError as error:
                self.health.error = f"{self._options.url}: {error}{_mend(str(error))}"
                self._complaints.warn("%s: %s (trying again)", self.name, self.health.error)
            await self.close()
            if time.monotonic() - began > STEADY_SECONDS:
                backoff.reset()
            await asyncio.sleep(backoff.pause())

    async def _connect(self) -> "Session":
        from drivers.session import Session

        topics = self._options.topic
        session = self._session = Session(self._options, self._identifier, self._window, self._news.set)
        await session.connect()
        self._receipts.connected(session.resumed)
        for sender in self._senders.values():
            sender.reconnected = True
            sender.session_lost |= not session.resumed
        if not await session.subscribe(topics, [topic for topic in self._subscriptions if topic not in topics]):
            self._complaints.warn("%s: the broker grants only QoS 0, so it keeps nothing while we are away", self.name)
        self._subscriptions = list(topics)
        log.info("%s: connected to %s and subscribed to %s", self.name, self._options.url, ", ".join(topics))
        self.health.connected, self.health.error = True, None
        self.health.reconnects += self._connected_before
        self._connected_before = True
        return session

    async def _listen(self, session: "Session", sink: Sink) -> None:
        while True:
            self._news.clear()
            while message := session.take():
                self._handle(message, sink)
            session.raise_if_lost()
            if session.unacknowledged >= 0.75 * self._window:
                sink.hurry()
            await self._news.wait()

    def _handle(self, packet: "MQTTMessage", sink: Sink) -> None:
        topic, payload = packet.topic, bytes(packet.payload)
        # A retained message is an old one, an empty one deletes it, and a session outlives a change of topic.
        if packet.retain or not payload or not any(_overlap(topic, wanted) for wanted in self._options.topic):
            return
        sender = self._senders.get(topic) or self._sender(topic, {})
        try:
            message = sender.decode(payload)
        except Malformed as error:
            self._refuse(topic, str(error))
            return
        self._remember(topic, sender)
        numbered = message.seq is not None
        identified = numbered and message.boot is not None
        redelivered = packet.qos and not identified and self._receipts.is_redelivery(packet.mid, topic, payload)
        verdict = Verdict.REPEAT if redelivered else sender.numbering.judge(message)
        if verdict is Verdict.REPEAT:
            self.health.repeats += 1
            return
        maybe_lost = sender.session_lost or (sender.reconnected and not packet.qos)
        sender.gap |= verdict is Verdict.AFTER_GAP or (maybe_lost and not numbered)
        sender.reconnected = sender.session_lost = False
        for block in message.blocks:
            block.origin = topic
            block.rate = block.rate or self._options.rate
            block.gap, sender.gap = block.gap or sender.gap, False
            sink.deliver(block)

    def _sender(self, topic: str, state: dict[str, Any]) -> _Sender:
        return _Sender(topic, state, self._options.format, partial(self._refuse, topic))

    def _remember(self, topic: str, sender: _Sender) -> None:
        """Keeps the topics in the order last heard, and forgets the longest silent when there are too many."""
        self._senders.pop(topic, None)
        self._senders[topic] = sender
        if len(self._senders) > MOST_TOPICS:
            del self._senders[next(iter(self._senders))]
            self._complaints.warn("%s: over %d topics, so repeats may be missed; narrow topic", self.name, MOST_TOPICS)

    def _refuse(self, topic: str, reason: str) -> None:
        self.health.malformed += 1
        self._complaints.warn("%s: refused on %r: %s", self.name, topic, reason)


def _mend(error: str) -> str:
    mends = {
        "not authori": "check username and password",
        "bad user name": "check username and password",
        "certificate verify": "set ca_file to the authority that signed the broker's certificate for this host name",
        "protocol version": 'set protocol = "3.1.1"',
        "taken over": "another client has the same id; give this monitor its own name, or set client_id",
        "connection refused": "check that the broker is running there",
    }
    return next((f"; {mend}" for sign, mend in mends.items() if sign in error.lower()), "")
