"""Finding out whether alarms will reach people, before there is one."""

import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.text import printable, suggest
from monitor.cli.arguments import Config
from monitor.errors import MonitorError, UsageError

if TYPE_CHECKING:
    from monitor.settings.load import Settings


def test_message(
    config: Config, output: Annotated[str | None, typer.Option(metavar="NAME", help="Only through this output.")] = None
) -> None:
    """Send a test message through each notify and webhook output.

    It is sent from here and at once, whether or not the monitor is running, and raises no alarm."""
    import asyncio

    from monitor.outputs import Undelivered
    from monitor.settings.load import load

    settings = load(config)
    opened = {name: options.open(settings.monitor.name) for name, options in settings.outputs.items()}
    tests = {name: each.send_test for name, each in opened.items() if hasattr(each, "send_test")}
    if not tests:
        raise UsageError(f"{config} has no output that sends messages to people; add [outputs.notify] with a `url`")
    if output is not None and output not in tests:
        raise UsageError(f"there is no notify or webhook output {output!r}; {suggest(output, tests)}", "--output")
    failures = []
    for name in tests if output is None else [output]:
        try:
            asyncio.run(tests[name]())
            print(printable(f"{name}: the test message was accepted"))
        except Undelivered as error:
            failures.append(f"outputs.{name}: {error}")
    if failures:
        raise MonitorError("\n".join(failures))


def check_outputs(settings: "Settings") -> None:
    """Logs warnings, and raises UsageError for a URL that Apprise cannot use. Nothing is sent."""
    import asyncio

    from monitor.outputs import Undelivered, WebhookOptions
    from monitor.outputs.notify import NotifyOptions, sending

    warnings = []
    for name, options in settings.outputs.items():
        if isinstance(options, WebhookOptions) and options.advice:
            warnings.append(f"outputs.{name}.url: {options.advice}")
        elif isinstance(options, NotifyOptions):
            try:
                asyncio.run(sending.send(options, None))
            except Undelivered as error:
                raise UsageError(str(error), f"outputs.{name}") from None
            warnings += [f"outputs.{name}.page: {text}" for text in _broken_links(options.page, settings)]
    for warning in warnings:
        logging.getLogger("monitor").warning("%s", warning)


def _broken_links(page: str | None, settings: "Settings") -> Iterator[str]:
    from urllib.parse import urlsplit

    from monitor.web.access import AccessControl

    if page and not settings.web:
        yield "the links will open nothing, as the page is off; add a [web] table"
    elif page and settings.web and not AccessControl(settings.web).is_known_host((parts := urlsplit(page)).netloc):
        yield f'the page may refuse the links; add "{parts.hostname}" to `hosts` under [web]'
