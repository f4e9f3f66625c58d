"""Writes docs/reference/commands.md from the command line's own definitions."""

import typer.main

from monitor.cli import GROUPS, app
from tests.docs.manual import DOCS

PAGE = DOCS / "reference/commands.md"
INTRODUCTION = """\
# Commands

<!-- Written by scripts/update-docs from the help texts in monitor/cli/. Edit those, not this page. -->

`fatigue-monitor --help` lists the commands, `fatigue-monitor COMMAND --help` describes one, and
`fatigue-monitor --version` shows the version. `CONFIG` is a monitor's [configuration file](configuration.md).

Results go to standard output, and the log goes to standard error. The exit status is 0 on success, 1 after a failure
while running, and 2 for a wrong command, configuration or input.
"""
# What a command's help has no room for.
NOTES = {
    "demo": "The bridge starts with 12 minutes of history, in which one gauge has a glitch "
    "[to find and void](../how-to/read-the-page.md#find-out-what-happened). Nothing is kept afterwards. "
    "The page is on port 8350, or on a free port if that one is taken.",
    "init": "See [Your first monitor](../tutorials/first-monitor.md).",
    "probe": "See [checking a sensor](../how-to/check-a-sensor.md).",
    "simulate": "See [the simulator](../how-to/simulator.md).",
    "bench": "See [performance](performance.md).",
    "run": "SIGINT (Ctrl-C), SIGTERM and SIGHUP each stop it cleanly. It then prints the status.",
    "status": "See [the figures](configuration.md#figures).",
    "ack": "It works whether or not the monitor is running. See [alarms](configuration.md#alarmsname).",
    "forecast": "See [the forecast](../explanation/forecast.md).",
    "report": "See [reports](../how-to/reports.md).",
    "backup": "See [backing up](../how-to/back-up.md).",
    "tare": "See [gauges](gauges.md).",
    **dict.fromkeys(
        ["events", "void", "reset", "carry-on", "reassess"],
        "See [correcting the total](../how-to/correct-the-total.md).",
    ),
    **dict.fromkeys(["columns", "analyze", "export"], "See [analysing recordings](../how-to/analyze-recordings.md)."),
    **dict.fromkeys(["spectral", "synthesize"], "See [spectral analysis](../how-to/spectral-analysis.md)."),
    **dict.fromkeys(["curves", "fit"], "See [S-N curves](curves.md)."),
}


def text():
    commands = typer.main.get_command(app).commands
    index = [(heading, ", ".join(f"[`{name}`](#{name})" for name in names)) for heading, names in GROUPS.items()]
    parts = [INTRODUCTION, _table(("To", "Use"), index)]
    for heading, names in GROUPS.items():
        parts += [f"## {heading}\n", *(_section(name, commands[name]) for name in names)]
    return "\n".join(parts)


def _section(name, command):
    parameters = [each for each in command.params if not getattr(each, "hidden", False)]
    usage = [_spelling(each) for each in parameters if each.required or _is_argument(each)]
    if len(usage) < len(parameters):
        usage.append("[OPTIONS]")
    rows = [(f"`{_spelling(each)}`", _meaning(each)) for each in parameters]
    description = f"{command.help} {NOTES.get(name, '')}".strip()
    table = _table(("Argument or option", "Meaning"), rows)
    return f"### {name}\n\n    fatigue-monitor {name} {' '.join(usage)}\n\n{description}\n\n{table}"


def _is_argument(parameter):
    return parameter.param_type_name == "argument"


def _spelling(parameter):
    value = parameter.metavar or parameter.name.upper()
    if _is_argument(parameter):
        return value if parameter.required else f"[{value.strip('[]')}]"
    flags = ", ".join(parameter.opts)
    return flags if parameter.is_flag else f"{flags} {value}"


def _meaning(parameter):
    if parameter.required and not _is_argument(parameter):
        return f"{parameter.help} Required."
    if parameter.default is None or parameter.default is False:
        return parameter.help
    return f"{parameter.help} Default: `{parameter.default}`."


def _table(heads, rows):
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |\n" for row in [heads, *rows]]
    return "".join([lines[0], "|---|---|\n", *lines[1:]])
