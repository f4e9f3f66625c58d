"""What an MQTT source knows of each topic, in a bounded position."""

import copy
import json
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from drivers.formats import Malformed, Numbering, PayloadFormat, Refuse
from drivers.limits import LARGEST_POSITION, LONGEST_TOPIC, MOST_SIGNALS, MOST_TOPICS

ABANDONED_SECONDS = 3600.0  # a topic that is silent this long gives way to a new one


class Sender:
    """The decoder, message numbers and pending gap of one topic, or of all the topics of a Sparkplug node."""

    def __init__(self, topic: str, state: dict[str, Any], wire: PayloadFormat, refuse: Refuse) -> None:
        self._format = wire.type
        self._memory = copy.deepcopy(state.get("decoder", {})) if state.get("format") == wire.type else {}
        self.decode = wire.sender_decoder(topic, self._memory, refuse)
        self.numbering = Numbering(state.get("runs", []), state.get("held", []), refuse)
        self.gap = bool(state.get("gap"))  # to be marked on its next block
        self._gap_marked: list[str] | None = state.get("told")  # the series that know of the last gap, if there was one
        self.maybe_gap = bool(state.get("in_doubt"))  # a gap too, unless the next `seq` shows that there is none
        self.reconnected = False
        self.last_seen = time.monotonic()
        self._asked = -math.inf

    def may_ask(self, interval: float) -> bool:
        """True at most once an interval."""
        if (now := time.monotonic()) < self._asked + interval:
            return False
        self._asked = now
        return True

    def take_gap(self, series: str) -> bool:
        """True once for each series after a gap, since a lost message may have held any of them."""
        if self.gap:
            self.gap, self._gap_marked = False, []
        if self._gap_marked is None or series in self._gap_marked:
            return False
        self._gap_marked = [*self._gap_marked, series][-MOST_SIGNALS:]
        return True

    def state(self) -> dict[str, Any]:
        state = self.numbering.state() | {"gap": self.gap, "told": self._gap_marked, "in_doubt": self.maybe_gap}
        if self._memory:
            state |= {"format": self._format, "decoder": copy.deepcopy(self._memory)}
        return {key: value for key, value in state.items() if value}


class Senders:
    """In the order last seen. Stray topics cannot push out a live one, whose repeats would then count twice."""

    def __init__(self, position: dict[str, Any], wire: PayloadFormat, refuse: Callable[[str, str], None]) -> None:
        self._wire, self._refuse = wire, refuse
        self._forgot = bool(position.get("forgot"))
        self._known = {topic: self._make(topic, state) for topic, state in position.get("topics", {}).items()}

    def __iter__(self) -> Iterator[Sender]:
        return iter(self._known.values())

    def note_possible_gap(self, topic: str) -> None:
        if sender := self._known.get(topic):
            sender.maybe_gap = True

    def is_numbered(self, topic: str) -> bool:
        return topic in self._known and bool(self._known[topic].numbering.state().get("runs"))

    def find(self, topic: str) -> Sender:
        """A new one takes no room until `remember`. Raises `Malformed` past a limit."""
        if sender := self._known.get(topic):
            return sender
        if len(topic) > LONGEST_TOPIC:
            raise Malformed(f"the topic is longer than {LONGEST_TOPIC} characters")
        if len(self._known) >= MOST_TOPICS and time.monotonic() - next(iter(self)).last_seen < ABANDONED_SECONDS:
            raise Malformed(f"the source already follows {MOST_TOPICS} topics; narrow `topic`, or add a source")
        return self._make(topic, {"gap": self._forgot})  # it may be one that was forgotten

    def remember(self, topic: str, sender: Sender) -> None:
        self._known.pop(topic, None)
        self._known[topic], sender.last_seen = sender, time.monotonic()
        if len(self._known) > MOST_TOPICS:
            self._forget(next(iter(self._known)))

    def position(self) -> dict[str, Any]:
        topics = {topic: sender.state() for topic, sender in self._known.items()}
        if (excess := len(json.dumps(topics)) - LARGEST_POSITION) > 0:
            for sender in self:
                sender.numbering.shrink()
            topics = {topic: sender.state() for topic, sender in self._known.items()}
            excess = len(json.dumps(topics)) - LARGEST_POSITION
        if excess > 0:
            sizes = {topic: len(json.dumps({topic: state})) for topic, state in topics.items()}
            for topic in sorted(sizes, key=sizes.__getitem__, reverse=True):
                self._refuse(topic, f"over {LARGEST_POSITION} bytes to save, so this topic starts anew; narrow `topic`")
                self._forget(topic)
                del topics[topic]
                if (excess := excess - sizes[topic]) <= 0:
                    break
        return {"topics": topics, "forgot": self._forgot}

    def _forget(self, topic: str) -> None:
        del self._known[topic]
        self._forgot = True

    def _make(self, topic: str, state: dict[str, Any]) -> Sender:
        return Sender(topic, state, self._wire, partial(self._refuse, topic))
