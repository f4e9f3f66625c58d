"""Finding out whether alarms will reach people, before there is one."""

import logging
import os
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.text import printable
from monitor.cli.arguments import Config

if TYPE_CHECKING:
    from monitor.settings.load import Settings

log = logging.getLogger("monitor")


def test_message(
    config: Config, output: Annotated[str | None, typer.Option(metavar="NAME", help="Only through this output.")] = None
) -> None:
    """Send a test message through each notify and webhook output.

    A running monitor sends it, with the configuration and secrets that it has. It raises no alarm."""
    import asyncio

    from monitor.daemon.commands import SendTest
    from monitor.daemon.sending_tests import UNFINISHED, send_tests
    from monitor.settings.load import load
    from monitor.storage.files import in_use
    from monitor.storage.requests import ask

    folder, command = load(config, secrets=False).monitor.state_dir, SendTest(os.urandom(8).hex(), output)
    lines: list[str] | None = UNFINISHED
    while lines == UNFINISHED:
        lines = ask(folder, command.to_json()) if in_use(folder) else None
    for line in lines or asyncio.run(send_tests(load(config), output)):
        print(printable(line))


def log_output_cautions(settings: "Settings") -> None:
    from monitor.outputs.notify import NotifyOptions
    from monitor.outputs.webhook import WebhookOptions

    for name, options in settings.outputs.items():
        if isinstance(options, WebhookOptions) and options.advice:
            log.warning("outputs.%s.url: %s", name, options.advice)
        elif isinstance(options, NotifyOptions) and options.page and (fault := _fault_of_links(options.page, settings)):
            log.warning("outputs.%s.page: %s", name, fault)


def _fault_of_links(page: str, settings: "Settings") -> str | None:
    from urllib.parse import urlsplit

    from monitor.web.access import AccessControl

    if not settings.web:
        return "the links will open nothing, as the page is off; add a [web] table"
    if not AccessControl(settings.web).is_known_host(urlsplit(page).netloc):
        return f'the page may refuse the links; add "{urlsplit(page).hostname}" to `hosts` under [web]'
    return None
