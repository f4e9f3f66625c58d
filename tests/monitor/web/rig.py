"""A real daemon with a page, in the test's own event loop. Its source is idle, so the test gives every sample."""

import asyncio
import tomllib
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial

import aiohttp

from monitor.daemon.commands import Acknowledge
from monitor.daemon.daemon import Daemon
from monitor.daemon.monitor import Monitor
from monitor.daemon.opening import open_monitor
from monitor.settings.load import parse
from monitor.web.listener import listen, url_of
from monitor.web.server import serve
from tests.internals import block_of
from tests.sites import IN_MPA, configuration

IDLE = 'type = "simulator"\nrate = 0.001'
WORN = '[alarms.worn]\nmetric = "damage"\nabove = 1e-10\n'
TOKEN = "0123456789abcdef:x"


@dataclass
class Page:
    monitor: Monitor
    client: aiohttp.ClientSession
    port: int

    def feed(self, samples, rate=10.0, **options):
        self.monitor.engine.deliver("daq", block_of(samples, rate, **options))
        self.monitor.engine.count_waiting()

    async def commit(self):
        await self.monitor.submit(Acknowledge("sensor"))

    async def ask(self, method, path, **options):
        async with self.client.request(method, path, **options) as response:
            await response.read()
            return response

    async def get(self, view, channel="g", **query):
        response = await self.ask("GET", f"/api/{view}", params={"channel": channel} | query)
        assert response.status == 200, await response.text()
        return await response.json()

    async def raw(self, data):
        """All that comes back before the server hangs up."""
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        try:
            writer.write(data)
            return await reader.read()
        except ConnectionError:
            return b""
        finally:
            writer.close()


@asynccontextmanager
async def page_of(folder, channel=IN_MPA, rest="", web="", monitor=""):
    tables = f'{rest}\n[web]\nlisten = "127.0.0.1:0"\n{web}'
    text = configuration(IDLE, channel, tables, f"commit_interval = 600\n{monitor}")
    settings = parse(tomllib.loads(text), {"folder": folder})
    with open_monitor(settings) as opened, listen(settings.web.listen) as listener:
        daemon = Daemon(opened, [partial(serve, listener, settings.web)])
        running = asyncio.create_task(daemon.run())
        try:
            async with aiohttp.ClientSession(url_of(listener)) as client:
                yield Page(opened, client, listener.getsockname()[1])
        finally:
            daemon.stop()
            await running
