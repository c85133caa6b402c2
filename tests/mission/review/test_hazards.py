import numpy as np
import pytest
import trimesh

from fcvd.config.settings import Settings
from fcvd.mission.fence import Fence
from fcvd.mission.files import read_mission, write_mission
from fcvd.mission.interpret import interpret
from fcvd.mission.review.hazards import hazards
from fcvd.mission.route import build_route

SQUARE = np.array([(-20, -20), (20, -20), (20, 20), (-20, 20)], float)


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("entrance-zero.plan", "item 2: the Structure Scan's entrance altitude is 0 m above home"),
        ("courtyard.plan", "item 2: the Structure Scan's ring enters the structure"),
        ("courtyard.plan", "item 2: the Structure Scan's ring crosses itself"),
        ("crosses-fence.plan", "the leg from item 6 to item 7 crosses a keep-out zone"),
        ("crosses-fence.plan", "fence     1 keep-out zone"),
        ("corner-yaw.waypoints", "item 5, item 7: photos are taken with no pitch set"),
    ],
)
def test_a_mission_that_cannot_work_says_so(shown, name, line):
    assert line in shown.text(shown.cases / name)


def test_a_sound_structure_scan_earns_no_warning(shown, save):
    text = (shown.cases / "courtyard.plan").read_text()
    assert "warning" not in shown.text(save(text.replace('Surface": 7', 'Surface": 2')))


def test_the_ring_is_judged_from_what_the_autopilot_gives_back(shown, plans):
    file = read_mission(shown.cases / "courtyard.plan")
    mission = interpret(plans.downloaded(file.items, "px4"), "px4", file.home)
    route = build_route(mission, shown.site, Settings().camera)
    (line,) = hazards(route, shown.site, None, Settings())
    assert line in shown.text(shown.cases / "courtyard.plan")


@pytest.mark.parametrize(
    ("fence", "line"),
    [
        (Fence(keep_in=(SQUARE,)), "the leg from item 2 to item 3 leaves the fence"),
        (Fence(keep_out=(SQUARE / 10 + (30, 0),)), "the way to the landing crosses a keep-out"),
        (Fence(keep_out=(SQUARE / 10 + (-5, 5),)), "the way from home crosses a keep-out"),
        (Fence(ceiling_m=12), "the leg from item 2 to item 3 climbs over the fence's ceiling"),
        (Fence((SQUARE * 3,), (SQUARE / 10 + (0, -9),), 16), None),
    ],
)
def test_every_part_of_the_flight_is_held_against_the_fence(plans, fence, line):
    route = plans.route("px4", plans.at(-10, 10), plans.at(10, 10), plans.at(40, 0, 15), (20,))
    assert [found[: len(line or "")] for found in plans.hazards(route, fence)] == [line] * bool(
        line
    )


def test_a_flight_is_held_against_the_battery_and_the_speed(plans):
    route = plans.route("px4", (178, 1, 4), plans.at(0, 1), plans.at(700, 1), (20,))
    battery, speed = plans.hazards(route)
    assert "at least 24 min, longer than a battery" in battery and "needs 2 packs" in battery
    assert speed == "item 2: the mission asks for 4 m/s, and is flown at vehicle.max_speed_mps = 1"
    assert plans.hazards(route, vehicle={"max_speed_mps": 4}) == []
    assert len(plans.hazards(route, vehicle={"max_speed_mps": 4, "endurance_min": 5})) == 1


def test_a_stand_off_beyond_the_cameras_range_is_named(shown, plans):
    survey = plans.route("px4", plans.at(0, 1, 40), (206, 5), plans.at(30, 1, 40))
    assert "40 m from the camera, beyond camera.range_m = 7" in plans.hazards(survey)[0]
    assert plans.hazards(survey, camera={"range_m": 45}) == []
    text = shown.text(shown.cases / "crosses-fence.plan", "--set", "camera.range_m=4")
    assert "item 2: the surface is 5 m from the camera" in text


def test_a_leg_through_the_model_is_named(shown, plans, tmp_path):
    trimesh.creation.box((12, 6, 16)).export(tmp_path / "house.ply")
    model = "--set", "target.model=house.ply", "--set", f"target.origin={list(plans.home)}"
    front = [plans.at(east, -7, 5, yaw=0) for east in (-5, 5)]
    for height_m, is_told in ((5, True), (12, False)):
        over = plans.at(5, -7, height_m, yaw=0), plans.at(5, 4, height_m, yaw=180)
        write_mission(tmp_path / "a.plan", plans.file("px4", *front, *over))
        text = shown.text("a.plan", *model)
        assert ("the leg from item 3 to item 4 runs into the structure" in text) == is_told


@pytest.mark.parametrize(("standoff_m", "is_told"), [(25, False), (45, True)])
def test_views_from_beyond_the_lidars_reach_are_named(shown, plans, tmp_path, standoff_m, is_told):
    trimesh.creation.box((12, 6, 16)).export(tmp_path / "house.ply")
    model = "--set", "target.model=house.ply", "--set", f"target.origin={list(plans.home)}"
    front = [plans.at(east, -3 - standoff_m, 5, yaw=0) for east in (-5, 5)]
    write_mission(tmp_path / "a.plan", plans.file("px4", *front))
    text = shown.text("a.plan", *model, "--set", "camera.range_m=60")
    assert ("occlusion cannot be checked past 36 m" in text) == is_told


@pytest.mark.parametrize(("last_up_m", "is_told"), [(5, True), (8, False)])
def test_one_straight_row_is_named_on_the_ground(shown, plans, tmp_path, last_up_m, is_told):
    row = [plans.at(east, -7, up_m, yaw=0) for east, up_m in ((-9, 5), (9, 5), (0, last_up_m))]
    write_mission(tmp_path / "a.plan", plans.file("px4", *row))
    assert ("one straight row, which OpenDroneMap turns" in shown.text("a.plan")) == is_told
