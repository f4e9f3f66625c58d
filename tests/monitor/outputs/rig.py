"""A queue to drain, messages to put in it, and listeners for the other end."""

import asyncio
import contextlib
import itertools
import json
import subprocess

import paho.mqtt.client as paho
from aiohttp import web

from monitor.message import Message
from tests.servers import free_port
from tests.support import eventually, until

MONITOR = "bridge-7"
times = itertools.count(1_700_000_000_123_456_789, 1_000_001)


def alarm(value=0.6, **changes):
    body = {"monitor": MONITOR, "name": "half-life", "channel": "girder", "severity": "warning", "change": "raised"}
    body |= {"active": True, "acknowledged": False, "metric": "damage", "value": value, "threshold": 0.5}
    return Message("alarm", next(times), body | {"text": "girder: damage is above 0.5"} | changes)


def status(channels, sources=None):
    body = {"monitor": MONITOR, "channels": channels, "sources": sources or {}, "outputs": {}, "alarms": []}
    return Message("status", next(times), body)


def self_signed(folder):
    """A certificate for 127.0.0.1, and its key."""
    certificate, key = folder / "cert.pem", folder / "key.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    command += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*command.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    return certificate, key


class ListQueue:
    def __init__(self, messages):
        self.messages = list(messages)
        self.error = None
        self.dropped = []
        self._arrival = asyncio.Event()

    def put(self, *messages):
        self.messages += messages
        self._arrival.set()

    async def take(self):
        while not self.messages:
            self._arrival.clear()
            await self._arrival.wait()
        return self.messages[:50]

    async def done(self, messages):
        for message in messages:
            self.messages.remove(message)

    def drop(self, messages, reason):
        self.dropped += messages

    def report(self, error):
        self.error = error

    async def emptied(self):
        await eventually(lambda: not self.messages)

    async def failure(self):
        return await eventually(lambda: self.error)


@contextlib.asynccontextmanager
async def draining(options, *messages, monitor=MONITOR):
    """Run an output. It must last to the end, and then stop promptly and leave no task behind."""
    queue = ListQueue(messages)
    task = asyncio.create_task(options.open(monitor).run(queue))
    try:
        yield queue
        assert not task.done()
    finally:
        task.cancel()
        await asyncio.wait([task], timeout=5)
    assert task.cancelled()
    assert not [other for other in asyncio.all_tasks() if "output" in other.get_name()]


async def deliver(options, *messages):
    async with draining(options, *messages) as queue:
        await queue.emptied()
    return queue


class WebServer:
    """Records requests. `answer(body)` gives a status or a whole response."""

    def __init__(self):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.requests = []
        self.accepted = []
        self.answer = lambda body: 204

    async def start(self, tls=None):
        self._runner = web.ServerRunner(web.Server(self._handle, access_log=None), shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port, ssl_context=tls).start()

    async def stop(self):
        await self._runner.cleanup()

    async def _handle(self, request):
        body = await request.read()
        self.requests.append(request)
        answer = self.answer(body)
        if answer == "hang up":
            request.transport.abort()
            return web.Response()
        response = web.Response(status=answer) if isinstance(answer, int) else answer
        if response.status < 300:
            self.accepted.append(body)
        return response


class Subscriber:
    """Misses nothing, even across a restart of the broker."""

    def __init__(self, broker, name, topic="#"):
        self.messages = []
        subscribed = []
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=False)
        client.on_message = lambda _, __, message: self.messages.append(message)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.reconnect_delay_set(0.05, 0.05)
        client.connect("127.0.0.1", broker.port)
        client.subscribe(topic, qos=1)
        client.loop_start()
        until(lambda: subscribed)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def on(self, level):
        return [message for message in self.messages if message.topic.endswith(f"/{level}")]

    def json(self, level):
        return [json.loads(message.payload) for message in self.on(level)]

    def availability(self):
        return [message.payload.decode() for message in self.on("availability")]
