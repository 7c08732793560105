"""One simulator in a process of its own, for one run."""

import asyncio
import os
import socket
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

import mosaik_api_v3
from mosaik_api_v3.connection import Channel, EndOfRequests

from dsr_agent.cosim.channels import guard, parse_address
from dsr_agent.cosim.classes import class_of
from dsr_agent.errors import DsrError


def call_mosaik(name: str, address: str) -> None:
    """For a world that starts the simulator by `cmd`."""
    simulator = resolve_name(class_of(name))()
    try:
        connection = socket.create_connection(parse_address(address))
    except OSError as error:
        raise DsrError(f"No mosaik world answers at {address}: {error.strerror}.") from None
    asyncio.run(_serve(simulator, connection))


def await_mosaik(name: str, address: str, announce: Callable[[str, int], None]) -> None:
    """For a world that starts the simulator by `connect`. `announce` gets the host and port that it listens on."""
    path, (host, port) = class_of(name), parse_address(address)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        server = socket.create_server((host, port), family=family)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise DsrError(f"Cannot listen on {host}:{port}: {reason}. Choose another address.") from None
    with server:
        announce(*server.getsockname()[:2])
        simulator = resolve_name(path)()
        connection = _first_caller(server)
    asyncio.run(_serve(simulator, connection))


def _first_caller(server: socket.socket) -> socket.socket:
    """A probe of the port, such as a health check, says nothing or speaks another protocol."""
    while True:
        connection = server.accept()[0]
        connection.settimeout(5)
        try:
            # mosaik's first message is short, so the four bytes of its length start with a zero.
            if connection.recv(1, socket.MSG_PEEK) == b"\0":
                return connection
        except OSError:
            pass
        connection.close()


async def _serve(simulator: Any, connection: socket.socket) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    channel: Any = Channel(*await asyncio.open_connection(sock=connection))
    guard(channel, "mosaik")
    try:
        await mosaik_api_v3.run_simulator(channel, simulator, api_compliant=True)
    except (EndOfRequests, ConnectionError):
        raise DsrError("mosaik went away before the run ended.") from None
    finally:
        await channel.close()
