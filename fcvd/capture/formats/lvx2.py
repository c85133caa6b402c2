"""LVX2, which Livox Viewer 2 records: the lidar's point packets under other headers."""

import socket
import struct
from collections.abc import Iterator

from fcvd.capture.formats.file import CaptureFile
from fcvd.capture.formats.readings import LidarDatagram
from fcvd.errors import InputError
from fcvd_drivers.mid360.packets import SHOTS

LVX_MAGIC = b"livox_tech"

_HEADER = struct.Struct("<16xB3x4x4xB")  # the major version, and how many devices
_DEVICE_BYTES = 63
_FRAME = struct.Struct("<qq8x")  # where it starts, and where the next does
# The lidar's address, sync type, time, counter, data type, and the points' bytes.
_PACKAGE = struct.Struct("<x4sxBQHBI5x")
_AS_SENT = struct.Struct("<xH2xHHxBB16xQ")
_LONGEST_POINTS_BYTES = 1500


def read_lvx2(file: CaptureFile) -> Iterator[LidarDatagram]:
    version, devices = _HEADER.unpack(file.read(_HEADER.size))
    if version != 2:
        raise InputError(f"is LVX version {version}, from an older Livox lidar; fcvd reads LVX2")
    file.read(devices * _DEVICE_BYTES)
    while file.more():
        start, end = _FRAME.unpack(file.read(_FRAME.size))
        if start != file.at - _FRAME.size:
            raise ValueError("a frame is not where it says")
        while file.at < end or (not end and file.more()):
            address, sync, time_ns, counter, kind, size = _PACKAGE.unpack(file.read(_PACKAGE.size))
            if not 0 < size <= _LONGEST_POINTS_BYTES:
                raise ValueError(f"a package claims {size:,} bytes")
            header = _AS_SENT.pack(_AS_SENT.size + size, SHOTS, counter, kind, sync, time_ns)
            yield LidarDatagram(socket.inet_ntoa(address), header + file.read(size))
