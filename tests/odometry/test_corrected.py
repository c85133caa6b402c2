import math

import numpy as np
import pytest

from fcvd.flight.messages import Setpoint
from fcvd.geometry.geodesy import LocalFrame, SiteFrame
from fcvd.odometry.anchor import Bearing, Placed, about_up
from fcvd.odometry.corrected import CorrectedEstimate
from fcvd_drivers.mavlink.state import Attitude, Position

ORIGIN, STILL = (47.4, 8.5, 400.0), (0.0, 0.0, 0.0)
HOVER = Setpoint((1.0, 0.0, 5.0), STILL, STILL, 0.1, 0.0)


def hover(estimate, ticks, heading_rad=math.pi / 2):
    """The autopilot believes it is 5 m over the origin. Gives the setpoints that it gets."""
    sent = []
    for ms in (20 * tick for tick in ticks):
        position = Position(ms / 1e3, (0.0, 0.0, -5.0), STILL, ms)
        estimate.update([position, Attitude(ms / 1e3, 0, 0, heading_rad, 0, ms)], True, ms / 1e3)
        estimate.trim(0.0, ms / 1e3)
        ned_m, _, _, heading, _ = estimate.to_ned(HOVER)
        sent.append((*ned_m, heading))
    return np.array(sent)


@pytest.fixture
def estimate():
    estimate = CorrectedEstimate(lambda *pose: None)
    estimate.place(LocalFrame("px4", ORIGIN), SiteFrame(ORIGIN), STILL, False)
    hover(estimate, range(10))
    estimate.correct(0.15, Placed(about_up(0.1), np.array([1.0, 0.0, 5.0])), np.zeros(3))
    return estimate


def test_a_correction_reaches_the_poses_at_once_and_the_setpoints_without_a_step(estimate):
    sent = hover(estimate, range(10, 250))
    (position_m,), (rotation,) = estimate.poses.at(np.array([0.2]))
    assert position_m == pytest.approx((1, 0, 5)) and rotation == pytest.approx(about_up(0.1))
    assert sent[0] == pytest.approx((0, 1, -5, math.pi / 2 - 0.1), abs=0.02)
    assert sent[-1] == pytest.approx((0, 0, -5, math.pi / 2), abs=1e-3)
    assert np.abs(np.diff(sent, axis=0)).max() <= 0.5 * 0.02 + 1e-6


def test_a_step_in_the_autopilots_heading_leaves_the_true_one(estimate):
    hover(estimate, range(10, 200))
    sent = hover(estimate, range(200, 203), math.pi / 2 + 0.5)
    assert estimate.motion(4.05).yaw_rad == pytest.approx(0.1, abs=1e-3)
    assert sent[:, 3] == pytest.approx(math.pi / 2 + 0.5, abs=1e-3)
    assert estimate.take_yaw_jump_rad() == 0


@pytest.mark.parametrize(
    ("flown_m", "sighted_deg", "turn_deg"),
    [(0, None, 20), (200, None, 24), (0, 27, 27), (200, 24.5, 24.5), (200, 31, 24)],
)
def test_the_bearing_takes_its_best_witness(flown_m, sighted_deg, turn_deg):
    bearing = Bearing(math.radians(20))
    for place_m in np.linspace((5, 5, 0), (5 + flown_m, 5, 0), 30):
        bearing.add_fix(place_m, about_up(math.radians(24)) @ place_m + (300, -40, 0))
    for off_deg in (0, 0, 9) if sighted_deg else ():
        bearing.add_sighting(math.radians(sighted_deg + off_deg))
    assert math.degrees(bearing.turn_rad) == pytest.approx(turn_deg, abs=0.15)
