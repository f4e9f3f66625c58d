"""What feeds the monitor, and disturbs its servers, each from a thread of its own."""

import contextlib
import itertools
import json
import os
import random
import select
import signal
import threading
import time
from collections import Counter
from datetime import UTC, datetime

import numpy as np
import paho.mqtt.client as paho

from tests.campaign.captures import MESSAGES, with_glitches
from tests.sites import Device

RATE = 10  # Hz, as the messages and the recording state it; both are played much faster
SAMPLES_PER_MESSAGE = 20
FIRST_NUMBER = 100_000  # of the serial lines, so that a number which has lost a digit is far too small
SERIAL_LOAD = (1100, 1130, 1110, 1150, 1120, 1140)


def load(rng, start, count, calm=False):
    """Stress in MPa: a slow swell that holds alarms active across kills, and noise that makes them come and go."""
    swell = 60 * np.sin(np.arange(start, start + count) * 2 * np.pi / 2000)
    return (np.where(calm, swell / 6, swell) + rng.normal(0, 8, count)).round(3)


class Routine:
    """Calls `step` over and over, while it is entered as a context manager."""

    def __init__(self):
        self.ending, self._error = threading.Event(), None

    def __enter__(self):
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.ending.set()
        self._thread.join()
        if self._error:
            raise self._error

    def _run(self):
        try:
            while not self.ending.is_set():
                self.step()
        except Exception as error:
            self._error = error


class Sender(Routine):
    """Sends a batch after each `pause`, but only for a time, so that a loaded machine gets no more to count."""

    def __init__(self, pause):
        super().__init__()
        self._pause, self._until, self.calm = pause, 0.0, False

    def send_for(self, seconds):
        self._until = time.monotonic() + seconds

    def step(self):
        if time.monotonic() < self._until:
            self.send_batch()
        self.ending.wait(self._pause)


class Link:
    """Publishes one message at a time, again and again until the broker has acknowledged it."""

    def __init__(self, broker, topic):
        self._broker, self._topic, self._client = broker, topic, None

    def publish(self, payload):
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            with contextlib.suppress(OSError, RuntimeError):
                if not self._client:
                    self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
                    self._client.connect("127.0.0.1", self._broker.port)
                while not self._client.is_connected() and not self._client.loop(1):
                    pass
                receipt = self._client.publish(self._topic, payload, qos=1)
                while not receipt.is_published() and not self._client.loop(1):
                    pass
                if receipt.is_published():
                    return
            self._client = None
            time.sleep(0.02)
        raise TimeoutError("the broker took no message for a minute")


class Publisher(Sender):
    """A logger that repeats itself, and now and then skips a message, reboots, or has no reading."""

    def __init__(self, broker, topic, seed):
        super().__init__(pause=0.04)
        self._link, self._rng = Link(broker, topic), np.random.default_rng([seed, 1])
        self._boot = self._seq = 0
        self.messages = []
        self.samples = self.blanks = self.gaps = self.repeats = 0

    def send_batch(self):
        rng, number = self._rng, len(self.messages)
        values = load(rng, number * SAMPLES_PER_MESSAGE, SAMPLES_PER_MESSAGE, self.calm).tolist()
        glitchy = with_glitches(values, number)
        if number % 170 == 30 and not self.calm:
            self._seq, self.gaps = self._seq + 1, self.gaps + 1
        if number % 1700 == 60:
            self._boot, self._seq, self.gaps = self._boot + 1, 0, self.gaps + 1
        if number % 230 == 40 and not self.calm:
            values[7], self.blanks = None, self.blanks + 1
        self.samples += sum(value is not None for value in values)
        message = {"boot": f"b{self._boot}", "seq": self._seq, "rate": RATE, "signals": {"g": values, "v": glitchy}}
        self._seq += 1
        self.messages.append(json.dumps(message))
        again = self.messages[-rng.integers(1, 6) :] if rng.random() < 0.05 else []
        self.repeats += len(again)
        for payload in self.messages[-1], *again:
            self._link.publish(payload)

    def __exit__(self, *_):
        super().__exit__()
        while any(0 < len(self.messages) - glitch <= 5 for glitch in MESSAGES):  # a verdict needs the samples after it
            self.send_batch()


class DatedSender(Sender):
    """A logger with a clock, whose batches are delayed, shuffled, repeated and overlapped. At its end all are sent."""

    def __init__(self, deliver, start, rng, *, size, pause, keep=None):
        """`deliver` takes the time of the first sample, and the values. So does `keep`, for those never sent."""
        super().__init__(pause)
        self._deliver, self._keep, self._rng, self._size = deliver, keep, rng, size
        self.start, self.signal, self._delayed = start, [], []
        self.done = Counter()

    def is_far_ahead_of(self, counted):
        return len(self.signal) - counted > self._size * (len(self._delayed) + 4)

    def send_batch(self):
        rng, first = self._rng, len(self.signal)
        self.signal += load(rng, first, self._size, self.calm).tolist()
        stop = len(self.signal)
        self._send("in order", first, stop) if self.calm else self._send_in_disorder(first, stop)

    def _send_in_disorder(self, first, stop):
        rng = self._rng
        if self._keep and first // self._size % 10 == 1:
            self.done["left to import"] += 1
            self._keep(self.start + first / RATE, self.signal[first:stop])
        elif rng.random() < 0.2:
            self._delayed.append((first, stop))
        else:
            self._send("in order", first, stop)
        if self._delayed and rng.random() < 0.15:
            self._send("late", *self._delayed.pop(rng.integers(len(self._delayed))))
        if rng.random() < 0.1 or not first:  # so that even the shortest campaign has one
            again = self._size * int(rng.integers(stop // self._size))
            self._send("repeated", again, again + self._size)
        if rng.random() < 0.1:
            again = int(rng.integers(max(0, stop - 10 * self._size), stop - 1))
            self._send("overlapping", again, again + 3 * self._size)

    def __exit__(self, *_):
        super().__exit__()
        for at in self._rng.permutation(len(self._delayed)):
            self._send("late", *self._delayed[at])

    def _send(self, how, first, stop):
        self.done[how] += 1
        self._deliver(self.start + first / RATE, self.signal[first:stop])


def as_messages(link):
    return lambda start, values: link.publish(json.dumps({"time": start, "rate": RATE, "signals": {"g": values}}))


def as_files(folder, *, growing=True):
    """One that is `growing` comes in two writes, of which the first ends anywhere in a line."""
    numbers = itertools.count()

    def write(start, values):
        dates = (datetime.fromtimestamp(start + at / RATE, UTC) for at in range(len(values)))
        rows = (f"{date:%Y-%m-%dT%H:%M:%S.%fZ},{value}\n" for date, value in zip(dates, values, strict=True))
        text = "time,g\n" + "".join(rows)
        path = folder / f"part-{next(numbers)}.csv"
        with (path if growing else folder / "draft").open("w") as file:
            file.write(text[: len(text) // 2])
            file.flush()
            time.sleep(0.02)
            file.write(text[len(text) // 2 :])
        if not growing:
            (folder / "draft").rename(path)

    return write


class Instrument(Routine):
    """Prints `NUMBER,LOAD` on a pty, whether or not anyone listens. The number shows just what was lost."""

    def __init__(self, path):
        super().__init__()
        self._device, self._lock = Device(path), threading.Lock()
        self._beginnings = itertools.cycle(["1", "{},11"])
        self.sent_at, self.unplugged = [], []

    @property
    def last_number(self):
        return FIRST_NUMBER + len(self.sent_at) - 1

    def step(self):
        with self._lock, contextlib.suppress(BlockingIOError):
            os.set_blocking(self._device._master, False)
            number = self.last_number + 1
            self._device.send(f"{number},{SERIAL_LOAD[number % len(SERIAL_LOAD)]}\n".encode())
            self.sent_at.append(time.monotonic())
        self.ending.wait(0.005)

    def is_read(self):
        """Whether the port holds nothing that the monitor has yet to read."""
        return not select.select([self._device._slave], [], [], 0)[0]

    def unplug(self, seconds):
        """In the middle of a line, whose beginning is a false range if it is counted, alone or with the next."""
        with self._lock:
            with contextlib.suppress(BlockingIOError):
                self._device.send(next(self._beginnings).format(self.last_number + 1).encode())
            time.sleep(0.03)
            self._device.unplug()
            self.sent_at.append(time.monotonic())
            self.unplugged.append(self.last_number)
            time.sleep(seconds)
            self._device.plug()


class Outages(Routine):
    """Takes a server away in each of the given ways in turn, "stop", "kill" or "freeze", soon after one is `due`."""

    def __init__(self, server, ways, seed):
        super().__init__()
        self._server, self._ways, self._rng = server, ways, random.Random(f"{seed} {server.program}")
        self.done, self.due = Counter(), threading.Event()

    def step(self):
        server, rng = self._server, self._rng
        if not self.due.wait(0.1) or self.ending.wait(rng.uniform(0, 2)):
            return
        self.due.clear()
        way = self._ways[self.done.total() % len(self._ways)]
        self.done[way] += 1
        server.process.send_signal(signal.SIGSTOP) if way == "freeze" else server.stop(kill=way == "kill")
        self.ending.wait(rng.uniform(0.1, 3 if len(self._ways) > 1 else 1))
        server.process.send_signal(signal.SIGCONT) if way == "freeze" else server.start()
