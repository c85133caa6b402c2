"""Real files, against readings made without this code."""

import re

import numpy as np
import pytest
from pymavlink import mavutil

from fcvd.cli._inputs import settings_from
from fcvd.config.planning import Camera
from fcvd.errors import InputError
from fcvd.geometry.geodesy import SiteFrame
from fcvd.mission.convert import for_firmware
from fcvd.mission.document import as_edited
from fcvd.mission.files import interpret_file, load_mission, read_mission, write_mission
from fcvd.mission.interpret import interpret
from fcvd.mission.items import ONLY_ON, Item
from fcvd.mission.route import build_route
from fcvd.mission.viewpoints import read_viewpoints

REFUSALS = {
    "structure-scan-vtol.plan": "item 2: a VTOL take-off.*vehicleType 20",
    "roi-null-altitude.plan": "item 6, item 8: the altitude is missing",
    "old-format.mission": r"item 2, item 3: a circle \(18\) with no radius",
    "jump-forever.waypoints": "item 7: loops for ever",
    "terrain.waypoints": "item 1.*terrain",
}


def assert_is_nominal(plans, mission, folder):
    settings = settings_from(folder / "scene.toml", ())
    poses = build_route(mission, SiteFrame(settings.target.origin), settings.camera).path.poses
    nominal = np.loadtxt(folder / "nominal.csv", delimiter=",", skiprows=1)
    assert poses[:, :3] == pytest.approx(nominal[:, :3], abs=0.015)
    assert plans.off_deg(poses[:, 3:], np.radians(nominal[:, 3:])).max() < 0.1


@pytest.mark.parametrize("scene", ["wall", "tunnel", "church", "room", "statue"])
@pytest.mark.parametrize("name", ["mission.plan", "mission.waypoints"])
def test_a_scene_reads_as_its_nominal_path_by_both_routes(shared, plans, scene, name):
    folder = shared / "scenes" / scene
    file = read_mission(folder / name)
    assert_is_nominal(plans, load_mission(folder / name), folder)
    items = plans.downloaded(file.items, file.firmware)
    assert_is_nominal(plans, interpret(items, file.firmware, file.home), folder)


@pytest.mark.parametrize("firmware", ["px4", "ardupilot"])
def test_a_recorded_download_reads_as_the_nominal_path(shared, plans, firmware, monkeypatch):
    monkeypatch.setenv("MAVLINK20", "1")
    log, items = mavutil.mavlink_connection(str(shared / f"interfaces/{firmware}.tlog")), {}
    while message := log.recv_match(type="MISSION_ITEM_INT"):
        if message.get_srcComponent() == 1:
            fields = [getattr(message, f"param{n}") for n in (1, 2, 3, 4)]
            fields += [message.x, message.y, message.z]
            items[message.seq] = Item.from_wire(message.seq, message.frame, message.command, fields)
    log.close()
    mission = interpret(list(items.values()), firmware, (47.397655, 8.5454146, 488.0))
    assert_is_nominal(plans, mission, shared / "scenes/wall")
    assert [len(waypoint.camera) for waypoint in mission.waypoints] == [1] * 18


def test_every_public_file_gives_its_listed_reading_and_verdict(shared):
    table = (shared / "missions/SOURCES.md").read_text()
    listed = re.findall(r"^\| ([\w-]+\.(?:plan|mission|waypoints)) \|(.*)\|$", table, re.MULTILINE)
    assert len(listed) == 16
    for name, row in listed:
        *_, count, positions, first, last, verdict = row.split("|")
        path = shared / "missions" / name
        items = as_edited(read_mission(path))
        placed = [i for i in items if i.command in (16, 17, 18, 19, 31, 82) and any(i.params[4:6])]
        assert (len(items), len(placed)) == (int(count), int(positions)), name
        if "Refuse" in verdict:
            with pytest.raises(InputError, match=REFUSALS[name]):
                load_mission(path)
            ends = [placed[0].params[4:], placed[-1].params[4:]]
        else:
            mission = load_mission(path)
            ends = [
                np.subtract(mission.waypoints[k].position, (0, 0, mission.home.alt_m))
                for k in (0, -1)
            ]
        for end, text in zip(ends, (first, first if "same" in last else last), strict=True):
            lat, lon, height = map(float, re.findall(r"-?[\d.]+", text))
            assert end[:2] == pytest.approx(
                (lat, lon), abs=3e-6 if "structure" in name else 1e-7
            ), name
            assert end[2] == pytest.approx(height, abs=0.01), name


def test_jumps_and_heres_give_the_listed_order(shared):
    mission = load_mission(shared / "missions/jump-and-yaw.waypoints")
    assert [waypoint.seq for waypoint in mission.waypoints] == [2, 5, 6, 7, 8, 9, 8, 9]


def test_heights_above_sea_level_are_refused_under_a_real_home(shared):
    file = read_mission(shared / "missions/no-home-row.waypoints")
    with pytest.raises(InputError, match="underground"):
        interpret(file.items, file.firmware, (47.3978, 8.5455, 488.0))


@pytest.mark.parametrize("firmware", ["px4", "ardupilot"])
def test_a_structure_scan_faces_the_structure_on_both_firmwares(shared, plans, tmp_path, firmware):
    path = shared / "missions/structure-scan.plan"
    converted = for_firmware(read_mission(path), load_mission(path), firmware)
    write_mission(tmp_path / "scan.plan", converted)
    items = plans.downloaded(read_mission(tmp_path / "scan.plan").items, firmware)
    assert firmware == "px4" or not {item.command for item in items} & set(ONLY_ON["px4"])
    site = SiteFrame(converted.home)
    mission = interpret(items, firmware, converted.home)
    flown = plans.flown(build_route(mission, site, Camera(range_m=70)).path.poses)
    middle = site.to_enu((47.39786, 8.54652, 0))[:2] - flown[:, :2]
    assert plans.off_deg(flown[:, 4], np.arctan2(middle[:, 1], middle[:, 0])).max() < 50
    assert set(flown[abs(np.diff(flown[:, 2], append=0)) < 1e-9, 2].round(2)) >= {62.5, 87.5}


@pytest.mark.parametrize("suffix", [".plan", ".waypoints"])
@pytest.mark.parametrize("firmware", ["px4", "ardupilot"])
def test_every_flyable_file_keeps_its_flight_when_converted(
    shared, plans, tmp_path, firmware, suffix
):
    for name in (
        "simple.plan",
        "corridor-scan.plan",
        "inspection.plan",
        "fence.plan",
        "old-layout.plan",
        "jump-and-yaw.waypoints",
        "mission-planner.waypoints",
    ):
        source, copy = read_mission(shared / "missions" / name), tmp_path / f"copy{suffix}"
        before = interpret_file(source, name)
        write_mission(copy, for_firmware(source, before, firmware))
        after = load_mission(copy, firmware)
        first, second = (build_route(m, SiteFrame(before.home), Camera()) for m in (before, after))
        for pose in first.path.poses[first.places]:
            near = second.path.poses[
                np.linalg.norm(second.path.poses[:, :3] - pose[:3], axis=1) < 0.02
            ]
            assert plans.off_deg(near[:, 3:], pose[3:]).max(axis=1).min() < 0.5, name
        actions = [[a.kind for w in m.waypoints for a in w.camera] for m in (before, after)]
        assert actions[0] == actions[1] and (before.landing is None) == (after.landing is None)
        assert suffix != ".plan" or read_mission(copy).fence == source.fence


def test_a_planners_trajectory_is_thinned_without_straying(shared, plans):
    path = shared / "scenes/statue/TrajInfoChrist.txt"
    dense = np.array(
        [re.findall(r"-?\d+\.\d+", row)[1:] for row in path.read_text().splitlines()], float
    )
    poses = read_viewpoints(path)
    assert 50 < len(poses) < len(dense) / 10
    flown = plans.flown(poses, 60)
    for pose in dense[::7]:
        near = flown[np.linalg.norm(flown[:, :3] - pose[:3], axis=1) < 0.28]
        assert plans.off_deg(near[:, 3:], pose[3:]).max(axis=1).min() < 6
