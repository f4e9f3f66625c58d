"""Samples from an MQTT broker. A message is acknowledged only once its effect is stored."""

import asyncio
import logging
import secrets
import time
import zlib
from collections import defaultdict
from itertools import combinations, takewhile
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.block import Numbers
from drivers.formats import AnyPayloadFormat, Malformed, Message, Numbered
from drivers.limits import LARGEST_PAYLOAD
from drivers.mqtt.broker import BrokerOptions
from drivers.options import OptionError, Positive
from drivers.retry import Backoff, ThrottledLog
from drivers.source import Checkpoint, Position, Sink, Source
from drivers.sources import SourceOptions
from drivers.sources.mqtt.backlog import Backlog, Packet
from drivers.sources.mqtt.flow import Lag
from drivers.sources.mqtt.repeats import Receipts, checksum_of
from drivers.sources.mqtt.senders import Sender, Senders
from drivers.sources.mqtt.topics import overlap, restored

if TYPE_CHECKING:
    from drivers.sources.mqtt.session import Session

log = logging.getLogger(__name__)

WINDOWS = {"5": 2048, "3.1.1": 20}  # MQTT 5 lets the client choose; 20 is Mosquitto's own
TURN_SECONDS = 0.004  # for reading, and again for counting, before other tasks get theirs
LONGEST_SLEEP = 1.0  # so that the lag stays current
REDELIVERY_SECONDS = 1.0  # a pause this long ends the redeliveries


class MqttOptions(BrokerOptions, SourceOptions):
    """The broker, the topics, and the format of their messages."""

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
            if overlap(one, other):
                raise ValueError(f"{one!r} and {other!r} overlap, so a message could count twice; keep one of them")
        return topics

    @model_validator(mode="after")
    def _check_topics_suit_format(self) -> Self:
        try:
            for pattern in self.topic:
                self.format.check_topic(pattern)
        except ValueError as error:
            raise OptionError("topic", str(error)) from None
        return self

    def open(self, name: str, monitor: str, position: Position) -> Source:
        # The checksum tells monitor "a-b" with source "c" from monitor "a" with source "b-c".
        identifier = f"fatigue-{monitor}-{name}-{zlib.crc32(monitor.encode()):08x}"
        return MqttSource(name, self, self.client_id or identifier, position)

    def open_temporary(self, name: str) -> Source:
        """A source that leaves the monitor's session alone, and nothing behind at the broker."""
        return MqttSource(name, self, f"fatigue-probe-{secrets.token_hex(4)}", {}, persistent=False)


class MqttSource(Source):
    """Stays subscribed, drops repeats, and acknowledges what a confirmed checkpoint covers."""

    def __init__(
        self, name: str, options: MqttOptions, identifier: str, position: Position, *, persistent: bool = True
    ) -> None:
        super().__init__(name)
        self._persistent = persistent
        self._options = options
        self._identifier = identifier
        self._window = options.window or WINDOWS[options.protocol]
        self._warnings = ThrottledLog(log)
        self._senders = Senders(position, options.format, self._refuse)
        self._receipts = Receipts(position.get("receipts", ""), max(self._window, *WINDOWS.values()))
        self._subscriptions: list[str] = list(position.get("subscriptions", []))
        self._former_topics = [topic for topic in self._subscriptions if topic not in options.topic]
        self._session: Session | None = None
        self._listening = self._connected_before = self._may_renumber = self._rewrites = False
        self._wakeup = asyncio.Event()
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
        if self._listening and (session := self._session):
            session.read_ahead(0.5)
            session.stop_receiving()
            while session.backlog:
                self._count_some(session, sink)
                await asyncio.sleep(0)

    def stop(self) -> None:
        self._stopping.set()

    def checkpoint(self) -> Checkpoint:
        session, noted = self._session, self._receipts.noted
        taken = session.taken if session else 0

        def confirm() -> None:
            if session and session.acknowledge(taken):
                self._receipts.acknowledged(noted)

        position = self._senders.position() | {"receipts": self._receipts.state(), "subscriptions": self._subscriptions}
        return Checkpoint(position, confirm, can_wait=not (session and self._window_is_filling(session)))

    async def close(self) -> None:
        self.health.connected = self._listening = False
        self.health.lag = 0.0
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
                self.health.error = f"{self._options.url}: {error}{_hint(str(error))}"
                self._warnings.warn("%s: %s (trying again)", self.name, self.health.error)
            await self.close()
            await asyncio.sleep(backoff.pause(lasted=time.monotonic() - began))

    async def _connect(self) -> "Session":
        from drivers.sources.mqtt.session import Session

        session = Session(
            self._options, self._identifier, self._window, Backlog(self._note_drop), self._wakeup.set, self._persistent
        )
        self._session = session
        resumed = await session.connect()
        self._receipts.connected(resumed)
        self._may_renumber = self._receipts.missing_from([])
        if self._persistent and self._subscriptions and not resumed:
            self._warnings.warn("%s: the broker has lost or expired the session, and what was queued in it", self.name)
        for sender in self._senders:
            sender.reconnected = True
            sender.maybe_gap |= not resumed
        self._listening = True
        return session

    async def _subscribe(self, session: "Session") -> None:
        topics = self._options.topic
        warning = await session.subscribe(topics, [topic for topic in self._subscriptions if topic not in topics])
        if warning and warning != self.health.warning:
            log.warning("%s: %s", self.name, warning)
        self.health.warning = warning
        self._subscriptions = list(topics)
        log.info("%s: connected to %s and subscribed to %s", self.name, self._options.url, ", ".join(topics))
        self.health.connected, self.health.error = True, None
        self.health.reconnects += self._connected_before
        self._connected_before = True

    async def _listen(self, session: "Session", sink: Sink) -> None:
        subscribing = asyncio.create_task(self._subscribe(session))  # its answer comes behind the broker's backlog
        subscribing.add_done_callback(lambda _: self._wakeup.set())
        lag = Lag(time.monotonic())
        try:
            while True:
                self._wakeup.clear()
                session.read_ahead(TURN_SECONDS)
                await self._gather_redeliveries(session)
                self._count_some(session, sink)
                now = time.monotonic()
                self.health.lag = lag.seconds(now)
                if session.limit.take_commit(now) or self._window_is_filling(session):
                    sink.request_commit()
                if session.backlog or self._wakeup.is_set():
                    await asyncio.sleep(0)  # waiting for an event that is already set would not yield
                if session.backlog:
                    continue
                if subscribing.done():
                    subscribing.result()
                session.raise_if_lost()
                lag.on_idle(await self._sleep(session))
        finally:
            if not subscribing.cancel() and not subscribing.cancelled():
                subscribing.exception()  # or asyncio logs that nobody looked

    def _window_is_filling(self, session: "Session") -> bool:
        return session.unacknowledged >= 0.75 * self._window

    async def _sleep(self, session: "Session") -> float:
        """Until there is something to do. Returns for how long the broker was free to send, and did not."""
        began, held_until = time.monotonic(), session.limit.held_until()
        longest = min(session.limit.commit_due() - began, LONGEST_SLEEP)
        timer = asyncio.get_running_loop().call_later(longest, self._wakeup.set)
        try:
            await self._wakeup.wait()
        finally:
            timer.cancel()
        return time.monotonic() - max(began, held_until)

    def _renumbered(self, session: "Session") -> list[Packet]:
        """The redeliveries that have come, if they are the first messages and their ids begin again at 1."""
        if session.taken or not self._may_renumber:
            return []
        packets = (packet for packet in session.backlog if packet.qos)
        again = list(takewhile(lambda packet: packet.redelivered, packets))
        return again if again and again[0].id == 1 else []

    def _needs_receipt(self, packet: Packet) -> bool:
        """As far as can be told without decoding it."""
        origin = self._options.format.sender_of(self._own_topic(packet.topic) or "")
        return bool(packet.payload and origin and not packet.retained and not self._senders.is_numbered(origin))

    async def _gather_redeliveries(self, session: "Session") -> None:
        """Those with new ids can only be recognised together."""
        gathered = 0
        while len(again := self._renumbered(session)) > gathered and self._receipts.missing_from(again):
            gathered = len(again)
            await asyncio.sleep(REDELIVERY_SECONDS)
            session.raise_if_lost()

    def _count_some(self, session: "Session", sink: Sink) -> None:
        if again := self._renumbered(session):
            self._receipts.renumber(again, self._needs_receipt)
        deadline = time.monotonic() + TURN_SECONDS
        while packet := session.take():
            self._handle(packet, sink)
            if time.monotonic() > deadline and not session.backlog.overfull:
                return

    def _handle(self, packet: Packet, sink: Sink) -> None:
        for sender in self._senders if packet.after_loss else ():
            sender.maybe_gap = True
        if packet.retained or packet.payload == b"":  # a retained message is an old one, and an empty one deletes it
            return
        receipt = packet.id, packet.topic, packet.payload or b""
        if (topic := self._own_topic(packet.topic)) is None:
            self.health.unmatched += 1
            self._warnings.warn(
                "%s: a message on %r matches no `topic`, and is not counted", self.name, packet.topic[:200]
            )
            return
        if topic != packet.topic and not self._rewrites:
            self._rewrites = True
            log.warning("%s: the broker delivers %.200r as %.200r; use only one", self.name, topic, packet.topic)
        packet.topic = topic
        if (origin := self._options.format.sender_of(topic)) is None:
            return
        if packet.qos and self._receipts.is_redelivery(*receipt):  # before a decoder can learn from it twice
            self.health.repeats += 1
            return
        message = None
        try:
            if packet.payload is None:
                raise Malformed(f"it is larger than {LARGEST_PAYLOAD} bytes; send fewer samples in each message")
            sender = self._senders.find(origin)
            message = sender.decode(topic, packet.payload, sender.maybe_gap or sender.reconnected)
        except Malformed as error:
            self._refuse(topic, str(error))
            self._senders.note_possible_gap(origin)
        else:
            self._senders.remember(origin, sender)
            self._deliver(origin, packet, message, sender, sink)
            self._answer(origin, message, sender)
        if packet.qos and (message is None or message.seq is None or message.boot is None):
            self._receipts.note(*receipt)

    def _own_topic(self, topic: str) -> str | None:
        """The topic as the configuration spells it. A session outlives a change of topic, so there may be none."""
        if any(overlap(topic, own) for own in self._options.topic):
            return topic
        return None if any(overlap(topic, old) for old in self._former_topics) else restored(topic, self._options.topic)

    def _answer(self, origin: str, message: Message, sender: Sender) -> None:
        if message.notice:
            self._warnings.warn("%s: %r: %s", self.name, origin[:200], message.notice)
        if (request := message.request) and self._session and sender.may_ask(request.interval):
            self._session.publish(request.topic, request.payload(time.time()))

    def _deliver(self, origin: str, packet: Packet, message: Message, sender: Sender, sink: Sink) -> None:
        if message.seq is not None:
            self._deliver_numbered(packet, message, message.seq, sender, sink)
            return
        maybe_lost = sender.maybe_gap or (sender.reconnected and not packet.qos)
        sender.gap |= sender.numbering.has_rebooted(message.boot) or maybe_lost
        self._pass_on(origin, message, sender, sink)

    def _deliver_numbered(self, packet: Packet, message: Message, seq: int, sender: Sender, sink: Sink) -> None:
        began = message.blocks[0].time if message.blocks else None
        sent = Numbered(message.boot, seq, checksum_of(message), began, (packet.payload or b"").decode("latin-1"))
        for admitted in sender.numbering.judge(sent):
            try:
                held = admitted.sent.content.encode("latin-1")
                own = message if admitted.sent is sent else sender.decode(packet.topic, held, False)
            except Malformed as error:  # the format was changed while it was held
                self._refuse(packet.topic, str(error))
                sender.gap = True
            else:
                sender.gap |= admitted.gap
                self._pass_on(packet.topic, own, sender, sink, admitted.numbers, admitted.late)
        self.health.repeats += sender.numbering.take_repeats()

    def _pass_on(
        self,
        topic: str,
        message: Message,
        sender: Sender,
        sink: Sink,
        numbers: Numbers | None = None,
        late: bool = False,
    ) -> None:
        sender.reconnected = sender.maybe_gap = False
        self.health.repeats += message.repeats
        names: defaultdict[str, dict[str, None]] = defaultdict(dict)
        for block in message.blocks if len(message.blocks) > 1 else ():
            names[block.origin] |= dict.fromkeys(block.signals)
        for block in message.blocks:
            series = block.origin
            block.among = list(names[series]) if len(names[series]) > len(block.signals) else ()
            block.origin = f"{topic}/{series}" if series else topic
            block.rate = block.rate or self._options.rate
            block.numbers = numbers or block.numbers
            block.gap |= not late and sender.take_gap(series)
            sink.deliver(block)

    def _note_drop(self, messages: int) -> None:
        self.health.dropped += messages
        self._warnings.warn("%s: counting fell behind the broker, and messages were lost", self.name)

    def _refuse(self, topic: str, reason: str) -> None:
        self.health.malformed += 1
        self._warnings.warn("%s: refused on %r: %s", self.name, topic[:200], reason)


def _hint(error: str) -> str:
    hints = {
        "not authori": "check username and password",
        "bad user name": "check username and password",
        "certificate verify": "set ca_file to the authority that signed the broker's certificate for this host name",
        "protocol version": 'set protocol = "3.1.1"',
        "taken over": "another client has the same id; give this monitor its own name, or set client_id",
        "connection refused": "check that the broker is running there",
    }
    return next((f"; {hint}" for sign, hint in hints.items() if sign in error.lower()), "")
