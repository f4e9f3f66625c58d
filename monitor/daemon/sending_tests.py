"""Test messages. A running monitor sends them itself, since only it may have the secrets and the network access."""

import asyncio

from drivers.text import suggest
from monitor.daemon.commands import SendTest
from monitor.errors import MonitorError, UsageError
from monitor.outputs import Undelivered
from monitor.settings.load import Settings

UNFINISHED = ["The test message is being sent."]


async def send_tests(settings: Settings, output: str | None) -> list[str]:
    """A line for each output. Raises MonitorError, with the same lines, if any failed."""
    opened = {name: options.open(settings.monitor.name) for name, options in settings.outputs.items()}
    tests = {name: each.send_test for name, each in opened.items() if hasattr(each, "send_test")}
    hint = "a running monitor knows a new one after `reload`"
    if not tests:
        raise UsageError(f"no output sends messages to people; add [outputs.notify] with a `url` ({hint})")
    if output is not None and output not in tests:
        raise UsageError(f"there is no notify or webhook output {output!r}; {suggest(output, tests)} ({hint})")
    lines, failed = [], False
    for name in tests if output is None else [output]:
        try:
            await tests[name]()
            lines.append(f"outputs.{name}: the test message was accepted")
        except Undelivered as error:
            lines.append(f"outputs.{name}: {error}")
            failed = True
    if failed:
        raise MonitorError("\n".join(lines))
    return lines


class TestSender:
    """Sends beside the commits, which must not wait for a server. The asker repeats its command for the result."""

    def __init__(self) -> None:
        self._tasks: dict[str, asyncio.Task[list[str]]] = {}

    def ask(self, command: SendTest, settings: Settings) -> list[str]:
        if command.id not in self._tasks:
            self._tasks[command.id] = asyncio.create_task(send_tests(settings, command.output))
        return self._tasks.pop(command.id).result() if self._tasks[command.id].done() else UNFINISHED
