"""Following a USB device whose name changes, as when ttyACM0 comes back as ttyACM1."""

from serial import SerialException
from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo


class PortFinder:
    """Only a name that the system lists is followed. A link or a URL already says which device is meant."""

    def __init__(self, configured: str, saved: dict[str, str]) -> None:
        self._configured = configured
        self.known = saved if saved.get("port") == configured else {}
        """Replaced and never changed, so that another thread may save it."""
        self._seen = False

    def find(self) -> str:
        """The name to open now."""
        if "://" in self._configured:
            return self._configured
        ports = {port.device: _describe(port) for port in comports() if port.vid is not None}
        same = [name for name, port in ports.items() if port["id"] == self.known.get("id")]
        if len(same) > 1:  # clones share a serial number
            same = [name for name in same if ports[name]["socket"] == self.known.get("socket")]
        if not same and self._configured not in ports:
            return self._configured
        if not same and self._seen:
            raise SerialException(
                f"this is now another device than USB {self.known['id']}; plug that in, or restart the monitor"
                " if it was replaced"
            )
        name = same[0] if same else self._configured
        self.known, self._seen = {"port": self._configured, **ports[name]}, True
        return name


def _describe(port: ListPortInfo) -> dict[str, str]:
    """A device without a serial number is known by the socket that it is in."""
    socket, _, interface = (port.location or "").partition(":")
    return {
        "id": f"{port.vid:04x}:{port.pid or 0:04x} {port.serial_number or socket} {interface}".strip(),
        "socket": socket,
    }
