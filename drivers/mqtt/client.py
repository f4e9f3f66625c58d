"""aiomqtt's client, with what it lacks. No other file touches a private part of aiomqtt or paho.

Late acknowledgement and all callbacks are paho's public API. These needs have none, so pyproject.toml pins both
libraries, and tests/drivers/test_mqtt_client.py checks each against Mosquitto:

    reach paho's client                aiomqtt's _client
    report a lost connection at once   aiomqtt's _connected, _disconnected
    cancel an attempt to connect       aiomqtt's _client_connect; paho's _create_socket, _sock_close
    bound memory, and skip a flood     paho's _sock_recv, _packet_handle, _in_packet
    read a message quickly             the same, and a message's _topic
    frame a websocket ourselves        the _socket of paho's websocket
"""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any, Self

import aiomqtt
from paho.mqtt.client import MQTTMessage, MQTTv5, WebsocketConnectionError
from paho.mqtt.enums import MQTTErrorCode

from drivers.mqtt.grants import Grants
from drivers.mqtt.publication import Publication, read_publication
from drivers.mqtt.websocket import WebSocket

READ_BYTES = 1 << 16
PUBLISH_AT_QOS_0 = 0x30


class HungUpError(aiomqtt.MqttError):
    """The broker closed the connection without an answer, which under MQTT 3.1.1 is how it refuses most things."""


class Client(aiomqtt.Client):
    """A client for one connection, which can be given up at any moment and leaves no socket open."""

    def __init__(self, host: str, port: int, **settings: Any) -> None:
        super().__init__(host, port, **settings)
        self.paho = paho = self._client
        self.session_present = False
        """Whether the broker still had the session, and so whatever was published meanwhile."""
        self.grants = Grants()
        self.round_trip = 0.0
        """Seconds that the broker took to answer when connecting."""
        self.rejection: str | None = None
        """Why the broker refused the last publication. aiomqtt takes even "not authorized" for a success."""
        paho.connect_async(host, port)  # this only notes the address
        theirs: dict[str, Any] = {"connect": paho.on_connect, "end": paho.on_disconnect, "publish": paho.on_publish}

        def on_connect(client: Any, userdata: Any, flags: Any, reason: Any, properties: Any) -> None:
            self.session_present, self.grants = flags.session_present, Grants.of(properties)
            theirs["connect"](client, userdata, flags, reason, properties)

        def on_disconnect(*arguments: Any) -> None:
            if not self._connected.done():  # aiomqtt would wait for its timeout, and then blame that
                hint = "check whether this port wants mqtts:// or ws://, a cert_file, or another protocol"
                self._connected.set_exception(HungUpError(f"the broker hung up without an answer; {hint}"))
            elif not self._connected.cancelled():
                theirs["end"](*arguments)

        def on_publish(client: Any, userdata: Any, mid: int, reason: Any, properties: Any) -> None:
            self.rejection = str(reason) if reason.is_failure else None
            theirs["publish"](client, userdata, mid, reason, properties)

        paho.on_connect, paho.on_disconnect, paho.on_publish = on_connect, on_disconnect, on_publish
        loop = asyncio.get_running_loop()
        # aiomqtt defers this, until the socket may be closed.
        paho.on_socket_register_write = lambda client, _, sock: loop.add_writer(sock.fileno(), client.loop_write)

    @property
    def ended(self) -> asyncio.Future[None]:
        """Done when the connection has ended, with an exception if it was lost."""
        return self._disconnected

    async def __aenter__(self) -> Self:
        connection = await self._open_socket()
        self.paho._create_socket = lambda: connection  # type: ignore[method-assign]
        # What is left cannot block. Done here, it cannot run on in aiomqtt's thread after a cancellation either.
        connect, self._client_connect = self._client_connect, lambda: None  # type: ignore[method-assign]
        try:
            began = time.monotonic()
            try:
                connect()
            except OSError as error:
                raise aiomqtt.MqttError(str(error)) from None
            await super().__aenter__()
            self.round_trip = time.monotonic() - began
            return self
        except BaseException:
            self.paho._sock_close()
            connection.close()
            raise

    async def __aexit__(self, *exception: Any) -> None:
        try:
            await super().__aexit__(*exception)
        finally:
            self.paho._sock_close()  # aiomqtt leaves it open after an error

    def receive(self, on_message: Callable[[Publication, bool], None], largest: int, skip: Callable[[], bool]) -> None:
        """Hand on each message, with whether it is whole, and leave its acknowledgement to `paho.ack`.

        Only the `largest` first bytes of a packet are kept, which is enough to refuse and acknowledge it. MQTT 5 can
        ask the broker not to send it, but then nothing would show that samples were lost. A message at QoS 0 is
        dropped unparsed if `skip` says so.
        """
        paho, read, parse = self.paho, self.paho._sock_recv, self.paho._packet_handle

        def read_within_limit(bufsize: int) -> bytes:
            del paho._in_packet["packet"][largest:]
            return read(min(bufsize, READ_BYTES))

        def hand_on(publication: Publication) -> None:
            if paho.on_message:
                on_message(publication, paho._in_packet["remaining_length"] <= largest)

        def hand_on_parsed(client: Any, userdata: Any, own: MQTTMessage) -> None:
            hand_on(Publication(own._topic, bytes(own.payload), own.qos, own.mid, bool(own.retain), bool(own.dup)))

        def parse_unless_skipped() -> MQTTErrorCode:
            header, packet = paho._in_packet["command"], paho._in_packet["packet"]
            if not (header == PUBLISH_AT_QOS_0 and skip()):
                if not (publication := read_publication(header, packet, has_properties=paho.protocol == MQTTv5)):
                    return parse()
                hand_on(publication)
            return MQTTErrorCode.MQTT_ERR_SUCCESS

        paho.manual_ack_set(True)
        paho.on_message = hand_on_parsed
        paho._sock_recv, paho._packet_handle = read_within_limit, parse_unless_skipped  # type: ignore[method-assign]

    async def _open_socket(self) -> Any:
        """Look-up, TCP and TLS, in a thread for which the program's exit does not wait."""
        loop = asyncio.get_running_loop()
        opened: asyncio.Future[Any] = loop.create_future()

        def finish(outcome: Any) -> None:
            if not opened.done():
                opened.set_result(outcome)
            elif not isinstance(outcome, Exception):
                outcome.close()

        def run() -> None:
            outcome: Any
            try:
                outcome = self.paho._create_socket()
                if self.paho.transport == "websockets":
                    outcome = WebSocket(outcome._socket)
            except WebsocketConnectionError:
                hint = "check the path, and whether this port wants wss:// or mqtt://"
                outcome = aiomqtt.MqttError(f"the server did not open a websocket; {hint}")
            except Exception as error:
                outcome = aiomqtt.MqttError(str(error)) if isinstance(error, OSError) else error
            with contextlib.suppress(RuntimeError):  # the loop has ended
                loop.call_soon_threadsafe(finish, outcome)

        threading.Thread(target=run, name="mqtt connect", daemon=True).start()
        if isinstance(outcome := await opened, Exception):
            raise outcome
        return outcome
