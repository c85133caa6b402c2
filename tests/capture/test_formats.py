"""Every format gives back the run that was written, or as much of it as the file holds."""

import gzip
import sqlite3
import tracemalloc
from dataclasses import replace

import laspy
import numpy as np
import pytest
from mcap.writer import Writer

from fcvd.capture.formats.read import Capture
from fcvd.capture.formats.readings import BagMessage
from fcvd.capture.formats.ros import decode_message
from fcvd.capture.sources import choose_sources
from fcvd.capture.sweeps import captured_sweeps
from fcvd.config.settings import Settings
from fcvd.daemon.services.recording import raw
from fcvd.daemon.services.recording.file import RecordingWriter
from fcvd.errors import InputError
from tests.capture.writers import (
    LINKS,
    PER_CLOUD,
    Ros,
    ip_packets,
    random_run,
    write_frames,
    write_las,
    write_lvx2,
    write_pcap,
)

RUN, OTHER = random_run(1), random_run(2, start_ns=2_700_685_523_580)
G = 9.80665


def read(place, lidar=None, imu=None):
    capture = Capture(place)
    return list(captured_sweeps(capture, choose_sources(capture, lidar, imu))), capture.remarks


def joined(sweeps, name):
    return np.concatenate([getattr(sweep, name) for sweep in sweeps])


def assert_starts_like(sweeps, run, imu=True, tags=True):
    """Gives the share of the run that they hold."""
    points_m, times_s = joined(sweeps, "points_m"), joined(sweeps, "times_s")
    count, samples = len(points_m), joined(sweeps, "imu")
    assert np.abs(points_m - run.points_m[:count]).max() < 1e-5
    assert np.abs(times_s - times_s[0] - (run.times_ns[:count] - run.start_ns) / 1e9).max() < 1e-6
    assert abs(sweeps[-1].stamp_ns - run.times_ns[count - 1]) < 1000
    assert not tags or (joined(sweeps, "tags") == run.tags[:count]).all()
    assert all(0.099 < np.ptp(sweep.times_s) < 0.101 for sweep in sweeps[:-1])
    if imu:
        assert all(len(sweep.imu) in (19, 20, 21) for sweep in sweeps[:-1])
        assert np.allclose(samples[:, 1:], run.imu[: len(samples)] * (1, 1, 1, G, G, G))
        wanted_s = (run.imu_ns[: len(samples)] - run.start_ns) / 1e9
        assert np.abs(samples[:, 0] - times_s[0] - wanted_s).max() < 1e-6
    else:
        assert not len(samples)
    return count / len(run.points_m)


def write_own(file, run, close=True):
    writer, datagrams = raw.CaptureWriter(file, Settings()), run.datagrams()
    for at in range(0, len(datagrams), 76):
        writer.add(at, datagrams[at : at + 76])
        writer.flush()
    writer.close() if close else writer.abandon()
    return file


def gzipped(file):
    file.write_bytes(gzip.compress(file.read_bytes(), 1))
    return file


def bag(version, *options, run=RUN, **how):
    return lambda place: Ros(version).write(place, Ros(version).messages(run, **how), *options)


def plain_mcap(file):
    """As ROS 1 bags are converted, and with the small chunks of ROS 2's own recorder."""
    with file.open("wb") as stream:
        writer, links = Writer(stream, chunk_size=300_000), {}
        writer.start("ros1")
        for topic, ns, message in sorted(Ros(1).messages(RUN), key=lambda each: each[1]):
            if topic not in links:
                kind = writer.register_schema(message.__msgtype__.replace("/msg", ""), "", b"")
                links[topic] = writer.register_channel(topic, "ros1", kind)
            writer.add_message(links[topic], int(ns), Ros(1).serialised(message), int(ns))
        writer.finish()
    return file


WRITERS = {
    "own": lambda file: write_own(file, RUN),
    "pcap": lambda file: write_pcap(file, RUN),
    "pcapng": lambda file: write_pcap(file, RUN, ng=True),
    "pcap.gz": lambda file: gzipped(write_pcap(file, RUN)),
    "lvx2": lambda file: write_lvx2(file, RUN),
    "las": lambda file: write_las(file, RUN),
    "laz": lambda file: write_las(file, RUN),
    "bag": bag(1),
    "lz4.bag": bag(1, None, "LZ4"),
    "mcap": plain_mcap,
    "sqlite": bag(2),
}


@pytest.fixture(scope="module", params=WRITERS)
def written(request, tmp_path_factory):
    """The file, and what it has room for."""
    place = WRITERS[request.param](tmp_path_factory.mktemp("written") / f"a.{request.param}")
    file = next(place.glob("*.db3")) if place.is_dir() else place
    holds = {"imu": request.param[0] != "l" or "bag" in request.param}
    holds["tags"] = request.param not in ("las", "laz")
    return file.rename(file.with_name("run #1? 100%")), holds


def test_a_whole_file_gives_the_run_with_no_remark(written):
    sweeps, remarks = read(written[0])
    assert (assert_starts_like(sweeps, RUN, **written[1]), remarks) == (1, [])


def test_a_file_that_is_cut_off_gives_what_it_holds_and_says_so(written, tmp_path):
    data = written[0].read_bytes()
    (tmp_path / "cut").write_bytes(data[: len(data) * 7 // 10])
    sweeps, remarks = read(tmp_path / "cut")
    assert 0.5 <= assert_starts_like(sweeps, RUN, **written[1]) <= 0.7
    assert remarks == ["it is cut off"]


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_file_is_read_or_refused_and_nothing_else(written, tmp_path, seed):
    rng, data = np.random.default_rng(seed), bytearray(written[0].read_bytes()[:600_000])
    for at in (len(data) ** rng.uniform(0.25, 1, 8)).astype(int):
        data[at : at + 4] = rng.choice([b"\xff" * 4, b"\x7f" * 4, rng.bytes(4)])
    (tmp_path / "damaged").write_bytes(data)
    try:
        sweeps, remarks = read(tmp_path / "damaged")
    except InputError as error:
        assert str(error).startswith(f"{tmp_path / 'damaged'}: ")
    else:
        assert remarks and (not sweeps or (np.diff(joined(sweeps, "times_s")) >= 0).all())


SHORT = random_run(3, clouds=1)


@pytest.mark.parametrize(
    "write",
    [
        bag(1, None, "BZ2", run=SHORT, custom=True),
        bag(2, "MCAP", "STORAGE", run=SHORT, custom=True),
        bag(2, "MCAP", "FILE", run=SHORT),
        bag(2, "SQLITE3", "MESSAGE", run=SHORT),
        bag(2, run=SHORT, lidar="/os_cloud_node/points", imu="/os_cloud_node/imu", g=G),
    ],
)
def test_bags_of_livoxs_own_message_or_packed_or_in_si_units(write, tmp_path):
    sweeps, remarks = read(write(tmp_path / "a"))
    assert (assert_starts_like(sweeps, SHORT), remarks) == (1, [])


@pytest.mark.parametrize(
    "columns, stamp_ns",
    [
        (lambda ns: {"t": (ns - ns[0]).astype(np.uint32)}, 0),  # Ouster
        (lambda ns: {"time": ((ns - ns[-1]) / 1e9).astype(np.float32)}, -1),  # Velodyne
        (lambda ns: {"timestamp": ns / 1e9}, -1),  # Hesai, RoboSense
        (lambda ns: {"time": (ns - ns[0]) / 1e6}, 0),
        (lambda ns: {"timestamp": ns - ns[0] + 2.7e12}, 0),  # the stamp was set to the host's time
    ],
)
def test_point_times_are_read_as_each_maker_writes_them(columns, stamp_ns):
    points_m = np.where(SHORT.points_m.any(axis=1)[:, None], SHORT.points_m, np.nan)
    points_m[[0, -1]] = 1.0
    cloud = Ros(2).cloud(SHORT.times_ns[stamp_ns], points_m, 64, **columns(SHORT.times_ns))
    found = decode_message(BagMessage("/a", cloud.__msgtype__, Ros(2).serialised(cloud), False))
    assert np.abs(found.times_ns - SHORT.times_ns).max() < 1000
    assert np.abs(found.points_m - np.nan_to_num(points_m)).max() < 1e-5


def test_a_bag_whose_recorder_was_killed(tmp_path):
    """A ROS 1 bag then has no index, and a ROS 2 folder no metadata and an empty last part."""
    data = bag(1)(tmp_path / "a.bag").read_bytes()
    at = data.index(b"index_pos=") + 10
    end = int.from_bytes(data[at : at + 8], "little")
    (tmp_path / "a.bag.active").write_bytes(data[:at] + bytes(8) + data[at + 8 : end])
    sweeps, remarks = read(tmp_path / "a.bag.active")
    assert (assert_starts_like(sweeps, RUN), remarks) == (1, ["it is cut off"])

    (tmp_path / "parts").mkdir()
    messages = sorted(Ros(2).messages(RUN), key=lambda each: each[1])
    for number, part in ((9, messages[:40]), (10, messages[40:])):
        file = next(Ros(2).write(tmp_path / f"b_{number}", part).glob("*.db3"))
        file.rename(tmp_path / "parts" / file.name)
    (tmp_path / "parts/b_11.db3").touch()
    assert assert_starts_like(read(tmp_path / "parts")[0], RUN) == 1


def test_a_capture_that_fcvd_did_not_close_says_so(tmp_path):
    (tmp_path / "flights/0003").mkdir(parents=True)
    (tmp_path / "flights/0004").mkdir()
    write_own(tmp_path / "flights/0003/capture.mcap", SHORT, close=False)
    sweeps, remarks = read(tmp_path)
    assert assert_starts_like(sweeps, SHORT) == 1 and "cut off" in remarks[0]


@pytest.mark.parametrize("link", LINKS)
def test_pcap_link_types(link, tmp_path):
    assert assert_starts_like(read(write_pcap(tmp_path / "a", SHORT, link=link))[0], SHORT) == 1


def test_pcap_with_fragments_repeats_and_other_traffic(tmp_path):
    packets = []
    for number, data in enumerate(SHORT.datagrams()):
        packets += 2 * ip_packets(data, mtu=576, number=number)[:: -1 if number % 2 else 1]
        packets += [*ip_packets(b"\xaa\0\x18\0" + bytes(60)), b"\x60" + bytes(47), b""]
    sweeps, remarks = read(write_frames(tmp_path / "a", packets))
    assert (assert_starts_like(sweeps, SHORT), remarks) == (1, [])


def test_pcapng_sections_have_their_own_link_types(tmp_path):
    packets = [ip_packets(data)[0] for data in SHORT.datagrams()]
    first = write_frames(tmp_path / "a", packets[:99], "cooked 2", ng=True).read_bytes()
    second = write_frames(tmp_path / "a", packets[99:], ng=True).read_bytes()
    (tmp_path / "a").write_bytes(first + second)
    assert assert_starts_like(read(tmp_path / "a")[0], SHORT) == 1


def two_in_pcap(file):
    pairs = zip(RUN.datagrams(), OTHER.datagrams(), strict=True)
    both = (ip_packets(b, "192.168.1.145") + ip_packets(a) for a, b in pairs)
    return write_frames(file, (packet for pair in both for packet in pair))


def two_in_bag(place):
    topics = ({k: f"/livox/{k}_192_168_1_{n}" for k in ("lidar", "imu")} for n in (144, 145))
    return Ros(1).write(
        place, Ros(1).messages(RUN, **next(topics)) + Ros(1).messages(OTHER, **next(topics))
    )


@pytest.mark.parametrize(
    "write, second, imu",
    [
        (two_in_pcap, "192.168.1.145", True),
        (lambda file: write_lvx2(file, RUN, OTHER), "192.168.1.145", False),
        (two_in_bag, "/livox/lidar_192_168_1_145", True),
    ],
)
def test_of_two_lidars_one_is_followed_with_its_own_imu(write, second, imu, tmp_path):
    file = write(tmp_path / "a")
    sweeps, remarks = read(file)
    assert assert_starts_like(sweeps, RUN, imu) == 1
    assert remarks == [f"it also has '{second}', which --lidar chooses"]
    assert assert_starts_like(read(file, second)[0], OTHER, imu) == 1
    with pytest.raises(InputError, match=f"has no lidar 'front'; choose '.*144' or '{second}'"):
        read(file, "front")


def test_another_devices_imu_is_taken_only_when_named(tmp_path):
    file = bag(1, run=SHORT, imu="/mavros/imu/data", g=G)(tmp_path / "a")
    sweeps, remarks = read(file)
    assert assert_starts_like(sweeps, SHORT, imu=False) == 1 and "--imu" in remarks[0]
    assert assert_starts_like(read(file, imu="/mavros/imu/data")[0], SHORT) == 1


@pytest.mark.parametrize("step_s", [-2000, -2, 37, 1.7e9])
def test_a_step_of_the_clock_is_taken_out_of_points_and_imu_alike(step_s, tmp_path):
    later = replace(OTHER, start_ns=OTHER.start_ns + round(step_s * 1e9))
    datagrams = OTHER.datagrams()[:500] + later.datagrams()[500:]
    sweeps, remarks = read(write_frames(tmp_path / "a", (ip_packets(d)[0] for d in datagrams)))
    assert len(remarks) == 1 and f"steps by {step_s:+,.1f} s after 0.2 s" in remarks[0]
    assert np.allclose(joined(sweeps, "points_m"), OTHER.points_m)
    assert np.allclose(
        joined(sweeps, "times_s"), (OTHER.times_ns - OTHER.start_ns) / 1e9, atol=0.01
    )
    assert len(joined(sweeps, "imu")) >= len(OTHER.imu) - 1
    assert sweeps[-1].stamp_ns == later.times_ns[-1]


def test_one_corrupt_time_costs_one_packet(tmp_path):
    datagrams = OTHER.datagrams()
    datagrams[500] = datagrams[500][:34] + b"\x55" + datagrams[500][35:]
    sweeps, remarks = read(write_frames(tmp_path / "a", (ip_packets(d)[0] for d in datagrams)))
    assert (len(joined(sweeps, "tags")), remarks) == (len(OTHER.tags) - 96, [])
    assert sweeps[-1].times_s[-1] == pytest.approx(0.39936, abs=1e-4)


def test_frames_take_their_times_from_the_table_beside_them(tmp_path, resaved):
    file = write_las(tmp_path / "a.las", RUN, by_frame=True)
    sweeps, remarks = read(file)
    assert [sweep.stamp_ns for sweep in sweeps] == [0, 10**8, 2 * 10**8, 3 * 10**8]
    assert remarks == ["no a.csv gives the frames' times, so they are taken as 0.1 s apart"]
    (tmp_path / "a.csv").write_bytes(resaved("frame,t\n0,7.5\n1,8\n2,8.099\n3,8.75\n"))
    sweeps, remarks = read(file)
    assert [sweep.stamp_ns // 10**6 for sweep in sweeps] == [7500, 8000, 8099, 8750]
    assert {len(sweep.tags) for sweep in sweeps} == {PER_CLOUD} and not remarks


def test_memory_does_not_grow_with_the_capture(tmp_path):
    def peak_bytes(seconds):
        runs = (replace(SHORT, start_ns=n * 99_840_000) for n in range(10 * seconds))
        file = tmp_path / f"{seconds}.mcap"
        writer = raw.CaptureWriter(file, Settings())
        for run in runs:
            writer.add(0, run.datagrams())
            writer.flush()
        writer.close()
        tracemalloc.start()
        capture = Capture(file)
        count = sum(1 for _ in captured_sweeps(capture, choose_sources(capture, None, None)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert count == 10 * seconds
        return peak

    assert peak_bytes(6) < peak_bytes(4) + 1e6  # of 6 MB more


def recording(file):
    RecordingWriter(file, Settings()).close()


def later_format(file):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(raw, "FORMAT", 2)
        write_own(file, SHORT)


def other_database(file):
    database = sqlite3.connect(file)
    database.execute("CREATE TABLE a (b)")
    database.close()


def shuffled_las(file):
    cloud = laspy.read(write_las(file, SHORT))
    cloud.gps_time = np.random.default_rng(0).uniform(0, 60, len(cloud))
    cloud.write(file)


@pytest.mark.parametrize(
    "write, cause",
    [
        (lambda file: None, "No such file"),
        (lambda file: file.touch(), "is empty"),
        (lambda file: file.mkdir(), "holds no ROS 2 bag and no capture.mcap"),
        (lambda file: file.write_text("x,y,z\n1,2,3\n"), "is not a lidar capture"),
        (lambda file: file.write_bytes(b"PK\3\4" + bytes(99)), "unpack it first"),
        (lambda file: gzipped(write_las(file, SHORT)), "unpack it first"),
        (lambda file: file.write_bytes(b"livox_tech" + bytes(6) + b"\1" * 99), "LVX version 1"),
        (lambda file: file.write_bytes(b"livox_tech"), "no point clouds; it is cut off"),
        (lambda file: write_frames(file, ip_packets(b"hello")), "holds no MID360 packets"),
        (lambda file: write_pcap(file, SHORT, snaplen=128), "give tcpdump -s 0"),
        (lambda file: write_las(file, replace(SHORT, points_m=SHORT.points_m + 7e5)), "map coord"),
        (shuffled_las, "out of time order"),
        (other_database, "not a ROS 2 bag"),
        (recording, "with recording.raw_lidar"),
        (later_format, "has format '2'; this fcvd reads format 1"),
    ],
)
def test_what_is_no_capture_is_refused_with_its_cause(write, cause, tmp_path):
    write(tmp_path / "a")
    with pytest.raises(InputError, match=f"^{tmp_path / 'a'}: .*{cause}"):
        read(tmp_path / "a")
