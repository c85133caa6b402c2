"""The fake autopilots without GNSS, and with an outside pose."""

import math

import numpy as np
import pytest

from fcvd.sim.devices.autopilot.airframe import Conditions
from fcvd.sim.devices.autopilot.link import mav
from fcvd.sim.devices.vehicle import FEED_SET_UP
from tests.sim.devices.probe import Probe

FRAMES = {"px4": 1, "ardupilot": 20}
both = pytest.mark.parametrize("firmware", FRAMES)


def fed(probe, north_m, frame):
    unknown = [math.nan] * 21
    for _ in range(10):
        state = north_m, 0, 0, (1, 0, 0, 0), *[0] * 6
        probe.link.send(mav.MAVLink_odometry_message(0, frame, 12, *state, unknown, unknown, 0, 3))
        probe.wait(0.1)


@both
def test_it_has_a_position_only_from_poses_in_its_own_frame_and_arms_only_with_an_origin(firmware):
    probe = Probe(firmware, conditions=Conditions(gnss="none"))
    pilot = probe.pilot
    probe.do(probe.crew.prepare(probe.mission, FEED_SET_UP[firmware]))
    fed(probe, 3.0, 21 - FRAMES[firmware])
    assert not pilot.has_position
    fed(probe, 3.0, FRAMES[firmware])
    assert pilot.has_position and probe.command(400, 1) != [0]
    assert probe.ask(
        mav.MAVLink_set_gps_global_origin_message(1, 473977000, 85456000, 0), "GPS_GLOBAL_ORIGIN"
    )
    fed(probe, 3.0, FRAMES[firmware])
    local_m = pilot.to_ned(pilot.airframe.believed_position - pilot.origin)
    assert local_m == pytest.approx((3, 0, 0), abs=0.02) and probe.command(400, 1) == [0]


@pytest.mark.parametrize(("firmware", "coast_s"), [("px4", 5), ("ardupilot", 7)])
def test_without_a_fix_it_strays_unawares_and_then_has_no_position(firmware, coast_s):
    probe = Probe(firmware, conditions=Conditions(wind_mps=(3, 0))).take_off().take_over()
    frame = probe.pilot.airframe
    frame.fusion.gnss_lost, hover_m = True, frame.believed_position
    for _ in range(20 * coast_s - 4):
        probe.set_point(hover_m)
    assert probe.pilot.has_position and math.dist(frame.believed_position, hover_m) < 0.5
    assert math.dist(frame.believed_position, probe.position) > 0.5
    probe.wait(2)
    assert not probe.pilot.has_position and probe.pilot.failsafe and frame.velocity[0] > 0.6


def test_drifting_gnss_walks_off_at_its_stated_rate():
    good, drifting = (
        Probe("px4", conditions=Conditions(gnss=g)).pilot.airframe for g in ("good", "drifting")
    )
    for frame in (good, drifting):
        frame.step(120.0, None)
    assert np.linalg.norm(drifting.believed_position - good.believed_position) == pytest.approx(1.5)
    assert abs(drifting.believed_yaw - good.believed_yaw) == pytest.approx(math.radians(3))
