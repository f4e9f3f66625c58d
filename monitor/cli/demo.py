"""The real daemon on a simulated bridge, with a store that is thrown away."""

import logging
import sys
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.arguments import Json
from monitor.cli.operate import end_start_up
from monitor.errors import UsageError

if TYPE_CHECKING:
    import socket

    from monitor.daemon.monitor import Monitor

_BARS = "▁▂▃▄▅▆▇█"
_STEEL = {"source": "bridge", "unit": "um/m", "modulus": 210000, "gate": 1.0, "spectral": {"segment": 16}}
_DOCUMENT: dict[str, Any] = {
    "monitor": {"name": "demo-bridge"},
    "sources": {"bridge": {"type": "simulator", "speed": 3}},
    "channels": {
        "girder": _STEEL | {"curve": "en1993:71"},
        "crossbeam": _STEEL | {"curve": "en1993:56"},
        "hanger": _STEEL | {"curve": "en1993:80"},
    },
    "alarms": {
        "inspection-due": {"metric": "damage", "above": 5.3e-5, "severity": "warning"},
        "heavy-lorry": {"metric": "stress_range", "above": 80, "hysteresis": 10, "severity": "info"},
    },
}


def demo(
    duration: Annotated[float | None, typer.Option(metavar="S", help="Stop after this many seconds.")] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="IP:PORT", help="Where to serve the page. Beyond loopback it is read-only."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Watch a simulated bridge wear out. Needs no server and no hardware."""
    import asyncio
    import tempfile

    from monitor.cli.demo_past import LateClock, catch_up
    from monitor.cli.view import print_status
    from monitor.daemon.daemon import Daemon
    from monitor.daemon.opening import open_monitor
    from monitor.settings.load import parse
    from monitor.settings.web import WebSettings
    from monitor.web.listener import url_of
    from monitor.web.server import serve

    async def timer(_: "Monitor") -> None:
        if duration is not None:
            await asyncio.sleep(duration)
            daemon.stop()

    async def live() -> dict[str, Any]:
        await catch_up(monitor, clock, "bridge")
        return await daemon.run()

    if duration is not None and not duration > 0:
        raise UsageError("give a number of seconds above 0", "--duration")
    show = _live_view if sys.stderr.isatty() else _log_progress
    web, listener = _open_listener(listen)
    clock = LateClock()
    with (
        listener,
        tempfile.TemporaryDirectory(prefix="fatigue-demo-") as folder,
        open_monitor(parse(_DOCUMENT | {"web": web}, {"folder": folder}), clock=clock) as monitor,
    ):
        print(f"The live page is at {url_of(listener)}", file=sys.stderr, flush=True)
        daemon = Daemon(monitor, [partial(serve, listener, monitor.settings.web or WebSettings()), timer, show])
        end_start_up()
        status = asyncio.run(live())
    print_status(status, as_json)


def _open_listener(wanted: str | None) -> tuple[dict[str, Any], "socket.socket"]:
    """The [web] table, and its socket. Only an address that nobody asked for gives way to a free port."""
    from monitor.settings.web import WebSettings, address
    from monitor.web.listener import listen

    try:
        where = WebSettings().listen if wanted is None else address(wanted)
    except ValueError as error:
        raise UsageError(str(error), "--listen") from None
    try:
        listener = listen(where, "--listen")
    except UsageError:
        if wanted is not None:
            raise
        listener = listen(where._replace(port=0), "--listen")
    return {"listen": str(where), "read_only": not where.is_loopback}, listener


async def _log_progress(monitor: "Monitor") -> None:
    import asyncio

    while True:
        await asyncio.sleep(2)
        damage = (f"{name} {monitor.channel(name).damage:.3e}" for name in monitor.settings.channels)
        logging.getLogger("monitor").info("damage: %s", ", ".join(damage))


async def _live_view(monitor: "Monitor") -> None:
    import asyncio
    from collections import deque

    from rich.console import Console, Group
    from rich.live import Live
    from rich.text import Text

    from monitor.cli.view import render

    logging.getLogger("monitor").setLevel(logging.ERROR)  # the view shows the alarms
    traces = {name: deque([0.0] * 56, 56) for name in monitor.settings.channels}
    legend = Text("Traffic on a simulated bridge, at three times its real pace. Ctrl-C stops.", "dim")
    legend.append("\nOne gauge had a glitch a few minutes before the start. Find it on the page, and void it.\n")
    with Live(console=Console(stderr=True), transient=True, auto_refresh=False) as live:
        while True:
            status, lines = monitor.status(), []
            for name, trace in traces.items():
                trace.append(status["channels"][name]["stress"] or 0.0)
                low, span = min(trace), max(max(trace) - min(trace), 40)
                bars = "".join(_BARS[round((stress - low) / span * 7)] for stress in trace)
                lines.append(Text.assemble(f"{name:<10}", (bars, "cyan"), f"{trace[-1]:7.1f} MPa"))
            live.update(Group(*lines, legend, render(status)), refresh=True)  # a small terminal cuts off the end
            await asyncio.sleep(0.12)
