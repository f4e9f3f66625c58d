"""fatigue-monitor probe"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from drivers.text import printable
from monitor import words
from monitor.cli.arguments import Json
from monitor.errors import MonitorError, UsageError

RATE_TOLERANCE = 0.1
NO_PORTS = """No serial port was found.
Plug the device in with a cable that carries data, and look for it in `sudo dmesg`.
On a Raspberry Pi, turn the pins' port on in raspi-config. A container needs --device.
To try without hardware: fatigue-monitor simulate"""


def probe(
    config: Annotated[Path | None, typer.Argument(metavar="[CONFIG]", help="It needs no channels yet.")] = None,
    source: Annotated[str | None, typer.Argument(metavar="[SOURCE]", help="Which, if there are several.")] = None,
    duration: Annotated[str, typer.Option(metavar="S", help="How long to listen, such as 30 or 2min.")] = "10",
    port: Annotated[str | None, typer.Option(metavar="DEV", help="Listen to this port, with no CONFIG.")] = None,
    baud: Annotated[int | None, typer.Option(metavar="N", help="For --port. 115200 if left out.")] = None,
    wire: Annotated[str | None, typer.Option("--format", metavar="F", help="For --port. lines if left out.")] = None,
    as_json: Json = False,
) -> None:
    """List the serial ports, or listen to a source and show its signals, their rate and noise, and a gate."""
    if port is not None and config is not None:
        raise UsageError("--port stands in for a configuration; give one of them")
    if port is None and (baud is not None or wire is not None):
        raise UsageError("--baud and --format go with --port; in a configuration, they are keys of the source")
    if port is None and config is None:
        from monitor.probe.ports import serial_ports

        ports = serial_ports()
        _show({"ports": ports}, _port_lines(ports), as_json)
        return
    flags = {key: value for key, value in {"port": port, "baud": baud, "format": wire}.items() if value is not None}
    found = _listen(config, source, flags, _seconds(duration))
    _show(found, _lines(found), as_json)
    if not found["signals"]:
        hint = "check the format, and a port's baud" if found["malformed"] else "check the sender, the topic or baud"
        raise MonitorError(f"no samples came in {found['seconds']:.3g} s; {hint}, or listen for longer with --duration")


def _seconds(duration: str) -> float:
    from drivers.options import seconds

    try:
        if 0 < (length := float(seconds(duration))) <= 86400:
            return length
    except ValueError as error:
        raise UsageError(str(error), "--duration") from None
    raise UsageError("must be above 0, and at most a day", "--duration")


def _listen(config: Path | None, name: str | None, flags: dict[str, Any], seconds: float) -> dict[str, Any]:
    import asyncio

    from drivers.sources.serial.source import SerialOptions
    from drivers.text import suggest
    from monitor.engine.routing import ChannelInputs
    from monitor.probe.findings import findings
    from monitor.probe.listening import listen, open_aside
    from monitor.settings.flags import from_flags
    from monitor.settings.load import load_draft

    channels: dict[str, Any] = {}
    if config is None:
        source = open_aside("port", from_flags(SerialOptions, {"type": "serial", **flags}), None)
    else:
        state_dir, sources, channels = load_draft(config)
        name = next(iter(sources)) if name is None and len(sources) == 1 else name
        if name is None or name not in sources:
            raise UsageError(f"name one of the sources of {config}; {suggest(name or '', sources)}")
        channels = {key: channel for key, channel in channels.items() if channel.source == name}
        source = open_aside(name, sources[name], state_dir)
    print(f"Listening for {seconds:g} s. Ctrl-C ends it sooner.", file=sys.stderr)
    inputs = [ChannelInputs.of(key, channel) for key, channel in channels.items()]
    return {"source": source.name} | findings(asyncio.run(listen(source, inputs, seconds)), channels)


def _show(found: dict[str, Any], lines: Iterator[str], as_json: bool) -> None:
    print(json.dumps(found, indent=2) if as_json else "\n".join(map(printable, lines)))


def _port_lines(ports: list[dict[str, Any]]) -> Iterator[str]:
    for port in ports:
        about = [port["description"], port["usb_id"] and f"USB {port['usb_id']}", port["serial_number"]]
        yield "  ".join(filter(None, [port["device"], *about]))
        yield f'  port = "{port["stable_name"] or port["device"]}"'
        if port["problem"]:
            yield f"  {port['problem']}"
    yield from ["To listen to one: fatigue-monitor probe --port DEV --baud N"] if ports else NO_PORTS.split("\n")


def _lines(found: dict[str, Any]) -> Iterator[str]:
    labels = {name: words.described(name, description) for name, description in found["descriptions"].items()}
    signals, channels = found["signals"], {labels[name]: each for name, each in found["channels"].items()}
    heads = {"unit": "unit", "samples": "samples", "rate": "Hz", "stated_rate": "stated Hz"}
    heads |= {"min": "min", "mean": "mean", "max": "max", "noise": "noise", "suggested_gate": "gate, as read"}
    yield from _table("signal", signals, heads)
    heads = {"signal": "signal", "noise": "noise, MPa", "gate": "gate now", "suggested_gate": "suggested gate, MPa"}
    yield from _table("channel", channels, heads)
    for name, signal in signals.items():
        yield from (f"{name}: {remark}" for remark in _remarks(signal))
    for name, channel in channels.items():
        if channel["rejected"]:
            yield f"channel {name}: would reject {channel['rejected']:,} readings; check `unit` and `valid`"
        if sign := channel.get("disagreement"):
            yield f"channel {name}: the gauges disagree, {sign}; check their wiring, and their order in `ring`"
    for name in found["unheard_channels"]:
        yield f"channel {labels[name]}: its signal never came; set `signal` to one of those received"
    if found["malformed"] or found["repeats"] or found["dropped"]:
        yield f"refused {found['malformed']:,}, repeated {found['repeats']:,}, dropped {found['dropped']:,}"
    yield from (f"  {warning}" for warning in found["warnings"])


def _remarks(signal: dict[str, Any]) -> Iterator[str]:
    rate, stated = signal["rate"], signal["stated_rate"]
    if rate and stated and abs(rate / stated - 1) > RATE_TOLERANCE:
        yield f"comes at {rate:.4g} Hz, not {stated:g}; a wrong `rate` gives a wrong remaining life"
    if signal["gaps"] or signal["without_value"]:
        yield f"gaps {signal['gaps']:,}, readings without a value {signal['without_value']:,}"
    if signal["noise"] is None:
        yield "too few samples to tell the noise; listen for longer with --duration"
    elif signal["min"] == signal["max"]:
        yield "never changed; if it is a gauge, check its wiring"
    elif not signal["noise"]:
        yield "its noise is below its last digit; a gate of two such digits hides the flicker"
    elif signal["suggested_gate"] > signal["max"] - signal["min"]:
        yield "the gate would hide all that was received; that is right only if the structure was at rest"


def _table(kind: str, rows: dict[str, dict[str, Any]], heads: dict[str, str]) -> Iterator[str]:
    if not rows:
        return
    cells = [[kind, *heads.values()], *([name, *(_cell(row[key]) for key in heads)] for name, row in rows.items())]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for name, *figures in cells:
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])])
    yield ""


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e10 else f"{value:.4g}"
    return "-" if value is None else str(value)
