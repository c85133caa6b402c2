"""MCAP files: ROS bags, and fcvd's own captures."""

from collections.abc import Iterator
from typing import IO, cast

from mcap.records import Channel, Footer, Message, Metadata, Schema
from mcap.stream_reader import StreamReader

from fcvd.capture.formats.file import LONGEST_RECORD_BYTES, CaptureFile
from fcvd.capture.formats.readings import BagMessage, LidarDatagram, Remark
from fcvd.daemon.services.recording.raw import FORMAT, METADATA, TOPIC, CaptureRig, split
from fcvd.daemon.services.storage import CAPTURE
from fcvd.errors import InputError
from fcvd.text import quoted

MCAP_MAGIC = b"\x89MCAP0\r\n"


def read_mcap(file: CaptureFile) -> Iterator[BagMessage | LidarDatagram | CaptureRig | Remark]:
    stream = cast(IO[bytes], file)
    reader = StreamReader(stream, validate_crcs=True, record_size_limit=LONGEST_RECORD_BYTES)
    kinds: dict[int, str] = {}
    channels: dict[int, Channel] = {}
    rig = None
    for record in reader.records:
        if isinstance(record, Message):
            channel = channels[record.channel_id]
            if rig and channel.topic == TOPIC:
                yield from (LidarDatagram(rig.address, data) for data in split(record.data))
            elif channel.message_encoding in ("cdr", "ros1"):
                ros1 = channel.message_encoding == "ros1"
                yield BagMessage(channel.topic, kinds.get(channel.schema_id, ""), record.data, ros1)
        elif isinstance(record, Schema):
            kinds[record.id] = record.name
        elif isinstance(record, Channel):
            channels[record.id] = record
        elif isinstance(record, Metadata) and record.name == METADATA:
            yield (rig := _rig(record.metadata))
        elif isinstance(record, Metadata) and record.name == "fcvd":
            raise InputError(
                "is a flight's recording, which holds no raw lidar; "
                f"with recording.raw_lidar, a flight leaves a {CAPTURE} beside it"
            )
        elif isinstance(record, Footer) and rig and not record.summary_start:
            yield Remark("it is cut off: fcvd was stopped in flight, or ran out of room")


def _rig(metadata: dict[str, str]) -> CaptureRig:
    if (found := metadata.get("format")) != str(FORMAT):
        raise InputError(f"has format {quoted(found)}; this fcvd reads format {FORMAT}")
    return CaptureRig.model_validate_json(metadata["rig"])
