"""Polled UDP, behind an interface that a simulator can stand in for."""

import contextlib
import socket
from typing import Protocol

from fcvd_drivers.batches import BATCH, Receiver

Address = tuple[str, int]
_MOST_PER_POLL = 4096  # a flood must not hold up the caller


class Port(Protocol):
    def send(self, data: bytes, to: Address) -> None:
        """Send one datagram, or lose it. Never waits."""

    def receive(self) -> list[tuple[bytes, Address]]:
        """The datagrams that have arrived, with their senders. Never waits."""

    def close(self) -> None: ...


class Network(Protocol):
    def bind(self, address: Address, buffer_bytes: int = 0) -> Port:
        """Open a port; number 0 takes any. Raises OSError if the address is absent or taken."""


class UdpPort:
    def __init__(self, address: Address, buffer_bytes: int) -> None:
        self._receiver = Receiver()
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.setblocking(False)
            if buffer_bytes:
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer_bytes)
            self._socket.bind(address)
        except OSError:
            self._socket.close()
            raise

    def send(self, data: bytes, to: Address) -> None:
        with contextlib.suppress(OSError):  # a dead link shows as silence
            self._socket.sendto(data, to)

    def receive(self) -> list[tuple[bytes, Address]]:
        datagrams: list[tuple[bytes, Address]] = []
        while len(datagrams) < _MOST_PER_POLL:
            datagrams += (batch := self._receiver.receive(self._socket))
            if len(batch) < BATCH:
                break
        return datagrams

    def close(self) -> None:
        self._socket.close()


class UdpNetwork:
    def bind(self, address: Address, buffer_bytes: int = 0) -> Port:
        return UdpPort(address, buffer_bytes)
