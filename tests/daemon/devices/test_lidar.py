import math
import socket
import time

import numpy as np
import pytest

from fcvd.config.devices import Lidar
from fcvd.daemon.devices.gimbal import GimbalHealth
from fcvd.daemon.devices.lidar import LidarFeed
from fcvd.daemon.preflight.devices import device_findings
from fcvd.sim.devices.lidar import control as lidar_control
from fcvd.sim.devices.lidar.fake import FakeLidar
from fcvd.sim.devices.lidar.scanner import Scanner
from fcvd.sim.devices.network import MemoryNetwork
from fcvd.sim.world.body import Body, rotation
from fcvd.sim.world.world import NO_TRIANGLES, Reflectivity, World
from fcvd_drivers.network import UdpNetwork

HERE = "127.0.0.1"
WALL_X = 6.0
CORNERS = np.array([(WALL_X, y, z) for y in (-4, 4) for z in (1, 9)], float)
TICK_S = 1 / 30


class Bench:
    """The fake lidar before a wall, on an airframe that sways and turns."""

    def __init__(self, true_mount=(0, 20, 0), set_mount=None, sway=1.0, world=None, **fake):
        self.network, self.now_s, self.sway = MemoryNetwork(), 0.0, sway
        world = world or World(CORNERS[[[0, 1, 2], [1, 2, 3]]], NO_TRIANGLES, -100.0)
        scanner = Scanner(world, true_mount, (0.1, 0, 0.1), 0.35, 0)
        self.lidar = FakeLidar(self.network, (HERE, 56100), scanner, **fake)
        settings = Lidar(
            address=HERE,
            host_address=HERE,
            mount_deg=set_mount or true_mount,
            offset_m=(0.1, 0, 0.1),
        )
        self.feed = LidarFeed(settings, 0.35, self.network, lambda: self.now_s)

    def body(self, t):
        wave = self.sway * math.sin(2 * t)
        return Body(t, wave, 0.0, 5.0, 0.1 * wave, 0.05 - 0.1 * wave, 0.6 * wave)

    def run(self, seconds, polled=True, posed=True):
        sweeps = []
        for _ in range(round(seconds / TICK_S)):
            start, end = self.body(self.now_s), self.body(self.now_s + TICK_S)
            self.lidar.step(start, end)
            self.now_s = end.time_s
            if posed:
                self.feed.add_pose(end.time_s, end[1:4], rotation(*end[4:]))
            if polled:
                sweeps += [raw.place() for raw in self.feed.poll(self.now_s)]
        return [sweep for sweep in sweeps if sweep]


def assert_shows_the_wall(sweeps):
    assert sweeps
    for sweep in sweeps:
        off_m = sweep.points_enu_m[~sweep.doubtful, 0] - WALL_X
        assert len(off_m) > 20
        assert abs(off_m.mean()) < 0.015
        assert abs(off_m).max() < 0.15


def findings(feed, address=HERE, at_rest=True):
    gimbal = GimbalHealth(False, False, None, "A2 mini", 0, 0, 0)
    found = device_findings(feed.health, gimbal, address, at_rest)
    return "\n".join(f"{each.level.value}: {each.text}" for each in found if each.part == "lidar")


@pytest.fixture
def bench():
    bench = Bench(streaming_to=(HERE, 56101))
    bench.run(0.5)
    return bench


@pytest.mark.parametrize("mount", [(0, 0, 0), (0, 20, 0), (180, 0, 0), (170, 25, 90)])
def test_every_mount_maps_the_same_wall_and_no_miss_or_airframe_becomes_a_point(mount):
    bench = Bench(mount)
    bench.run(2)
    sweeps = bench.run(1)
    assert len(sweeps) in (9, 10, 11)
    assert all(sweep.whole for sweep in sweeps)
    assert_shows_the_wall(sweeps)
    health = bench.feed.health
    assert not (health.silent or health.errors or health.warnings or health.problem)
    assert (health.lost, health.malformed, health.foreign) == (0, 0, 0)


def test_a_sweep_says_where_the_lidar_was():
    bench = Bench((0, 20, 0), sway=0, streaming_to=(HERE, 56101))
    sweep = bench.run(0.5)[-1]
    tilt = math.radians(20) + 0.05
    assert sweep.axes_enu[0] == pytest.approx((math.cos(tilt), 0, -math.sin(tilt)))
    assert sweep.origin_enu_m == pytest.approx((0.105, 0, 5.095), abs=1e-3)


@pytest.mark.parametrize(
    ("true", "told", "error_deg"),
    [((180, 0, 0), (180, 0, 0), 0), ((180, 0, 0), (0, 0, 0), 174), ((0, 20, 0), (0, -20, 0), 40)],
)
def test_a_mount_that_contradicts_gravity_is_reported(true, told, error_deg):
    bench = Bench(true, told, sway=0, streaming_to=(HERE, 56101))
    bench.lidar.imu.bias[:] = 0
    bench.run(0.5)
    assert bench.feed.health.mount_error_deg == pytest.approx(error_deg, abs=1)
    assert bench.feed.health.mount_wrong == (error_deg > 0)


@pytest.mark.parametrize("jump_s", [-15.0, 1.7e9])
def test_points_that_stop_while_the_imu_goes_on_are_silence_until_they_return(bench, jump_s):
    bench.lidar.faults.points_stopped = True
    bench.run(0.6)
    assert bench.feed.health.silent
    assert bench.run(2) == []
    bench.lidar.faults.points_stopped, bench.lidar.faults.clock_jump_s = False, jump_s
    assert_shows_the_wall(bench.run(0.5))
    assert not bench.feed.health.silent


def test_a_lidar_that_comes_back_with_stale_settings_is_set_up_again(bench):
    bench.lidar.faults.silent = True
    bench.run(2)
    assert bench.feed.health.silent
    bench.lidar.keys.point_at((HERE, 40001), 56100)
    bench.lidar.keys[lidar_control.WINDOWS_ON] = b"\1"
    bench.lidar.keys[lidar_control.POINT_TYPE] = b"\2"
    bench.lidar.keys[lidar_control.WANTED_STATE] = b"\2"
    bench.lidar.reboot(bench.now_s)
    bench.lidar.faults.silent = False
    bench.run(3)
    assert_shows_the_wall(bench.run(0.5))
    assert bench.lidar.keys[lidar_control.POINT_TYPE] == b"\1"
    assert bench.lidar.keys[lidar_control.WINDOWS_ON] == b"\0"


def test_a_taken_port_is_named_and_used_once_it_is_free():
    bench = Bench()
    squatter = bench.network.bind((HERE, 56301))
    bench.run(2)
    assert bench.feed.health.problem == "cannot bind 127.0.0.1:56301: Address already in use"
    squatter.close()
    bench.run(1.5)
    assert_shows_the_wall(bench.run(0.5))
    assert bench.feed.health.problem is None


def test_a_stall_across_the_counters_wrap_counts_its_loss_and_keeps_each_points_pose(monkeypatch):
    room = 300  # packets, of the 833 that 400 ms bring
    monkeypatch.setattr("fcvd_drivers.mid360.driver.BUFFER_BYTES", room * 1380)
    bench = Bench(streaming_to=(HERE, 56101))
    bench.run(0.1)
    assert bench.now_s / 480e-6 < 65536 - 65000 < (bench.now_s + 0.4) / 480e-6
    first = int(bench.now_s / 480e-6)
    bench.run(0.4, polled=False)
    late = bench.run(TICK_S)
    sent = int(bench.now_s / 480e-6) - first
    after = bench.run(0.4)
    assert bench.feed.health.lost == sent - room
    assert len(late) >= 2
    assert_shows_the_wall([sweep for sweep in late + after if len(sweep.points_enu_m) > 100])
    assert not all(sweep.whole for sweep in late + after)
    assert after[-1].whole


def test_a_caller_that_is_held_up_after_reading_the_time_shifts_no_point(bench):
    read_s = bench.now_s + TICK_S
    bench.run(0.2, polled=False)
    bench.feed.poll(read_s)
    assert_shows_the_wall(bench.run(1))


def test_a_burst_of_old_packets_keeps_its_age(bench):
    bench.lidar.faults.held = True
    bench.run(1)
    assert bench.feed.health.silent
    bench.lidar.faults.held = False
    sweeps = bench.run(0.1)
    assert len(sweeps) >= 9
    assert_shows_the_wall([sweep for sweep in sweeps if len(sweep.points_enu_m) > 100])


def test_spoilt_packets_are_counted_and_spoil_no_point(bench):
    faults = bench.lidar.faults
    faults.lost = faults.reordered = faults.cut_short = faults.wrong_crc = 0.03
    sweeps = bench.run(1)
    assert_shows_the_wall(sweeps)
    assert 80 < bench.feed.health.malformed < bench.feed.health.lost < 260


@pytest.mark.parametrize(("lost", "whole"), [(0.02, True), (0.3, False)])
def test_a_few_lost_packets_leave_a_sweeps_misses_to_be_believed(bench, lost, whole):
    bench.lidar.faults.lost = lost
    assert {sweep.whole for sweep in bench.run(1)[2:]} == {whole}


def test_points_with_no_pose_are_dropped(bench):
    bench.run(0.4, posed=False)
    assert bench.run(1, posed=False) == []
    assert not bench.feed.health.silent
    assert_shows_the_wall([sweep for sweep in bench.run(0.5) if sweep.whole])


def test_a_fault_of_the_device_is_reported_also_when_its_pushes_do_not_arrive(bench):
    bench.lidar.keys[lidar_control.STATE_TO] = bytes(8)
    bench.run(3)
    assert bench.feed.health.state == "sampling"
    bench.lidar.faults.code = 0x0210_0004
    bench.run(3)
    assert bench.feed.health.errors == ("scanner fault",)


def test_packets_from_another_address_change_nothing_and_are_counted():
    port = 20000 + int(time.monotonic() * 1000) % 9000
    settings = Lidar(address="127.0.0.2", command_port=port - 1, host_address=HERE, host_port=port)
    feed = LidarFeed(settings, 0.35, UdpNetwork())
    feed.poll(0.0)
    packet = bytes.fromhex("00 6405 8e12 6000 0000 00 01") + bytes(1380 - 11)
    for sender, silent in (("127.0.0.3", True), ("127.0.0.2", False)):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as source:
            source.bind((sender, 0))
            source.sendto(packet, (HERE, port + 200))
            feed.poll(0.1)
        assert (feed.health.silent, feed.health.foreign) == (silent, 1)
        assert ('set lidar.address = "127.0.0.3"' in findings(feed, "127.0.0.2")) == silent
    feed.poll(6.0)
    assert "no answer at 127.0.0.2; check its power" in findings(feed, "127.0.0.2")
    feed.close()


@pytest.mark.parametrize("fault", ["blind", "dark"])
def test_a_lidar_that_streams_but_sees_nothing_is_not_ready_until_it_sees(fault):
    bench = Bench(sway=0, streaming_to=(HERE, 56101))
    setattr(bench.lidar.faults, fault, True)
    for _ in range(20):
        bench.run(TICK_S)
        assert findings(bench.feed).startswith("problem: ")
    assert findings(bench.feed).startswith("problem: the lidar sees nothing; uncover it")
    assert findings(bench.feed, at_rest=False) == ""
    setattr(bench.lidar.faults, fault, False)
    bench.run(1.2)
    assert findings(bench.feed) == ""
    setattr(bench.lidar.faults, fault, True)
    bench.run(3.2)
    assert "sees nothing" in findings(bench.feed)


@pytest.mark.parametrize(
    ("mount", "ground_z", "verdict"),
    [
        ((0, 20, 0), 5.0, ""),
        ((0, 0, 0), 4.7, ""),
        ((0, 20, 0), -100.0, "warning: it sees only the airframe"),
    ],
)
def test_an_open_field_of_dark_ground_gives_few_returns_and_is_no_problem(mount, ground_z, verdict):
    field = World(NO_TRIANGLES, NO_TRIANGLES, ground_z, (), Reflectivity(ground=0.02))
    bench = Bench(mount, sway=0, world=field, streaming_to=(HERE, 56101))
    bench.run(1.5)
    assert bench.feed.health.returns.surroundings < 0.15
    assert findings(bench.feed).partition(";")[0] == verdict


@pytest.mark.parametrize(
    ("code", "silent", "text"),
    [
        (0x0114_0003, False, "problem: the lidar reports surroundings hot; give it shade"),
        (0x0115_0004, True, "problem: the lidar reports temperature out of limits; switch it off"),
        (0x0116_0004, True, "problem: the lidar reports bad supply voltage; check its supply"),
        (0x0103_0002, False, "warning: surroundings warm; give it shade"),
    ],
)
def test_a_fault_is_named_with_its_own_remedy_even_if_it_stops_the_points(
    bench, code, silent, text
):
    bench.lidar.faults.code = code
    bench.run(1.2)
    assert findings(bench.feed).startswith(text)
    assert bench.feed.health.silent == bool(bench.feed.health.errors) == silent


def test_a_lidar_that_answers_is_not_blamed_on_its_cable():
    bench = Bench()
    bench.run(0.5)
    assert "it is not sampling yet" in findings(bench.feed)
    bench.lidar.faults.points_stopped = True
    bench.run(2.5)
    assert "127.0.0.1 answers but sends no points" in findings(bench.feed)


@pytest.mark.parametrize("old_firmware", [False, True])
def test_a_slow_motor_and_a_raised_sensitivity_are_cleared_if_the_unit_has_them(old_firmware):
    bench = Bench(streaming_to=(HERE, 56101))
    keys, modes = bench.lidar.keys, (lidar_control.SLOW_MOTOR, lidar_control.SENSITIVE)
    keys.update(dict.fromkeys(modes, b"\1"))
    if old_firmware:
        del keys[modes[0]]
    bench.run(0.6)
    assert [keys.get(mode) for mode in modes] == [None if old_firmware else b"\0", b"\0"]
    assert findings(bench.feed) == ""
