"""The HTTP server and its routes."""

import asyncio
import logging
import socket
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from importlib.metadata import version

from aiohttp import web

from drivers.retry import ThrottledLog
from monitor.daemon.commands import Acknowledge, Command
from monitor.daemon.monitor import MonitorView
from monitor.errors import MonitorError, UsageError
from monitor.settings.web import WebSettings
from monitor.web import signal_views, views
from monitor.web.access import CHALLENGE, HEADERS, AccessControl, RequestError
from monitor.web.arguments import COMMANDS, capture_id, command_of, span_of
from monitor.web.files import page_files
from monitor.web.listener import accept_connections
from monitor.web.prometheus import exposition
from monitor.web.responses import Body, ResponseCache, Work, encode

log = logging.getLogger(__name__)

# aiohttp logs a malformed request in full, including its token, and a client could flood the log that way.
_silent_log = logging.Logger("aiohttp", logging.CRITICAL + 1)

FROM_MEMORY: dict[str, tuple[views.View, float]] = {  # each with the seconds for which its response is cached
    "/api/channel": (views.channel, 2.0),
    "/api/trace": (views.trace, 0.2),
    "/api/matrix": (views.matrix, 2.0),
    "/api/ranges": (views.ranges, 2.0),
    "/api/psd": (views.psd, 2.0),
}
FROM_STORE: dict[str, tuple[views.View, float]] = {
    "/api/history": (views.history, 2.0),
    "/api/outlook": (views.outlook, 5.0),
    "/api/events": (views.events, 1.0),
    "/api/captures": (signal_views.captures, 2.0),
}
COMMAND_PAUSE = 0.2  # seconds between two commands, each of which costs a commit
COMMAND_TIMEOUT = 20.0
CHUNK = 65_536  # so that a client that does not read holds no copy of a long response


async def serve(listener: socket.socket, settings: WebSettings, monitor: MonitorView) -> None:
    """Until cancelled."""
    routes = Routes(settings, monitor)
    server = web.Server(
        routes.handle, handler_cancellation=True, access_log=None, logger=_silent_log, auto_decompress=False
    )
    try:
        await accept_connections(listener, server)
    finally:
        routes.close()
        listener.close()


class Routes:
    """Answers the requests of the page, the JSON API, /metrics and /healthz."""

    def __init__(self, settings: WebSettings, monitor: MonitorView) -> None:
        self._monitor, self._access, self._warnings = monitor, AccessControl(settings), ThrottledLog(log)
        about = {"monitor": monitor.settings.monitor.name, "version": version("fatigue-monitor")}
        display = {"read_only": settings.read_only, "timezone": str(monitor.settings.monitor.timezone)}
        self._static = page_files() | {"/api/about": encode(about | display)}
        # Each has its own thread, so that a slow SD card does not delay the live figures, nor a zoom the event log.
        self._caches = [ResponseCache(name) for name in ("page", "page-store", "page-samples")]
        self._memory, self._store, self._samples = self._caches
        self._command_lock, self._next_command = asyncio.Lock(), 0.0

    def close(self) -> None:
        for cache in self._caches:
            cache.close()

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        try:
            self._access.check(request)
            status, body = await self._route(request)
        except RequestError as error:
            status, body = error.status, encode({"error": str(error)})
        except (MonitorError, UsageError, OSError) as error:
            self._warnings.warn("the page cannot read the store: %s", error)
            status, body = 503, encode({"error": "the store cannot be read; see the monitor's log"})
        except Exception as error:  # counting matters more than any response
            self._warnings.warn("the page failed to answer: %r", error)
            status, body = 500, encode({"error": "the monitor failed to answer; see its log"})
        return await _send(request, status, body)

    async def _route(self, request: web.BaseRequest) -> tuple[int, Body]:
        path = request.path
        if request.method not in _methods(path):
            raise RequestError(405, f"use {_methods(path)[0]}")
        if path == "/healthz":
            reason = self._monitor.stall_reason()
            return 503 if reason else 200, encode({"ok": not reason, "reason": reason})
        if path in COMMANDS:
            return 200, await self._submit(await command_of(request))
        return 200, self._static.get(path) or await self._get(path, request.query)

    async def _get(self, path: str, query: Mapping[str, str]) -> Body:
        if path in ("/api/status", "/metrics"):
            return await self._memory.get(path, *((2.0, self._metrics) if path == "/metrics" else (0.5, self._status)))
        if path == "/api/stress":
            asked = self._channel(query), span_of(query)
            return await self._samples.get(asked, 2.0, partial(signal_views.stress, self._monitor, *asked))
        if path == "/api/capture":
            asked = capture_id(query.get("id")), span_of(query)
            return await self._store.get(asked, 2.0, partial(signal_views.capture, self._monitor, *asked))
        cache, table = (self._store, FROM_STORE) if path in FROM_STORE else (self._memory, FROM_MEMORY)
        if path not in table:
            raise RequestError(404, "there is no such route; the page is at /, and the figures are at /api/status")
        channel = self._channel(query) if query.get("channel") or path != "/api/events" else ""
        view, ttl = table[path]
        return await cache.get((path, channel), ttl, partial(view, self._monitor, channel))

    def _channel(self, query: Mapping[str, str]) -> str:
        if not (channel := query.get("channel")):
            raise RequestError(400, "name a channel, as in ?channel=girder")
        if channel not in self._monitor.settings.channels:
            raise RequestError(404, f"there is no channel {channel!r}; /api/status lists them")
        return channel

    def _status(self) -> Work:
        return self._monitor.status().copy

    def _metrics(self) -> Work:
        return partial(exposition, self._monitor.status(), progress=not self._monitor.stall_reason())

    async def _submit(self, command: Command) -> Body:
        loop = asyncio.get_running_loop()
        try:
            async with asyncio.timeout(COMMAND_TIMEOUT), self._command_lock:
                await asyncio.sleep(self._next_command - loop.time())
                self._next_command = loop.time() + COMMAND_PAUSE
                lines = await self._monitor.submit(command)
        except TimeoutError:
            raise RequestError(503, "the monitor is busy, and has not saved this yet; look again, and retry") from None
        except UsageError as error:
            raise RequestError(404 if isinstance(command, Acknowledge) else 409, error.hint) from None
        except MonitorError as error:
            raise RequestError(503, str(error)) from None
        await self._store.clear()
        await self._memory.clear()
        return encode({"lines": lines})


def _methods(path: str) -> tuple[str, ...]:
    return ("POST",) if path in COMMANDS else ("GET", "HEAD")


async def _send(request: web.BaseRequest, status: int, body: Body) -> web.StreamResponse:
    headers = HEADERS | {"Content-Type": body.content_type}
    headers |= {401: CHALLENGE, 405: {"Allow": ", ".join(_methods(request.path))}}.get(status, {})
    if body.is_compressed and "gzip" in request.headers.get("Accept-Encoding", ""):
        headers["Content-Encoding"], data = "gzip", body.data
    else:
        data = body.plain()
    response = web.StreamResponse(status=status, headers=headers)
    response.content_length = len(data)
    response.force_close()  # one request a connection, so that the limit on connections also limits requests
    with suppress(ConnectionError):
        await response.prepare(request)
        for start in range(0, 0 if request.method == "HEAD" else len(data), CHUNK):
            await response.write(data[start : start + CHUNK])
    return response
