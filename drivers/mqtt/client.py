"""aiomqtt's client, mended so that an attempt to connect can be given up at once and leaves no socket behind."""

import asyncio
import contextlib
import threading
from typing import Any, Self

import aiomqtt


class Client(aiomqtt.Client):
    """For one connection."""

    async def __aenter__(self) -> Self:
        paho = self._client
        paho.connect_async(self._hostname, self._port, self._keepalive)  # this only notes the address
        try:
            connection = await self._dial()
        except OSError as error:
            raise aiomqtt.MqttError(str(error)) from None
        paho._create_socket = lambda: connection  # type: ignore[method-assign]
        # What is left cannot block. Done here, it cannot run on in aiomqtt's thread after a cancellation either.
        connect, self._client_connect = self._client_connect, lambda: None  # type: ignore[method-assign]
        try:
            try:
                connect()
            except OSError as error:
                raise aiomqtt.MqttError(str(error)) from None
            await super().__aenter__()
        except BaseException:
            paho._sock_close()
            connection.close()
            raise
        return self

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.add_writer(sock.fileno(), client.loop_write)  # aiomqtt defers this, until the socket may be closed

    async def _dial(self) -> Any:
        """Look-up, TCP and TLS, in a thread for which the program's exit does not wait."""
        loop = asyncio.get_running_loop()
        dialled: asyncio.Future[Any] = loop.create_future()

        def settle(outcome: Any) -> None:
            if not dialled.done():
                dialled.set_result(outcome)
            elif not isinstance(outcome, Exception):
                outcome.close()

        def dial() -> None:
            outcome: Any
            try:
                outcome = self._client._create_socket()
            except Exception as error:
                outcome = error
            with contextlib.suppress(RuntimeError):  # the loop has ended
                loop.call_soon_threadsafe(settle, outcome)

        threading.Thread(target=dial, name="mqtt dialler", daemon=True).start()
        if isinstance(outcome := await dialled, Exception):
            raise outcome
        return outcome
