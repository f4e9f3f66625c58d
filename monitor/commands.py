"""What a user can ask of a monitor, whether it is running or not."""

from typing import Any

from monitor.errors import Mistake
from monitor.keeper import Keeper


async def carry_out(keeper: Keeper, request: dict[str, Any]) -> dict[str, Any]:
    """The reply: `lines` to print, or a `mistake`. It takes effect with the keeper's next commit."""
    try:
        match request:
            case {"command": "ack", "alarm": alarm, "channel": channel}:
                return {
                    "lines": keeper.station.acknowledge(alarm, channel) or ["Nothing was waiting to be acknowledged."]
                }
        raise Mistake("the running monitor does not know this command; restart it, so that it is the same release")
    except Mistake as mistake:
        return {"mistake": str(mistake)}
