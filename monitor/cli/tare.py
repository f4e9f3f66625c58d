"""Setting the zero."""

from monitor.cli.arguments import Config
from monitor.cli.operate import command
from monitor.cli.service import Channels, DryRun, Reason


def tare(config: Config, reason: Reason, channels: Channels = None, dry_run: DryRun = False) -> None:
    """Make the present level zero stress, on every channel or those named. It adds no cycle."""
    command(config, {"command": "tare", "reason": reason, "dry_run": dry_run, "channels": channels or []})
