"""A capture of any format, which is known by its first bytes and not by its name."""

import contextlib
import gzip
import re
import struct
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path

import zstandard
from laspy import LaspyException
from mcap.exceptions import McapError

from fcvd.capture.formats import bags, las, lvx2, mcap, pcap
from fcvd.capture.formats.file import CaptureFile
from fcvd.capture.formats.packets import PacketDecoder
from fcvd.capture.formats.readings import BagMessage, ImuReading, LidarDatagram, Remark, TimedPoints
from fcvd.capture.formats.ros import decode_message
from fcvd.daemon.services.recording.raw import CaptureRig
from fcvd.daemon.services.storage import CAPTURE, flight_folders
from fcvd.errors import InputError
from fcvd.text import naming, quoted

Reading = TimedPoints | ImuReading
_Item = Reading | LidarDatagram | BagMessage | CaptureRig | Remark

_READERS: dict[bytes, Callable[[CaptureFile], Iterator[_Item]]] = {
    **dict.fromkeys(pcap.PCAP_MAGICS, pcap.read_pcap),
    pcap.PCAPNG_MAGIC: pcap.read_pcapng,
    lvx2.LVX_MAGIC: lvx2.read_lvx2,
    bags.BAG_MAGIC: bags.read_bag,
    bags.SQLITE_MAGIC: bags.read_sqlite,
    mcap.MCAP_MAGIC: mcap.read_mcap,
    las.LAS_MAGIC: las.read_las,
}
_NEED_SEEKING = (bags.SQLITE_MAGIC, las.LAS_MAGIC)
_ARCHIVE_MAGICS = (b"PK\3\4", b"7z\xbc\xaf", b"\xfd7zXZ", b"BZh")
_BAG_PART = re.compile(r"[^.].*\.(db3|mcap)(\.zstd)?")
_DAMAGE = (
    *(ValueError, LookupError, TypeError, OverflowError, MemoryError, struct.error),
    *(RuntimeError, zlib.error, gzip.BadGzipFile, zstandard.ZstdError),  # lz4 raises the first
    *(McapError, LaspyException),
)
_MOST_REMARKS = 20


class Capture:
    """One file, or the parts of a ROS 2 bag."""

    def __init__(self, place: Path) -> None:
        with naming(place):
            self.files = _files(place)
            self._total_bytes = sum(file.stat().st_size for file in self.files)
        self.place = self.files[0] if len(self.files) == 1 else place
        self.rig: CaptureRig | None = None  # known once the first reading has come
        self.remarks: list[str] = []
        self._earlier_bytes = 0
        self._file: CaptureFile | None = None

    @property
    def share_read(self) -> float:
        done_bytes = self._earlier_bytes + (self._file.done_bytes if self._file else 0)
        return min(done_bytes / max(self._total_bytes, 1), 1.0)

    def remark(self, text: str) -> None:
        if text not in self.remarks and len(self.remarks) < _MOST_REMARKS:
            self.remarks.append(text)

    def readings(self) -> Generator[Reading, None, None]:
        """From the start, in the file's order, and as far as each file is sound."""
        for item in self._decoded():
            if isinstance(item, Remark):
                self.remark(item.text)
            elif isinstance(item, CaptureRig):
                self.rig = item
            elif isinstance(item, ImuReading) or len(item.times_ns):
                yield item

    def _decoded(self) -> Iterator[Reading | CaptureRig | Remark]:
        packets = PacketDecoder()
        for item in self._items():
            if isinstance(item, LidarDatagram):
                yield from packets.take(item)
            elif not isinstance(item, BagMessage):
                yield item
            else:
                try:
                    if reading := decode_message(item):
                        yield reading
                except _DAMAGE:
                    yield Remark(f"malformed messages on {quoted(item.topic)} are left out")
        yield from packets.rest()

    def _items(self) -> Iterator[_Item]:
        self._earlier_bytes = 0
        for path in self.files:
            name = path.name if len(self.files) > 1 else "it"
            with naming(path), contextlib.closing(CaptureFile(path)) as file:
                self._file = file
                try:
                    if file.head() or len(self.files) == 1:
                        yield from _reader(file)(file)
                except InputError:
                    raise
                except EOFError:
                    yield Remark(f"{name} is cut off")
                except (*_DAMAGE, OSError) as error:  # bz2 raises the last
                    cause = f"{type(error).__name__}: {error}"[:80]
                    yield Remark(f"{name} is damaged {self.share_read:.0%} of the way in ({cause})")
                finally:
                    self._file = None
                self._earlier_bytes += path.stat().st_size


def _reader(file: CaptureFile) -> Callable[[CaptureFile], Iterator[_Item]]:
    head = file.head()
    if not head:
        raise InputError("is empty")
    if head.startswith(_ARCHIVE_MAGICS) or (file.packed and head.startswith(_NEED_SEEKING)):
        raise InputError("is packed; unpack it first")
    for magic, reader in _READERS.items():
        if head.startswith(magic):
            return reader
    raise InputError(
        f"is not a lidar capture; need fcvd's {CAPTURE}, a pcap or LVX2 file of a MID360, "
        "a ROS bag, or a timed LAS or LAZ file"
    )


def _files(place: Path) -> list[Path]:
    if place.name == "metadata.yaml":
        place = place.parent
    if not place.is_dir():
        return [place]
    flights = flight_folders(place)
    for folder in (place, *reversed(flights)):
        if (folder / CAPTURE).is_file():
            return [folder / CAPTURE]
    parts = {file.name: file for file in place.iterdir() if _BAG_PART.fullmatch(file.name)}
    if not parts:
        raise InputError(
            f"holds no ROS 2 bag and no {CAPTURE}, which a flight leaves with recording.raw_lidar"
        )
    # A part that has been unpacked may lie beside its packed self.
    names = [name for name in parts if not (name.endswith(".zstd") and name[:-5] in parts)]
    return [parts[name] for name in sorted(names, key=_in_number_order)]


def _in_number_order(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)
