"""fcvd's own capture: the lidar's point and IMU datagrams, untouched, in an MCAP file."""

import struct
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from fcvd.config.settings import Settings
from fcvd.daemon.services.recording.file import FlushedWriter

FORMAT = 1
METADATA, TOPIC = "fcvd-capture", "/mid360/datagrams"

_LENGTH = struct.Struct("<H")


class CaptureRig(BaseModel):
    """The settings that say how the lidar was carried."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    address: str
    mount_deg: tuple[float, float, float]
    offset_m: tuple[float, float, float]
    radius_m: float


class CaptureWriter(FlushedWriter):
    def __init__(self, file: Path, settings: Settings) -> None:
        rig = CaptureRig(**dict(settings.lidar), radius_m=settings.vehicle.radius_m)
        super().__init__(file, METADATA, {"format": str(FORMAT), "rig": rig.model_dump_json()})
        self._channel = self._writer.register_channel(TOPIC, "mid360", 0)

    def add(self, time_ns: int, datagrams: list[bytes]) -> None:
        data = b"".join(_LENGTH.pack(len(datagram)) + datagram for datagram in datagrams)
        self._writer.add_message(self._channel, time_ns, data, time_ns)


def split(message: bytes) -> Iterator[bytes]:
    """The datagrams of one message."""
    end = 0
    while end < len(message):
        start = end + _LENGTH.size
        end = start + _LENGTH.unpack_from(message, end)[0]
        yield message[start:end]
