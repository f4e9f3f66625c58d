"""Running a monitor, and speaking to it."""

import gc
import importlib
import logging
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.text import printable
from monitor.cli.arguments import Config, Json
from monitor.cli.stored import load_for_reading
from monitor.errors import UsageError

if TYPE_CHECKING:
    from monitor.daemon.commands import Command


def run(config: Config, as_json: Json = False) -> None:
    """Monitor until a signal, or until every source has ended."""
    import asyncio

    from monitor.cli.page import Page
    from monitor.daemon.daemon import Daemon
    from monitor.daemon.opening import open_monitor
    from monitor.daemon.systemd import notify
    from monitor.settings.cautions import log_cautions
    from monitor.settings.load import load

    spare_memory()
    if (settings := load(config)).web:
        import_web_server()
    with open_monitor(settings, file=config) as monitor:
        log_cautions(settings)
        daemon = Daemon(monitor, [notify], Page())
        # An alarm would wait for a collection that walks every module, and for the store's thread to get its turns.
        end_start_up(len(settings.channels))
        sys.setswitchinterval(0.001)
        last_status = asyncio.run(daemon.run())
    if any(figures["samples"] for figures in last_status["channels"].values()) or not daemon.faults:
        from monitor.cli.view import print_status  # only now, since it takes megabytes

        print_status(last_status, as_json, monitor.settings.monitor.timezone)
    if daemon.faults:
        raise UsageError("\n".join(daemon.faults))


def spare_memory() -> None:
    """Before any thread starts. Each of these would keep about a megabyte that a monitor has no use for."""
    import ctypes
    import mimetypes

    mimetypes.knownfiles.clear()  # aiohttp would read the system's whole list
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(-8, 1)  # M_ARENA_MAX: one heap for all threads


def import_web_server() -> None:
    """Before any thread starts. aiohttp would read the system's certificates twice, into 2 MB, for its default
    connections. No output uses those: each reads the certificates for itself, if its address needs them."""
    given, os.environ["SSL_CERT_FILE"] = os.environ.get("SSL_CERT_FILE"), os.devnull
    try:
        importlib.import_module("aiohttp.web")
    finally:
        del os.environ["SSL_CERT_FILE"]
        if given is not None:
            os.environ["SSL_CERT_FILE"] = given


def end_start_up(channels: int = 1) -> None:
    """From here on, garbage is collected only among new objects, and less often where each status makes many."""
    sys.path_importer_cache.clear()  # it lists every folder that was imported from
    gc.collect()
    gc.freeze()
    gc.set_threshold(700 + 10 * channels)


def reload(config: Config) -> None:
    """Put a changed configuration into force, without a stop."""
    from monitor.daemon.commands import Reload

    submit(config, Reload())


def status(config: Config, as_json: Json = False) -> None:
    """Show the figures in the store, whether or not the monitor is running."""
    from monitor.cli.view import print_status
    from monitor.storage.database import open_database
    from monitor.storage.files import in_use

    settings = load_for_reading(config).monitor
    folder = settings.state_dir
    with open_database(folder) as database:
        saved = database.state().get("status")
    if saved is None:
        raise UsageError(f"nothing has been saved in {folder} yet; start the monitor with `fatigue-monitor run`")
    print_status(saved | {"running": in_use(folder)}, as_json, settings.timezone)


def ack(
    config: Config,
    alarm: Annotated[str | None, typer.Argument(help="The alarm's name; all alarms if left out.")] = None,
    channel: Annotated[str | None, typer.Option(help="Only on this channel.")] = None,
) -> None:
    """Acknowledge alarms. One that is active stays so until its figure is back."""
    from monitor.daemon.commands import Acknowledge

    submit(config, Acknowledge(alarm, channel))


def submit(config: Path, command: "Command") -> None:
    from monitor.daemon import client
    from monitor.settings.load import load

    logging.getLogger("monitor").setLevel(logging.WARNING)  # on a stopped monitor, the log would repeat the reply
    for line in client.submit(load(config, secrets=False), command):
        print(printable(line))
