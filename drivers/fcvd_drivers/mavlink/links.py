"""Serial, UDP and TCP. A link opens when it can, and opens again after an error."""

import errno
import os
import select
import socket
from abc import ABC, abstractmethod
from typing import NamedTuple

from fcvd_drivers.network import Address, Network, Port

_RETRY_S = 1.0
_DEAD_S = 5.0  # a stream that is silent for this long is opened again
_MOST_BYTES = 65536
_FORMS = "serial://DEVICE:BAUD, udpin://HOST:PORT, udpout://HOST:PORT or tcp://HOST:PORT"


class Url(NamedTuple):
    scheme: str
    place: str  # a host or a device
    number: int  # a port or a baud rate


def parse_url(url: str) -> Url:
    scheme, _, rest = url.strip().partition("://")
    place, _, number = rest.rpartition(":")
    scheme = scheme.lower()
    known = scheme in ("serial", "udpin", "udpout", "tcp")
    if not (known and place and place.isprintable() and number.isdecimal() and len(number) < 9):
        raise ValueError(f"need {_FORMS}")
    if not 0 < int(number) <= (12_000_000 if scheme == "serial" else 65535):
        raise ValueError(f"{number} is out of range")
    return Url(scheme, place, int(number))


def open_link(url: str, network: Network) -> "Link":
    parsed = parse_url(url)
    if parsed.scheme == "serial":
        return _Serial(parsed)
    return _Tcp(parsed) if parsed.scheme == "tcp" else _Udp(parsed, network)


class Link(ABC):
    is_stream = True

    def __init__(self, url: Url) -> None:
        self.problem: str | None = None  # why it is not open
        self.peer: Address | None = None  # where datagrams go
        self.peer_is_fixed = False
        self._url = url
        self._is_open = False
        self._retry_s = -_RETRY_S
        self._heard_s = 0.0

    def receive(self, now_s: float) -> list[tuple[bytes, Address | None]]:
        try:
            if not self._is_open:
                if now_s < self._retry_s:
                    return []
                self._open()
                self._is_open, self._heard_s = True, now_s
                self.problem = self.problem if self.is_stream else None
            pieces = self._read()
            if pieces:
                self._heard_s, self.problem = now_s, None
            elif self.is_stream and now_s - self._heard_s > _DEAD_S:
                raise OSError("nothing arrives")
            return pieces
        except (OSError, ValueError) as error:
            number = getattr(error, "errno", None) or 0
            reason = os.strerror(number) if number > 0 else str(error)
            self.problem = f"{self._url.place}:{self._url.number}: {reason}"
            self._retry_s = now_s + _RETRY_S
            self.close()
            return []

    @abstractmethod
    def send(self, frame: bytes) -> None:
        """Send a frame or lose it. A late setpoint is worse than none, so nothing is queued."""

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._close()

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _read(self) -> list[tuple[bytes, Address | None]]: ...

    @abstractmethod
    def _close(self) -> None: ...


class _Udp(Link):
    is_stream = False
    _port: Port

    def __init__(self, url: Url, network: Network) -> None:
        super().__init__(url)
        self.peer_is_fixed = url.scheme == "udpout"
        self._network = network

    def send(self, frame: bytes) -> None:
        if self._is_open and self.peer:
            self._port.send(frame, self.peer)

    def _open(self) -> None:
        address = (socket.gethostbyname(self._url.place), self._url.number)
        if self.peer_is_fixed:
            self.peer = address
            address = ("127.0.0.1" if address[0].startswith("127.") else "0.0.0.0", 0)
        self._port = self._network.bind(address)

    def _read(self) -> list[tuple[bytes, Address | None]]:
        return list(self._port.receive())

    def _close(self) -> None:
        self._port.close()


class _Stream(Link):
    _descriptor: int

    def send(self, frame: bytes) -> None:
        if self._is_open:
            try:
                os.write(self._descriptor, frame)
            except (BlockingIOError, BrokenPipeError):
                pass  # full, or not yet connected
            except OSError as error:
                self.problem = f"{self._url.place}:{self._url.number}: {error.strerror}"

    def _read(self) -> list[tuple[bytes, Address | None]]:
        poller = select.poll()
        poller.register(self._descriptor, select.POLLIN)
        if not poller.poll(0):
            return []
        data = os.read(self._descriptor, _MOST_BYTES)
        if not data:
            raise OSError(self.problem.rpartition(": ")[2] if self.problem else "closed")
        return [(data, None)]


class _Tcp(_Stream):
    def _open(self) -> None:
        address = (socket.gethostbyname(self._url.place), self._url.number)
        self._socket = socket.socket()
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        result = self._socket.connect_ex(address)
        if result not in (0, errno.EINPROGRESS):
            self._socket.close()
            raise OSError(result, os.strerror(result))
        self._descriptor = self._socket.fileno()

    def _close(self) -> None:
        self._socket.close()


class _Serial(_Stream):
    def _open(self) -> None:
        import serial

        self._serial = serial.Serial(self._url.place, self._url.number, timeout=0, exclusive=True)
        self._descriptor = self._serial.fileno()

    def _close(self) -> None:
        import termios

        try:  # closing waits for unsent bytes, which a stuck port never sends
            self._serial.reset_output_buffer()
        except termios.error:
            pass  # the device is gone
        finally:
            self._serial.close()
