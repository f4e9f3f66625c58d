"""A sender whose broker is killed, and so goes back to its last save: it loses messages, and brings others again."""

import json
from collections import Counter

import numpy as np

from tests.campaign.senders import RATE, Link, Sender, load

SIZE = 10  # samples in a message
RECENT = 3  # messages


class Resender(Sender):
    """Sends each batch on two topics: numbered for the channel `lossy`, and dated for `resent`. After an outage it
    sends the last few again, which is seldom all that was lost. At the end it sends the dated ones all again."""

    def __init__(self, broker, name, start, rng):
        super().__init__(pause=0.1)
        self._broker, self._rng, self.start = broker, rng, start
        self._numbered, self._dated = Link(broker, f"{name}-lossy"), Link(broker, f"{name}-resent")
        self._process = broker.process
        self.signal = []

    def send_batch(self):
        number = self._add_batch()
        restarted, self._process = self._process is not self._broker.process, self._broker.process
        for each in number, *range(max(0, number - RECENT), number if restarted else 0):
            self._send(each)

    def finish(self):
        """A gap shows only when a later message comes."""
        self._send(self._add_batch())
        self.send_dated(self._dated)

    def send_dated(self, link):
        for first in range(0, len(self.signal), 50 * SIZE):
            link.publish(self._message(first, 50 * SIZE, time=self.start + first / RATE))

    def _add_batch(self):
        self.signal += load(self._rng, len(self.signal), SIZE).tolist()
        return len(self.signal) // SIZE - 1

    def _send(self, number):
        self._numbered.publish(self._message(number * SIZE, SIZE, boot="b", seq=number))
        self._dated.publish(self._message(number * SIZE, SIZE, time=self.start + number * SIZE / RATE))

    def _message(self, first, count, **keys):
        return json.dumps(keys | {"rate": RATE, "signals": {"g": self.signal[first : first + count]}})


def arrivals(sent, kept):
    """The number of each message whose samples were kept; None for samples that are no message."""
    numbers = {tuple(values): number for number, values in enumerate(np.reshape(sent, (-1, SIZE)).tolist())}
    return [numbers.get(tuple(kept[first : first + SIZE].round(3).tolist())) for first in range(0, len(kept), SIZE)]


def losses(numbers, figures):
    """`numbers` are the `arrivals`, and `figures` the status, of the channel `lossy`."""
    if None in numbers or not numbers:
        yield "lossy: the kept samples are not whole messages"
    elif doubled := [number for number, count in Counter(numbers).items() if count > 1]:
        yield f"lossy: the messages {doubled} were counted twice"
    elif numbers != sorted(numbers):
        yield "lossy: the messages were counted out of order"
    elif figures["gaps"] != (holes := int((np.diff(numbers) > 1).sum())):
        yield f"lossy: {figures['gaps']} gaps were recorded, but messages are missing in {holes} places"
