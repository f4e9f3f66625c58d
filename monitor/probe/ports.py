"""This computer's serial ports. None is opened: that would reset an Arduino."""

import grp
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from serial.tools.list_ports import comports

BY_ID = Path("/dev/serial/by-id")


def serial_ports() -> list[dict[str, Any]]:
    stable = {link.resolve(): str(link) for link in sorted(BY_ID.glob("*"))}
    return [
        {
            "device": port.device,
            "stable_name": stable.get(Path(port.device).resolve()),
            "usb_id": None if port.vid is None else f"{port.vid:04x}:{port.pid or 0:04x}",
            "serial_number": port.serial_number,
            "description": None if port.description == "n/a" else port.description,
            "problem": _problem(port.device),
        }
        for port in sorted(comports())
    ]


def _problem(device: str) -> str | None:
    if os.access(device, os.R_OK | os.W_OK):
        return None
    with suppress(OSError, KeyError):
        if (group := grp.getgrgid(Path(device).stat().st_gid).gr_name) != "root":
            return f"no permission; run `sudo usermod -aG {group} $USER`, and log in again"
    return "no permission; give this user's group the right to read and write it, with a udev rule"
