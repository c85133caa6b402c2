import contextlib
import itertools
import json
import os
import resource
import shutil
import threading

import numpy as np
import pytest
from click.testing import CliRunner
from mcap.reader import make_reader
from mcap_protobuf.decoder import DecoderFactory

from fcvd.cli.replay import command as replay
from fcvd.daemon.services.assembly import recorders
from fcvd.daemon.services.recording import raw, takes
from fcvd.daemon.services.recording.file import Recording, RecordingWriter
from fcvd.errors import InputError
from fcvd.report.build import write_report
from tests.daemon.flights.field import Field, StubLidar
from tests.daemon.services.bench import wait_for


@contextlib.contextmanager
def flying(folder, firmware="px4", **tables):
    with (
        pytest.MonkeyPatch.context() as patch,
        contextlib.closing(Field(firmware, folder, patch, **tables)) as field,
    ):
        patch.setattr(takes, "_FLUSH_S", 0.02)
        field.upload()
        field.start(recorders(field.settings))
        field.take_off()
        yield field
        field.until_landed()
        assert "finished" in field.codes


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """A flight with a fault, and a copy of its file as a kill in mid-scan would have left it."""
    folder = tmp_path_factory.mktemp("flown")
    mqtt = {"url": "mqtt://secret-user@127.0.0.1", "password_file": "secret-file"}
    with flying(folder, mqtt=mqtt) as field:
        field.until(lambda: field.position[0] > 5)
        field.lidar.silent = True
        field.wait(2)
        field.lidar.silent = False
        file = folder / "flights/0001/recording.mcap"
        size = None
        while size != (size := file.exists() and file.stat().st_size) or not size:
            threading.Event().wait(0.5)
        shutil.copy(file, folder / "killed.mcap")
    return file


def drawn(file):
    """What a reader that knows nothing of fcvd finds, by topic."""
    found = {}
    with file.open("rb") as stream:
        for schema, channel, message in make_reader(stream, validate_crcs=True).iter_messages():
            decode = (
                DecoderFactory().decoder_for(channel.message_encoding, schema)
                if channel.topic not in found
                else None
            )
            entry = found.setdefault(channel.topic, (schema.name, decode or json.loads, []))
            entry[2].append(entry[1](message.data))
    return {topic: (name, messages) for topic, (name, _, messages) in found.items()}


def rewritten(file, copy, change):
    source = Recording(file)
    writer = RecordingWriter(copy, source.settings)
    for number, entry in enumerate((e for e in source.entries() if e.topic == "/fcvd/step"), 1):
        writer.add(entry.topic, entry.time_ns, change(number, json.loads(entry.data)))
    writer.close()
    return copy


def test_a_recording_holds_pose_path_map_and_events_in_foxgloves_schemas(flown):
    topics = drawn(flown)
    assert {topic: name for topic, (name, _) in topics.items() if "fcvd" not in topic} == {
        "/map/lidar": "foxglove.PointCloud",
        "/pose": "foxglove.PoseInFrame",
        "/tf": "foxglove.FrameTransform",
        "/location": "foxglove.LocationFix",
        "/path/nominal": "foxglove.PosesInFrame",
        "/path/planned": "foxglove.PosesInFrame",
        "/map/obstacles": "foxglove.PointCloud",
        "/events": "foxglove.Log",
    }
    assert [pose.position.x for pose in topics["/path/nominal"][1][0].poses] == pytest.approx(
        [0, 4, 8, 12], abs=0.05
    )
    last = topics["/pose"][1][-1].pose
    assert (last.position.x, last.position.z) == pytest.approx((10, 0), abs=0.3)
    assert abs(last.orientation.z) == pytest.approx(0.5**0.5, abs=0.02)  # facing north
    assert {"ready", "lidar_silent", "finished"} <= {event.name for event in topics["/events"][1]}


def test_json_schemas_have_the_key_that_viewers_look_up(flown):
    with flown.open("rb") as stream:
        schemas = make_reader(stream).get_summary().schemas.values()
    plain = [json.loads(schema.data) for schema in schemas if schema.encoding == "jsonschema"]
    assert plain and all(schema == {"type": "object", "properties": {}} for schema in plain)


def test_a_recording_holds_nothing_of_the_broker(flown):
    data = flown.read_bytes() + b"".join(entry.data for entry in Recording(flown).entries())
    assert b"max_speed_mps" in data and b"secret" not in data


def test_a_killed_recording_is_still_whole_mcap(flown):
    killed = flown.parents[2] / "killed.mcap"
    assert 4 < drawn(killed)["/pose"][1][-1].pose.position.x < 8
    assert "no difference" in CliRunner().invoke(replay, [str(killed)]).output


def test_a_flight_replays_with_no_difference(flown):
    result = CliRunner().invoke(replay, [str(flown.parents[2])])
    steps = len(drawn(flown)["/fcvd/step"][1])
    assert steps > 600
    assert (result.exit_code, result.output) == (0, f"{flown}: no difference in {steps} steps.\n")


def test_replay_shows_the_first_difference(flown, tmp_path):
    def change(number, step):
        if number in (400, 450):
            step["outputs"]["setpoint"]["position_enu_m"][1] = 7.5
        return step

    result = CliRunner().invoke(replay, [str(rewritten(flown, tmp_path / "a.mcap", change))])
    assert result.exit_code == 1
    assert "step 400, 13.30 s in" in result.output
    assert "outputs.setpoint.position_enu_m[1]\n  recorded  7.5" in result.output


@pytest.mark.parametrize("seed", range(8))
def test_a_cut_or_damaged_recording_is_read_as_far_as_it_is_sound(flown, tmp_path, seed):
    data, rng = bytearray(flown.read_bytes()), np.random.default_rng(seed)
    at = int(len(data) * rng.uniform(0.3, 0.8))
    data[at:] = b"" if seed % 2 else rng.bytes(len(data) - at)
    (tmp_path / "cut.mcap").write_bytes(data)
    cut = Recording(tmp_path / "cut.mcap")
    entries = list(cut.entries())
    assert entries and cut.damaged
    assert entries == list(Recording(flown).entries())[: len(entries)]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "not an MCAP"),
        (lambda data: b"t,x,y,z\n" + data, "not an MCAP"),
        (lambda data: data[:40], "cut off"),
        (lambda data: data.replace(b"format\1\0\0\0001", b"format\1\0\0\0002"), "has format '2'"),
    ],
)
def test_what_is_no_recording_is_refused(flown, tmp_path, spoil, cause):
    (tmp_path / "a.mcap").write_bytes(spoil(flown.read_bytes()))
    with pytest.raises(InputError, match=cause):
        write_report(tmp_path / "a.mcap")


def test_a_malformed_step_is_blamed_on_the_file(flown, tmp_path):
    file = rewritten(flown, tmp_path / "a.mcap", lambda n, step: step if n < 9 else {"inputs": 3})
    assert "malformed" in str(CliRunner().invoke(replay, [str(file)]).exception)
    with pytest.raises(InputError, match="malformed"):
        write_report(file)


def test_each_flight_has_its_own_file_and_replays_alone(tmp_path):
    with flying(tmp_path, "ardupilot") as field:
        field.until_landed()
        field.take_off()
    for number in ("0001", "0002"):
        assert (
            "no difference" in CliRunner().invoke(replay, [f"{tmp_path}/flights/{number}"]).output
        )


def test_making_room_deletes_the_oldest_recordings_and_never_a_photo(tmp_path):
    for number in ("0007", "0008", "9999"):
        (tmp_path / "flights" / number).mkdir(parents=True)
        (tmp_path / "flights" / number / "recording.mcap").write_bytes(bytes(2_000_000))
    (tmp_path / "flights/0007/photos").mkdir()
    (tmp_path / "flights/0007/photos/a.jpg").write_bytes(bytes(9_000_000))
    with flying(tmp_path, recording={"max_gb": 0.00401}):
        pass
    files = (file for file in (tmp_path / "flights").rglob("*") if file.is_file())
    assert {str(file.relative_to(tmp_path / "flights")) for file in files} == {
        "0007/photos/a.jpg",
        "9999/recording.mcap",
        "10000/recording.mcap",
    }


@pytest.fixture
def numbered_datagrams(monkeypatch):
    """Two a tick, which do not compress."""
    numbers = itertools.count()

    def take(_):
        return [next(numbers).to_bytes(4, "big") + os.urandom(size) for size in (56, 1376)]

    monkeypatch.setattr(StubLidar, "take_datagrams", take)


def captured_numbers(file):
    with file.open("rb") as stream:
        messages = [message for *_, message in make_reader(stream).iter_messages()]
    return [int.from_bytes(data[:4], "big") for each in messages for data in raw.split(each.data)]


def test_a_capture_has_every_datagram_and_makes_room_from_older_captures_first(
    tmp_path, numbered_datagrams
):
    for name, size in {"0001/recording": 10**6, "0002/capture": 9 * 10**6}.items():
        (tmp_path / "flights" / name).parent.mkdir(parents=True)
        (tmp_path / "flights" / f"{name}.mcap").write_bytes(bytes(size))
    with flying(tmp_path, recording={"raw_lidar": True, "max_gb": 0.0101}) as field:
        pass
    files = {str(file.relative_to(tmp_path / "flights")) for file in tmp_path.rglob("*.mcap")}
    assert files == {"0001/recording.mcap", "0003/recording.mcap", "0003/capture.mcap"}
    numbers = captured_numbers(tmp_path / "flights/0003/capture.mcap")
    assert numbers == list(range(numbers[0], numbers[-1] + 1))
    steps = sum(e.topic == "/fcvd/step" for e in Recording(tmp_path).entries())
    assert len(numbers) / 2 > steps + 15  # from before arming
    assert "recording_stopped" not in field.codes


@pytest.mark.parametrize("reason", ["disk full", "over recording.max_gb"])
def test_a_capture_stops_and_the_recording_goes_on(
    tmp_path, monkeypatch, numbered_datagrams, reason
):
    with flying(tmp_path, recording={"raw_lidar": True, "max_gb": 0.003}) as field:
        wait_for((tmp_path / "flights/0001/capture.mcap").exists)
        if reason == "disk full":
            monkeypatch.setattr(takes, "free_bytes", lambda _: 900_000_000)
        else:
            monkeypatch.setattr(takes.CaptureTake, "share", 0.05)
        wait_for(lambda: field.wait(0.5) or "recording_stopped" in field.codes)
    assert field.text_of("recording_stopped") == f"Raw lidar stopped: {reason}"
    assert field.codes.count("recording_stopped") == 1
    assert "finished" in {event.name for event in drawn(Recording(tmp_path).file)["/events"][1]}


@contextlib.contextmanager
def files_limited_to(size):
    """The kernel then fails a write part-way, as it does on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_write_that_fails_half_way_leaves_a_whole_file(flown, tmp_path):
    writer = RecordingWriter(tmp_path / "a.mcap", Recording(flown).settings)
    writer.add("/a", 1, {"kept": True})
    writer.flush()
    writer.add("/a", 2, {"lost": os.urandom(50_000).hex()})
    with files_limited_to(20_000):
        with pytest.raises(OSError):
            writer.flush()
        writer.abandon()
    assert drawn(tmp_path / "a.mcap") == {"/a": ("a", [{"kept": True}])}


@pytest.mark.parametrize("reason", ["disk full", "over recording.max_gb", "disk too slow"])
def test_recording_stops_but_the_flight_does_not(tmp_path, monkeypatch, reason):
    hung = threading.Event()
    tables = {"recording": {"max_gb": 1e-6}} if "max_gb" in reason else {}
    with flying(tmp_path, **tables) as field:
        if reason == "disk full":
            monkeypatch.setattr(takes, "free_bytes", lambda _: 50_000_000)
        elif reason == "disk too slow":
            monkeypatch.setattr(os, "fdatasync", lambda _: hung.wait())
            monkeypatch.setattr(takes.RecordingTake, "most_queued", 200)
        wait_for(lambda: field.wait(0.5) or "recording_stopped" in field.codes)
        hung.set()
    assert field.text_of("recording_stopped") == f"Recording stopped: {reason}"
    assert field.codes.count("recording_stopped") == 1


def test_storage_that_cannot_be_made_is_reported(tmp_path):
    (tmp_path / "flights").touch()
    with flying(tmp_path) as field:
        wait_for(lambda: field.wait(0.1) or "recording_stopped" in field.codes)
