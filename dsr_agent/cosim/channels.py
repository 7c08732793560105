"""The TCP connection between mosaik and a simulator, made to fail cleanly when the other end goes away.

mosaik's own channel waits for ever for a peer that died between two calls, or whose connection was reset.
"""

import asyncio
import socket
from contextlib import suppress
from typing import Any

from mosaik_api_v3.connection import EndOfRequests, RemoteException

from dsr_agent.errors import DsrError, InputError

LOOPBACK = "127.0.0.1"
_CLOSING_S = 2
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}
"""A machine that vanishes sends no farewell. These find that out in a minute."""


def parse_address(text: str) -> tuple[str, int]:
    """`HOST:PORT`, or a port on loopback."""
    host, _, port = text.strip().rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 2**16):
        raise InputError(f"{text!r} is not an address. Write PORT or HOST:PORT, such as {LOOPBACK}:5601.")
    return host.strip("[]") or LOOPBACK, int(port)


class _Answers(dict[int, asyncio.Future[Any]]):
    """A late answer to a cancelled call would end the channel, and the next call still needs it."""

    def pop(self, number: int, *_: Any) -> Any:
        if (answer := super().pop(number)).cancelled():
            (answer := asyncio.Future()).add_done_callback(_retrieve)
        return answer


def guard(channel: Any, peer: str) -> None:
    """From now on a call that fails, or that can get no answer, raises a `DsrError` that names the peer."""
    if "send" in vars(channel):
        return
    send, close = channel.send, channel.close
    receiver = channel._receiver_task
    awaited = channel._outgoing_request_futures = _Answers(channel._outgoing_request_futures)

    def on_end(_: object) -> None:
        _retrieve(receiver)
        channel._incoming_requests.put_nowait(EndOfRequests())
        for answer in awaited.values():
            if not answer.done():
                answer.set_exception(ConnectionError())

    async def guarded_send(request: Any) -> Any:
        try:
            if receiver.done():
                raise ConnectionError
            return await send(request)
        except (OSError, asyncio.IncompleteReadError):
            if request[0] == "stop":
                return None
            raise DsrError(f"The connection to {peer} was lost. See its own output for why it ended.") from None
        except RemoteException as error:
            if error.remote_type == InputError.__name__:
                raise InputError(error.remote_msg) from None
            raise DsrError(f"{error.remote_type} in {peer}: {error.remote_msg}") from error

    async def guarded_close() -> None:
        with suppress(OSError):
            await asyncio.wait_for(close(), _CLOSING_S)
        receiver.cancel()

    receiver.add_done_callback(on_end)
    channel.send, channel.close = guarded_send, guarded_close
    with suppress(OSError):  # the peer is gone already
        _keep_alive(channel._writer.get_extra_info("socket"))


def _retrieve(future: asyncio.Future[Any]) -> None:
    """Or asyncio would print its exception."""
    if not future.cancelled():
        future.exception()


def _keep_alive(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEPALIVE.items():
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
