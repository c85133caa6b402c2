"""`fcvd map`, from a capture to its files."""

from dataclasses import replace

import laspy
import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from fcvd.capture import cloud
from fcvd.cli import _flying
from fcvd.daemon.services.assembly import recorders
from fcvd.sim.generate.sites import write_scene
from fcvd.sim.run.flight import Flight, fly
from fcvd.sim.scoring.track import Track, resample
from fcvd.sim.world.scene import load_scene
from fcvd.sim.world.shapes import box
from tests.capture.writers import PER_CLOUD, SHOT_NS, Run, write_las, write_lvx2, write_pcap

ROOM_M = np.array([(-5.0, -4.0, -1.0), (22.0, 3.0, 2.5)])  # its far wall is beyond the flight's map
TURN_RPS, ACCEL_MPS2 = 0.3, 0.4


def true_pose(times_s):
    """From rest, speeding up along x and turning left."""
    places_m = np.outer(ACCEL_MPS2 * times_s**2 / 2, (1, 0, 0))
    return places_m, Rotation.from_rotvec(np.outer(TURN_RPS * times_s, (0, 0, 1)))


def walk(clouds, room_m=ROOM_M):
    rng = np.random.default_rng(0)
    times_s = np.arange(clouds * PER_CLOUD) * SHOT_NS / 1e9
    yaw, rise = rng.uniform((0, -7), (360, 52), (len(times_s), 2)).T * np.pi / 180
    rays = np.column_stack([np.cos(rise) * np.cos(yaw), np.cos(rise) * np.sin(yaw), np.sin(rise)])
    places_m, turns = true_pose(times_s)
    ranges_m = ((room_m[:, None] - places_m) / turns.apply(rays)).max(axis=0).min(axis=1)
    ranges_m = (ranges_m + rng.normal(0, 0.01, len(rays))) * (ranges_m < 40)
    felt_g = true_pose(np.arange(20 * clouds) * 0.005)[1].inv().apply((ACCEL_MPS2 / 9.80665, 0, 1))
    imu = np.column_stack([np.tile((0, 0, TURN_RPS), (len(felt_g), 1)), felt_g])
    return Run(500 * 10**9, (rays * ranges_m[:, None]).round(3), np.zeros(len(rays), int), imu)


@pytest.fixture(scope="module")
def walked():
    return walk(20)


@pytest.fixture
def fcvd(fcvd, monkeypatch):
    """With no lines of progress, however slow the computer."""
    monkeypatch.setattr(_flying, "_PLAIN_EVERY_S", np.inf)
    return fcvd


def fitted_errors_m(places_m, true_m):
    """The errors that are left after the best turn and shift."""
    turn = Rotation.align_vectors(true_m - true_m.mean(0), places_m - places_m.mean(0))[0]
    shift_m = true_m.mean(0) - turn.apply(places_m.mean(0))
    return np.linalg.norm(turn.apply(places_m) + shift_m - true_m, axis=1)


def in_the_room(out):
    """The track's errors and the map, with the last pose put on the true one."""
    rows = np.loadtxt(out / "poses.tum")
    true_m, turns = true_pose(rows[:, 0] - 500)
    turn = turns[-1] * Rotation.from_quat(rows[-1, 4:]).inv()
    places_m, points_m = (
        turn.apply(each - rows[-1, 1:4]) + true_m[-1]
        for each in (rows[:, 1:4], laspy.read(out / "map.laz").xyz)
    )
    return np.linalg.norm(places_m - true_m, axis=1), points_m


@pytest.mark.parametrize("write, imu", [(write_pcap, "its IMU"), (write_lvx2, "no IMU")])
def test_a_capture_gives_the_track_the_map_and_their_picture(fcvd, tmp_path, walked, write, imu):
    status, said, warned = fcvd("map", write(tmp_path / "a", walked), "--out", "out")
    assert (status, warned) == (0, "")
    assert said.startswith(f"Followed 192.168.1.144 with {imu}: 20 poses over ")
    errors_m, points_m = in_the_room(tmp_path / "out")
    assert errors_m.max() < 0.05
    assert np.quantile(np.abs(points_m[:, None] - ROOM_M).min(axis=(1, 2)), 0.95) < 0.05
    assert np.count_nonzero(points_m[:, 0] > 21.8) > 300
    assert len(points_m) < 1.5 * len(np.unique(np.floor(points_m / 0.1), axis=0))
    written_m = laspy.read("out/map.laz").xyz  # with an IMU, it starts out 2.3° from level
    assert np.quantile(written_m[written_m[:, 0] > 15, 2], 0.9) == pytest.approx(2.5, abs=0.1)
    colours = {tuple(rgb) for _, rgb in Image.open("out/map.png").convert("RGB").getcolors(1 << 24)}
    assert {(0x1F, 0x6F, 0xB2), (0x2A, 0x9D, 0x4B)} <= colours  # the track and its start
    assert len(list((tmp_path / "out").iterdir())) == 3


def test_what_has_gone_is_not_in_the_map(fcvd, tmp_path, walked):
    points_m = walked.points_m.copy()
    early = points_m[: 3 * PER_CLOUD]
    on_board = (early[:, 0] > 3) & (np.abs(early[:, 1:]) < 0.2 * early[:, :1]).all(axis=1)
    early[on_board] *= 3 / early[on_board, :1]
    file = write_lvx2(tmp_path / "a", replace(walked, points_m=points_m))
    counts = []
    for data in (file.read_bytes()[:1_000_000], file.read_bytes()):
        file.write_bytes(data)
        assert fcvd("map", file, "--out", "out")[0] == 0
        counts.append(
            np.sum(np.linalg.norm(in_the_room(tmp_path / "out")[1] - (3, 0, 0), axis=1) < 0.7)
        )
    assert counts[0] > 50 and counts[1] < 0.1 * counts[0]


def test_a_map_that_outgrows_its_memory_is_written_in_parts(fcvd, tmp_path, walked, monkeypatch):
    file = write_pcap(tmp_path / "a", walked)
    file.write_bytes(file.read_bytes()[:3_000_000])
    monkeypatch.setattr(cloud, "_MOST_POINTS", 12_000)
    status, said, warned = fcvd("map", file, "--out", "out")
    assert (status, warned) == (0, f"warning: {file}: it is cut off\n")
    voxels = np.floor(laspy.read(tmp_path / "out/map.laz").xyz / 0.1)
    assert len(voxels) > 1.5 * len(np.unique(voxels, axis=0)) > 20_000
    assert "10 poses" in said and f"{len(voxels):,} points" in said


def test_in_a_smooth_corridor_it_says_that_it_is_lost(fcvd, tmp_path):
    corridor = walk(10, np.array([(-1e3, -2.0, -1.0), (1e3, 2.0, 2.0)]))
    status, _, warned = fcvd("map", write_lvx2(tmp_path / "a", corridor), "--out", "out")
    assert status == 0 and "too bare" in warned and "the pose was lost" in warned
    lines = (tmp_path / "out/poses.tum").read_text().splitlines()
    losses = sum(line.startswith("# lost") for line in lines)
    assert len(lines) == 10 and losses
    assert laspy.read(tmp_path / "out/map.laz").point_source_id.max() in (losses, losses + 1)


def test_a_refusal_leaves_an_earlier_result_alone(fcvd, tmp_path, walked):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/poses.tum").write_text("earlier")
    one_frame = Run(0, walked.points_m[:5000], walked.tags[:5000], walked.imu)
    status, _, said = fcvd("map", write_las(tmp_path / "a.las", one_frame, True), "--out", "out")
    assert status == 2 and "holds one cloud at most" in said and said.count("\n") == 1
    status, _, said = fcvd("map", write_lvx2(tmp_path / "b", walked), "--out", "out/poses.tum")
    assert (status, said) == (2, "fcvd: out/poses.tum: cannot write there: File exists\n")
    assert [file.read_text() for file in (tmp_path / "out").iterdir()] == ["earlier"]


def test_a_real_walk_through_a_hangar(fcvd, shared):
    assert fcvd("map", shared / "real/hall-walk.laz", "--out", "out")[::2] == (0, "")
    rows = np.loadtxt("out/poses.tum")
    truth = np.loadtxt(shared / "real/hall-walk-mocap.csv", delimiter=",", skiprows=1)
    true_m = np.column_stack([np.interp(rows[:, 0], truth[:, 0], axis) for axis in truth.T[1:4]])
    errors_m = fitted_errors_m(rows[:, 1:4], true_m)
    assert len(rows) == 177 and np.sqrt(np.mean(errors_m**2)) <= 0.08


def test_a_simulated_flights_capture_replays(fcvd, tmp_path):
    walls = [box((0, y, 2.5), (14, 0.4, 5)) for y in (0.2, -9)]
    walls += [box((x, -4.5, 2.5), (0.4, 9, 5)) for x in (-7, 7)] + [box((0, -4.5, 5), (14, 9, 0.2))]
    poses = np.array([(x, -4, 2.2, 0, np.pi / 2) for x in (-3, 3)])
    file = write_scene(tmp_path / "scene", np.concatenate(walls), poses, limits=(1.5, 45.0))
    lags_s = []

    def stop(rig):
        if rig.scan_s > 2 and not rig.ending:
            rig.ending = "stopped"
            lags_s.append(rig.now_s - rig.lidar._clock_ns(rig.now_s) / 1e9)

    fly(Flight(load_scene(file, ["recording.raw_lidar=true"]), tmp_path), stop, recorders)
    status, said, warned = fcvd("map", tmp_path, "--out", "out")
    assert (status, warned) == (0, "") and "with its IMU" in said
    rows, track = np.loadtxt("out/poses.tum"), Track.read(tmp_path / "track.csv")
    rows = rows[rows[:, 0] + lags_s[0] < track.times_s[-1]]
    true_m = resample(track.times_s, track.poses, rows[:, 0] + lags_s[0])[:, :3]
    assert np.ptp(true_m, axis=0)[[0, 2]].min() > 1
    assert fitted_errors_m(rows[:, 1:4], true_m).max() < 0.05
