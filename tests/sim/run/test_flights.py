"""The real daemon and planner, on the virtual clock."""

import itertools
import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fcvd.errors import InputError
from fcvd.sim.batch import campaign
from fcvd.sim.run.flight import Flight, fly
from fcvd.sim.scoring.score import Scorer
from fcvd.sim.scoring.track import Track
from fcvd.sim.world.scene import load_scene
from fcvd.sim.world.world import NO_TRIANGLES, World


def faults(*rows):
    tables = (f"{{at_s={at_s}, kind='{kind}', for_s={for_s}}}" for at_s, kind, for_s in rows)
    return f"world.faults=[{', '.join(tables)}]"


def stop_after(scan_s):
    def on_step(rig):
        if rig.scan_s > scan_s:
            rig.ending = "stopped"

    return on_step


@pytest.fixture(scope="module")
def flown(short_scene, tmp_path_factory):
    flight = Flight(load_scene(short_scene), tmp_path_factory.mktemp("flown"), "px4", seed=3)
    return flight, fly(flight)


@pytest.mark.parametrize("launched", [False, True])
def test_a_flight_that_stops_at_once_has_a_track_of_one_row(short_scene, tmp_path, launched):
    def stop(rig):
        if rig.samples or not launched:
            rig.ending = "stopped"

    summary = fly(Flight(load_scene(short_scene), tmp_path), stop)
    assert (summary["ending"], summary["completed"], summary["collided"]) == ("stopped", 0, 0)
    assert len(Track.read(tmp_path / "track.csv").times_s) == 1


def test_a_flight_writes_the_promised_files(flown):
    flight, summary = flown
    assert json.loads((flight.out / "summary.json").read_text()) == summary
    assert (summary["planner"], summary["completed"], summary["ending"]) == (
        "fc-vision",
        True,
        "landed",
    )
    assert summary["repairs"] > 0
    for name in ("latency_ms", "map_ms"):
        assert 0 < summary[name]["mean"] <= summary[name]["max"] >= summary[name]["p99"]
    rows = np.genfromtxt(flight.out / "track.csv", delimiter=",", names=True)
    assert ",".join(rows.dtype.names) == "t,x,y,z,roll_deg,pitch_deg,yaw_deg,scanning"
    assert np.diff(rows["t"]).max() <= 0.1
    assert rows["z"][0] == rows["z"][-1] == 0
    assert np.abs(np.diff(rows["scanning"])).sum() == 2
    began = next(event for event in summary["events"] if event["code"] == "scan_started")
    assert began["t"] == pytest.approx(rows["t"][rows["scanning"] == 1][0], abs=0.11)


def test_the_scan_succeeds_and_the_ledger_knows_its_coverage(flown):
    flight, summary = flown
    scorer = Scorer(flight.scene, flight.scene.build_world())
    figures = scorer.score(Track.read(flight.out / "track.csv")).figures
    assert figures["success"]
    assert figures["CR"] > 85
    assert summary["coverage"] == pytest.approx(figures["CR"], abs=3)


def test_one_seed_gives_one_track_even_in_a_used_folder(flown, tmp_path):
    flight, _ = flown
    tracks = []
    for seed, on_step in ((4, stop_after(3)), (3, lambda rig: None)):
        fly(Flight(flight.scene, tmp_path, "px4", seed), on_step)
        tracks.append((tmp_path / "track.csv").read_text())
    first = (flight.out / "track.csv").read_text()
    assert tracks[1] == first
    assert not first.startswith(tracks[0])


def test_the_daemon_is_blind_to_the_truth(flown, tmp_path):
    """The pole that it went round, it flies into when the lidar cannot see it."""
    flight, seeing = flown
    visible = World(flight.scene.build_world().target.triangles, NO_TRIANGLES, 0.0)
    blind = fly(Flight(flight.scene, tmp_path, "px4", 3), stop_after(5), visible=visible)
    assert blind["collided"]
    assert not seeing["collided"]


@pytest.mark.parametrize(
    ("firmware", "rows"),
    [
        ("px4", [(0, "daemon_restart", 1), (7, "lidar_silent", 2), (10, "planner_stall", 3)]),
        ("ardupilot", [(1, "gimbal_silent", 2), (4, "estimator_jump", 0), (6, "link_silent", 2)]),
        ("ardupilot", [(1, "pilot_takes_over", 2), (5, "position_lost", 3)]),
    ],
)
def test_each_fault_is_noticed_on_time_and_the_scan_goes_on(firmware, rows, short_scene, tmp_path):
    summary = fly(Flight(load_scene(short_scene, [faults(*rows)]), tmp_path, firmware))
    track = Track.read(tmp_path / "track.csv")
    for at_s, kind, _ in rows:
        noticed_s = next(event["t"] for event in summary["events"] if event["code"] == kind)
        assert -0.1 < noticed_s - track.scan().times_s[0] - at_s < 4, kind
    assert (summary["completed"], summary["collided"]) == (True, False)


def test_a_low_battery_ends_the_scan_early(short_scene, tmp_path):
    summary = fly(Flight(load_scene(short_scene, [faults((1, "battery_low", 3))]), tmp_path))
    assert "battery_low" in {event["code"] for event in summary["events"]}
    assert (summary["completed"], summary["ending"]) == (False, "landed")


def test_a_flight_that_the_daemon_gives_up_ends(short_scene, tmp_path):
    def break_the_lidar(rig):
        rig.lidar.faults.silent = rig.scan_s > 0

    summary = fly(Flight(load_scene(short_scene), tmp_path, "ardupilot"), break_the_lidar)
    assert (summary["completed"], summary["ending"]) == (False, "hovering")
    assert summary["handed_back"] == "held_too_long"


def test_an_empty_pack_is_a_crash_and_the_next_goes_on_with_the_scan(short_scene, tmp_path):
    with pytest.raises(InputError, match="no earlier flight"):
        fly(Flight(load_scene(short_scene), tmp_path, resume=True))

    def cut_a_cell(rig):
        if rig.log.progress > 0.7:
            rig.vehicle.autopilot.pack.flown_s = 600

    scene = load_scene(short_scene, ["world.battery_s=600"])
    first = fly(Flight(scene, tmp_path), cut_a_cell)
    assert (first["ending"], first["collided"], first["battery_left_s"]) == ("crashed", True, 0)
    second = fly(Flight(scene, tmp_path, resume=True))
    assert any("resuming" in event["text"] for event in second["events"])
    assert (second["completed"], second["ending"], second["collided"]) == (True, "landed", False)
    track = Track.read(tmp_path / "track.csv")
    aloft_s = np.ptp(track.times_s[track.poses[:, 2] > 0])
    assert second["battery_left_s"] == pytest.approx(600 - aloft_s, abs=0.5)


@pytest.mark.parametrize("error_deg", [0, 3])
def test_the_lidar_is_not_mounted_quite_as_the_settings_say(error_deg, short_scene, tmp_path):
    axes = []

    def look(rig):
        axes.append(rig.scanner.mount)
        raise StopAsyncIteration

    scene = load_scene(short_scene, [f"world.mount_error_deg={error_deg}"])
    for seed in range(12):
        with pytest.raises(StopAsyncIteration):
            fly(Flight(scene, tmp_path, seed=seed), look)
    turns = Rotation.from_matrix(axes) * Rotation.from_euler("y", -20, degrees=True)
    rms_deg = np.sqrt(np.square(turns.as_rotvec(degrees=True)).mean())
    assert rms_deg == pytest.approx(error_deg, rel=0.25, abs=1e-6)


def test_a_flight_that_never_ends_meets_the_time_limit(short_scene, tmp_path):
    def never_take_off(rig):
        rig.vehicle.autopilot.sequencer.fly_mission = lambda: itertools.repeat(None)
        rig.lidar.faults.silent = rig.vehicle.autopilot.armed

    summary = fly(Flight(load_scene(short_scene), tmp_path, "ardupilot"), never_take_off)
    assert (summary["completed"], summary["ending"]) == (False, "time_limit")


def test_a_passer_by_and_a_swinging_load_are_kept_clear_of(short_scene, tmp_path):
    movers = [
        "{kind='person', path=[[-1,-1,0], [-1,-30,0]]}",
        "{kind='load', pivot=[1.5,-4,9], rope_m=6.4, size_m=1.0, swing_deg=5, yaw_deg=90}",
    ]
    scene = load_scene(short_scene, ["world.obstacles=none", f"world.movers=[{', '.join(movers)}]"])
    summary = fly(Flight(scene, tmp_path))
    scorer = Scorer(scene, scene.build_world())
    assert not scorer.score(scorer.nominal).figures["success"], "flown blind, it hits one"
    assert (summary["completed"], summary["collided"]) == (True, False)


def test_a_hold_for_the_gimbal_does_not_wait_to_be_hit(short_scene, tmp_path):
    changes = ["world.obstacles=none", "vehicle.max_speed_mps=1", faults((1, "gimbal_silent", 20))]
    fly(Flight(load_scene(short_scene, changes), tmp_path), stop_after(6))
    x, y, z = Track.read(tmp_path / "track.csv").poses[-1, :3]
    path = f"[[{x + 4}, {y + 1}, {z - 1}], [{x - 20}, {y - 5}, {z - 1}]]"  # through where it hovers
    walker = f"world.movers=[{{kind='person', path={path}, at_s=6, speed_mps=1}}]"
    summary = fly(Flight(load_scene(short_scene, [*changes, walker]), tmp_path), stop_after(13))
    assert "giving_way" in {event["code"] for event in summary["events"]}
    assert summary["clearance_m"] > 0.4


def test_the_camera_points_true_with_a_heading_that_is_five_degrees_off(short_scene, tmp_path):
    def spoil_the_compass(rig):
        rig.vehicle.autopilot.airframe.yaw_bias = np.radians(5)
        stop_after(5)(rig)

    changes = ["world.obstacles=none", "planner.name=collision-only"]
    fly(Flight(load_scene(short_scene, changes), tmp_path), spoil_the_compass)
    assert np.degrees(Track.read(tmp_path / "track.csv").poses[-1, 5]) == pytest.approx(90, abs=1.5)


@pytest.mark.parametrize("seed", [3, 7])
def test_a_few_seeds_of_the_campaign(seed, tmp_path):
    row = campaign.fly_trial(campaign.Trial(seed, tmp_path))
    assert row["faults"]
    assert not row["failure"]


def test_a_lidar_that_grows_hot_ends_the_scan_and_the_vehicle_comes_home(short_scene, tmp_path):
    def heat(rig):
        rig.lidar.faults.code = 0x0114_0003 * (0 < rig.scan_s < 2)
        if rig.log.has("cut_short"):
            rig.ending = "stopped"

    codes = {e["code"] for e in fly(Flight(load_scene(short_scene), tmp_path), heat)["events"]}
    assert {"lidar_hot", "returning", "cut_short"} <= codes
    assert not {"lidar_blind", "battery_low"} & codes


@pytest.mark.parametrize(
    "changes",
    [
        ["world.start=[0, -90]", "lidar.mount_deg=[0, 0, 0]", "world.reflectivity.ground=0.02"],
        ["lidar.mount_deg=[180, 0, 0]", "lidar.offset_m=[0, 0, -0.1]"],
    ],
    ids=["open field", "hung below"],
)
def test_a_lidar_with_little_to_see_from_the_ground_still_flies(short_scene, tmp_path, changes):
    def until_in_control(rig):
        if rig.log.has("took_over"):
            rig.ending = "stopped"

    summary = fly(Flight(load_scene(short_scene, changes), tmp_path), until_in_control)
    assert summary["ending"] == "stopped"
    assert not any(event["code"].startswith("lidar") for event in summary["events"])
