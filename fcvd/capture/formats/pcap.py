"""UDP datagrams from pcap and pcapng files, as tcpdump and Wireshark write them."""

import socket
import struct
from collections.abc import Iterator

from fcvd.capture.formats.file import CaptureFile
from fcvd.capture.formats.readings import LidarDatagram, Remark

_BIG_ENDIAN = (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d")  # micro- and nanosecond times
PCAP_MAGICS = (*_BIG_ENDIAN, *(magic[::-1] for magic in _BIG_ENDIAN))
PCAPNG_MAGIC = b"\n\r\r\n"

_LONGEST_FRAME_BYTES = 1 << 18
_INTERFACE, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 3, 6
# By link type: where the EtherType is, if there is one, and where the payload starts.
_LINKS: dict[int, tuple[int | None, int]] = {
    0: (None, 4),  # BSD loopback
    1: (12, 14),  # Ethernet
    101: (None, 0),  # raw IP
    108: (None, 4),  # OpenBSD loopback
    113: (14, 16),  # Linux cooked capture: tcpdump -i any
    228: (None, 0),  # raw IPv4
    276: (0, 20),  # Linux cooked capture, version 2
}
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IPV4 = b"\x08\x00"
_IP = struct.Struct(">BxHHHxB2x4s")  # version and size, length, id, fragment, protocol, sender
_UDP, _UDP_HEADER_BYTES = 17, 8
_MORE_FRAGMENTS, _FRAGMENT_OFFSET = 0x2000, 0x1FFF
_MOST_UNFINISHED = 64


def read_pcap(file: CaptureFile) -> Iterator[LidarDatagram | Remark]:
    return _datagrams(_pcap_frames(file))


def read_pcapng(file: CaptureFile) -> Iterator[LidarDatagram | Remark]:
    return _datagrams(_pcapng_frames(file))


def _pcap_frames(file: CaptureFile) -> Iterator[tuple[int, bytes]]:
    order = ">" if file.read(4) in _BIG_ENDIAN else "<"
    link = struct.unpack(f"{order}16xI", file.read(20))[0] & 0xFFFF  # the rest tells of checksums
    record = struct.Struct(f"{order}8xI4x")
    while file.more():
        (length,) = record.unpack(file.read(record.size))
        if not 0 < length <= _LONGEST_FRAME_BYTES:
            raise ValueError(f"a packet claims {length:,} bytes")
        yield link, file.read(length)


def _pcapng_frames(file: CaptureFile) -> Iterator[tuple[int, bytes]]:
    order = "<"
    links: list[int] = []
    while file.more():
        head = file.read(12)
        if head.startswith(PCAPNG_MAGIC):  # each section has its own byte order and interfaces
            order, links = "<" if head[8] == 0x4D else ">", []
        kind, length = struct.unpack_from(f"{order}II", head)
        block = head + file.read(length - len(head))
        if block[-4:] != head[4:8]:
            raise ValueError("a block's two lengths differ")
        if kind == _INTERFACE:
            links += struct.unpack_from(f"{order}H", block, 8)
        elif kind == _ENHANCED_PACKET:
            interface, held = struct.unpack_from(f"{order}I8xI", block, 8)
            yield links[interface], block[28 : 28 + held]
        elif kind == _SIMPLE_PACKET:
            yield links[0], block[12:-4]


def _datagrams(frames: Iterator[tuple[int, bytes]]) -> Iterator[LidarDatagram | Remark]:
    fragments = _Fragments()
    for link, frame in frames:
        if link not in _LINKS:
            yield Remark(f"packets of link type {link} are not read; capture on Ethernet")
            continue
        packet = _ip_packet(frame, *_LINKS[link])
        if len(packet) < _IP.size:
            continue
        first, length, number, fragment, protocol, sender = _IP.unpack_from(packet)
        if first >> 4 != 4 or protocol != _UDP:
            continue
        if len(packet) < length:
            yield Remark("packets were captured only in part; give tcpdump -s 0")
            continue
        udp = packet[4 * (first & 15) : length]
        if fragment & (_MORE_FRAGMENTS | _FRAGMENT_OFFSET):
            udp = fragments.join((sender, number), fragment, udp)
        if udp:
            yield LidarDatagram(socket.inet_ntoa(sender), udp[_UDP_HEADER_BYTES:])


def _ip_packet(frame: bytes, type_at: int | None, start: int) -> bytes:
    if type_at is None:
        return frame[start:]
    while (kind := frame[type_at : type_at + 2]) in _VLAN_TYPES:
        type_at, start = start + 2, start + 4
    return frame[start:] if kind == _IPV4 else b""


class _Fragments:
    """A point packet fits an Ethernet frame, but not every tunnel's."""

    def __init__(self) -> None:
        self._unfinished: dict[object, dict[int, tuple[bytes, bool]]] = {}

    def join(self, key: object, fragment: int, data: bytes) -> bytes:
        """The whole datagram, once all of it has come."""
        parts = self._unfinished.setdefault(key, {})
        parts[8 * (fragment & _FRAGMENT_OFFSET)] = data, bool(fragment & _MORE_FRAGMENTS)
        whole, more = b"", True
        while more and len(whole) in parts and parts[len(whole)][0]:
            data, more = parts[len(whole)]
            whole += data
        if not more:
            del self._unfinished[key]
        elif len(self._unfinished) > _MOST_UNFINISHED:
            del self._unfinished[next(iter(self._unfinished))]
        return b"" if more else whole
