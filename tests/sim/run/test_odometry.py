"""Flights by the lidar's pose, cut short once they have shown what they are for."""

import math

import numpy as np
import pytest

from fcvd.daemon.odometry.child import OrderTaker
from fcvd.errors import InputError
from fcvd.sim.generate.sites import write_scene
from fcvd.sim.run.flight import Flight, fly
from fcvd.sim.world.scene import load_scene
from fcvd.sim.world.shapes import box

FEED, NO_GNSS = "odometry.mode='feed'", "world.gnss='none'"
ROOM = box((2, 1, 2.5), (16, 10, 6))


def flown(folder, surface, firmware, *sets, on_step=lambda rig: None):
    poses = np.array(
        [(1, y, 1.5, 0, math.pi / 2) for y in ((0, 2) if surface is ROOM else (0, 30))]
    )
    scene = load_scene(write_scene(folder, surface, poses, limits=(2.0, 60.0)), sets)
    summary = fly(Flight(scene, folder / "out", firmware), on_step)
    return summary, [event["code"] for event in summary["events"]]


def test_without_gnss_it_flies_until_a_corridor_turns_bare(tmp_path):
    def stop_when_let_go(rig):
        if rig.log.phase == "released" and "lost in flight" in rig.log.verdict:
            rig.ending = "stopped"

    corridor, start = box((1, 196, 1.5), (5, 400, 5)), "odometry.start_m=[1, 0, 0]"
    sets = FEED, NO_GNSS, start, "odometry.start_heading_deg=0", "target.model='none'"
    summary, codes = flown(tmp_path, corridor, "px4", *sets, on_step=stop_when_let_go)
    assert codes.index("scan_started") < codes.index("odometry_lost")
    assert "odometry_warning" not in codes
    assert (summary["ending"], summary["collided"]) == ("stopped", False)
    assert 0 < summary["pose_error_m"]["max"] < 0.15


def test_ardupilot_falls_back_on_gnss_while_a_crashed_odometer_starts_again(tmp_path, monkeypatch):
    step, crashes, on_gnss = OrderTaker.step, [], []

    def crash(taker, order):
        monkeypatch.setattr(OrderTaker, "step", step)
        raise MemoryError

    def on_step(rig):
        if rig.log.phase == "flying" and not crashes:
            crashes.append(rig.now_s)
            monkeypatch.setattr(OrderTaker, "step", crash)
        if rig.samples:
            on_gnss.append(rig.vehicle.autopilot.airframe.fusion.sources.gnss)
        rig.ending = "stopped" if crashes and rig.now_s > crashes[0] + 3 else None
        phases.add(rig.log.phase)

    phases = set()
    summary, codes = flown(tmp_path, ROOM, "ardupilot", FEED, on_step=on_step)
    assert {"odometry_stopped", "odometry_weak"} <= set(codes) and "odometry_lost" not in codes
    assert (on_gnss[0], on_gnss[-1]) == (False, True) and "leaving" not in phases
    assert summary["pose_error_m"]["max"] < 0.2


def test_an_imu_that_sticks_at_its_limit_ends_the_feed_and_misleads_nobody(tmp_path):
    def on_step(rig):
        if rig.samples and rig.vehicle.body.z > 0.3:
            rig.lidar.imu.bias[3] = -9.0
            offs_m.append(np.linalg.norm(rig.vehicle.autopilot.airframe.fusion.error[:3]))
            times_s.append(rig.now_s)
            rig.ending = "stopped" if rig.now_s > times_s[0] + 1.5 else None

    offs_m, times_s = [], []
    _, codes = flown(tmp_path, ROOM, "px4", FEED, NO_GNSS, on_step=on_step)
    assert {"imu_poor", "odometry_lost"} <= set(codes) and max(offs_m) < 0.3


def test_it_corrects_a_heading_and_a_position_that_drift(tmp_path):
    def on_step(rig):
        rig.ending = "stopped" if rig.log.phase == "flying" else None
        if rig.samples:
            rig.vehicle.autopilot.airframe.bias_m[0] += 0.004
            offs_m.append(rig.vehicle.autopilot.airframe.fusion.error[0])

    offs_m, sets = [], ("odometry.mode='correct'", "world.gnss='drifting'")
    summary, codes = flown(tmp_path, ROOM, "px4", *sets, on_step=on_step)
    assert offs_m[-1] > 0.5 and summary["pose_error_m"]["max"] < 0.15
    assert not [code for code in codes if code.startswith("odometry")]


@pytest.mark.parametrize(
    ("firmware", "surface", "sets", "why"),
    [
        ("px4", box((300, 0, 0), (1, 1, 1)), [FEED, "target.model='none'"], "too bare"),
        ("px4", ROOM, [FEED, "world.parameters={EKF2_EV_CTRL=0}"], "EKF2_EV_CTRL is 0"),
        ("ardupilot", ROOM, [FEED, "world.parameters={EK3_SRC1_YAW=1}"], "EK3_SRC1_YAW is 1"),
        ("ardupilot", ROOM, [], "wait for a GNSS fix"),
    ],
)
def test_without_gnss_it_says_why_it_is_not_ready(tmp_path, firmware, surface, sets, why):
    def lose_patience(rig):
        if rig.now_s > 5.5:
            raise InputError(rig.log.verdict)

    with pytest.raises(InputError, match=f"Not ready: .*{why}"):
        flown(tmp_path, surface, firmware, NO_GNSS, *sets, on_step=lose_patience)
