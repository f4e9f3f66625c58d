"""The command line. Each command imports what it needs when it runs, so that --help is quick on a small computer."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from inspect import getdoc
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from drivers.text import printable
from monitor.cli import (
    analyze,
    backup,
    bench,
    captures,
    columns,
    curves,
    demo,
    export,
    fit,
    forecast,
    importing,
    notifying,
    operate,
    probe,
    report,
    service,
    setup,
    simulate,
    spectral,
    synthesize,
)
from monitor.errors import MonitorError, UsageError

HELP = ["-h", "--help"]
GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "Set up a monitor": (
        demo.demo,
        setup.init,
        setup.check,
        notifying.test_message,
        probe.probe,
        simulate.simulate,
        bench.bench,
    ),
    "Run it and read the results": (
        operate.run,
        importing.import_,
        operate.status,
        operate.reload,
        operate.ack,
        service.inspected,
        service.events,
        captures.captures,
        forecast.forecast,
        report.report,
        export.export,
        backup.backup,
    ),
    "Correct the total": (
        service.tare,
        service.void,
        service.confirm,
        service.reset,
        service.carry_on,
        service.reassess,
    ),
    "Analyse recordings": (columns.columns, analyze.analyze, spectral.spectral, synthesize.synthesize),
    "Choose an S-N curve": (curves.curves, fit.fit),
}


def command_name(function: Callable[..., None]) -> str:
    return function.__name__.rstrip("_").replace("_", "-")


COMMANDS = {command_name(function): function for functions in GROUPS.values() for function in functions}


class _GroupedHelp(TyperGroup):
    """Lists the commands under headings, with whole descriptions. Typer does so only with rich, which loads slowly."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, COMMANDS))
        for heading, functions in GROUPS.items():
            rows = [(command_name(each).ljust(width), (getdoc(each) or "").partition("\n\n")[0]) for each in functions]
            with formatter.section(heading):
                formatter.write_dl(rows)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("fatigue-monitor", version("fatigue-monitor"))
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def _app_with(names: Iterable[str]) -> typer.Typer:
    app = typer.Typer(
        cls=_GroupedHelp,
        callback=_options,
        help="How much of a structure's fatigue life is used up, as it happens. Start with `demo`.",
        epilog="`fatigue-monitor COMMAND --help` describes a command's arguments and options.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": HELP},
    )
    for name in names:
        app.command(name)(COMMANDS[name])
    return app


app = _app_with(COMMANDS)


def _app_for(arguments: list[str]) -> typer.Typer:
    """Typer works out the options of every command that it is given, which takes as long as loading them all."""
    first = arguments[0] if arguments else HELP[0]
    if first in HELP:
        return _app_with([])
    return _app_with([first]) if first in COMMANDS else app


class _OneLine(logging.Formatter):
    """Keeps each log message on one printable line, whatever a sender put into it."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a locale may lack a letter of some name
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for package in "monitor", "drivers":
        logging.getLogger(package).setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: logging.getLogger("monitor").warning("%s", message)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would cost memory and gain nothing
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # it would search every installed package for them
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    atexit.register(gc.freeze)  # a last collection would only delay the exit
    try:
        _app_for(sys.argv[1:])(prog_name="fatigue-monitor")
    except Exception as error:
        from drivers.source import SourceError

        if not isinstance(error, UsageError | SourceError | MonitorError):
            raise
        print(
            "error:",
            *map(printable, str(error).split("\n")),
            sep="\n  " if "\n" in str(error) else " ",
            file=sys.stderr,
        )
        sys.exit(1 if isinstance(error, MonitorError) else 2)
