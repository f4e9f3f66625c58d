"""The command line. Each command imports what it needs when it runs, so that --help is quick on a small computer."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from importlib import import_module
from inspect import getdoc
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from drivers.text import printable
from monitor.errors import MonitorError, UsageError

HELP = ["-h", "--help"]
# Each command's function, by module. Only the module of the command that runs is imported.
_FUNCTIONS = {
    "Set up a monitor": "demo.demo setup.init setup.check notifying.test_message probe.probe simulate.simulate"
    " bench.bench",
    "Run it and read the results": "operate.run importing.import_ operate.status operate.reload operate.ack"
    " service.inspected service.events captures.captures forecast.forecast report.report export.export backup.backup",
    "Correct the total": "service.tare service.void service.confirm service.reset service.carry_on service.reassess",
    "Analyse recordings": "columns.columns analyze.analyze spectral.spectral synthesize.synthesize",
    "Choose an S-N curve": "curves.curves fit.fit",
}


def _command_name(path: str) -> str:
    return path.partition(".")[2].rstrip("_").replace("_", "-")


GROUPS = {heading: list(map(_command_name, paths.split())) for heading, paths in _FUNCTIONS.items()}
COMMANDS = {_command_name(path): path for paths in _FUNCTIONS.values() for path in paths.split()}


def _function(command: str) -> Callable[..., None]:
    module, name = COMMANDS[command].split(".")
    function: Callable[..., None] = getattr(import_module(f"{__name__}.{module}"), name)
    return function


class _GroupedHelp(TyperGroup):
    """Lists the commands under headings, with whole descriptions. Typer does so only with rich, which loads slowly."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, COMMANDS))
        for heading, names in GROUPS.items():
            rows = [(name.ljust(width), (getdoc(_function(name)) or "").partition("\n\n")[0]) for name in names]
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
        app.command(name)(_function(name))
    return app


def __getattr__(name: str) -> typer.Typer:
    """`app` has every command, and is made only if it is asked for."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _app_with(COMMANDS)


def _app_for(arguments: list[str]) -> typer.Typer:
    """Typer works out the options of every command that it is given, which takes as long as loading them all."""
    first = arguments[0] if arguments else HELP[0]
    if first in HELP:
        return _app_with([])
    return _app_with([first] if first in COMMANDS else COMMANDS)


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


# CPython keeps frames in blocks of 16 kB, and maps and unmaps one whenever a call crosses the end of the last: some 900
# times during the imports. A frame of just over 128 kB gets a block of 256 kB, whose rest holds all later frames.
main.__code__ = main.__code__.replace(co_stacksize=17_000)
