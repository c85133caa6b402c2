"""The daemon stops, steps aside and turns home, whatever its planner and its devices do."""

import json
import math

import numpy as np
import pytest
from structlog.testing import capture_logs

from fcvd.daemon.devices.gimbal import GimbalControl
from fcvd.daemon.loop import Loop
from fcvd.daemon.missions import revising
from fcvd.daemon.missions.sync import MissionSync
from fcvd.daemon.status import StatusBoard
from fcvd.flight import codec
from fcvd.flight.faults import Fault
from fcvd.flight.messages import Inputs, Phase
from fcvd.flight.supervisor import Supervisor
from fcvd.sim.devices.autopilot import telemetry
from fcvd.target.tracker import Revision
from fcvd.target.trackers import NOTHING_YET
from tests.daemon.flights.field import (
    FIRMWARES,
    SETPOINT,
    Field,
    StubLidar,
    mission,
    only_px4,
)
from tests.flight import straight

STATUSTEXT = 253


def broken(*args):
    raise RuntimeError("broken")


def assert_replays(field):
    supervisor = Supervisor(field.settings.vehicle, field.settings.planner)
    for inputs, outputs in field.notes.steps:
        stored = json.dumps(codec.encode(inputs), allow_nan=False)
        assert supervisor.step(codec.decode(Inputs, json.loads(stored))) == outputs


def test_it_stops_short_of_a_wall_that_the_planner_ignores(field):
    field.cruise()
    field.planner.wall_x_m = 7.5
    field.wait(8)
    assert 7 < max(row[1] for row in field.track) < 7.6
    assert "braking" in field.codes
    assert "cannot_stop" not in field.codes
    assert_replays(field)


@only_px4
def test_sweeps_that_do_not_reach_the_map_are_a_hold(field):
    field.cruise()
    assert "map_stale" not in field.codes
    field.lidar.unplaced = True
    field.wait(3.5)
    assert "map_stale" in field.codes
    assert field.speed_mps < 0.25
    field.lidar.unplaced = False
    field.until(lambda: "resumed" in field.codes, 1)


@pytest.mark.parametrize("firmware", FIRMWARES)
def test_a_dark_lidar_stops_a_fast_vehicle_with_one_message(firmware, tmp_path, monkeypatch):
    field = Field(firmware, tmp_path, monkeypatch, vehicle={"max_speed_mps": 3})
    field.cruise(mission(firmware, [(0, 0, 2), (80, 0, 2)]))
    field.until(lambda: field.position[0] > 30)
    assert field.speed_mps > 2.9
    began_s, field.planner.blind = field.now_s, True
    field.wait(3.3)
    assert field.speed_mps < 0.25
    field.wait(2)
    track = np.array(field.track)
    east_m = np.interp(np.arange(began_s, field.now_s, 0.05), track[:, 0], track[:, 1])
    east_mps = np.diff(east_m) / 0.05
    assert abs(east_mps[10:] - east_mps[:-10]).max() / 0.5 < 2.6
    assert field.codes[-2:] == ["lidar_blind", "lidar_dark"]
    said = [message.text for _, message in field.wire.messages(STATUSTEXT, began_s)]
    assert said == ["fcvd: Lidar is blind, holding"]
    field.close()


@only_px4
@pytest.mark.parametrize(
    ("owner", "name", "code"),
    [
        (StubLidar, "poll", "lidar_silent"),
        (StubLidar, "add_pose", "lidar_silent"),
        (GimbalControl, "poll", "gimbal_silent"),
        (MissionSync, "update", "internal_error"),
        (StatusBoard, "update", "internal_error"),
        (Loop, "_gather", "internal_error"),
        (Supervisor, "step", "internal_error"),
        (straight.StraightPlanner, "observe", "internal_error"),
    ],
)
def test_an_exception_is_a_hold_and_the_stream_goes_on(field, monkeypatch, owner, name, code):
    field.cruise()
    began_s = field.now_s
    with monkeypatch.context() as patch, capture_logs() as logs:
        patch.setattr(owner, name, broken)
        field.wait(4)
    assert (field.phase, field.speed_mps < 0.25) == (Phase.HOLDING, True)
    assert code in field.codes
    assert sum("exc_info" in entry for entry in logs) == 1
    field.until(lambda: field.position[0] > 9, 20)
    assert np.diff([t for t, _ in field.wire.messages(SETPOINT, began_s)]).max() < 0.08


@only_px4
def test_a_gimbal_that_raises_does_not_block_the_way_home(field, monkeypatch):
    field.cruise()
    monkeypatch.setattr(GimbalControl, "poll", broken)
    monkeypatch.setattr(GimbalControl, "health", property(broken))
    field.wait(3)
    field.autopilot.battery_low = True
    field.until_landed()
    assert math.dist(field.position, (10, 0, 0)) < 0.4


@only_px4
def test_a_hold_for_the_planner_steps_aside_for_a_mover(field):
    field.cruise()
    field.planner.fails = True
    field.wait(3)
    field.planner.mover_enu_m = field.position
    field.wait(5)
    assert field.position[1] == pytest.approx(1.5, abs=0.25)
    assert field.codes[-1] == "giving_way"
    assert_replays(field)


@only_px4
def test_a_short_pack_turns_home_by_what_the_way_needs(field, monkeypatch):
    field.cruise(mission("px4", [(0, 0, 2), (200, 0, 2)]))
    began_s, field.planner.home_s = field.now_s, 50.0
    monkeypatch.setattr(
        telemetry, "_battery", lambda pilot: (16_000, int(90 - (pilot.now_s - began_s) / 1.2))
    )
    field.until(lambda: "battery_low" in field.codes, 40)
    assert 57 <= field.notes.status.battery_percent < 80
    assert_replays(field)


@only_px4
def test_a_slow_revision_and_report_do_not_hold_up_the_map(field, monkeypatch):
    class Restless:
        misfit_m = 0.0

        def add(self, points_enu_m, eye_enu_m, trim_rad):
            return Revision(NOTHING_YET)

    monkeypatch.setattr(revising, "tracker_for", lambda *args: Restless())
    field.worker._slowdown = 20  # each of them takes 2 s
    field.cruise()
    field.until(lambda: "finished" in field.codes)
    flying = [inputs for inputs, outputs in field.notes.steps if outputs.phase is Phase.FLYING]
    assert max(inputs.map_age_s for inputs in flying) < 0.4
    assert len(field.planner.revisions) > 5


@only_px4
def test_the_deadline_runs_from_the_request(field):
    field.cruise()
    field.planner.plan_s = 0.11
    verdicts = set()
    field.each_step = lambda: verdicts.add(field.planner.expired)
    field.wait(2)
    assert verdicts == {False}
    field.planner.sweep_s = 0.07
    field.wait(3)
    assert True in verdicts
    assert Fault.MAP_STALE not in field.notes.outputs.faults
