"""A firmware's own simulator as the vehicle.

The daemon and the crew share its one link through a relay here, which keeps the true pose from
the daemon.
"""

import math
import time
from collections.abc import Callable, Mapping

import numpy as np

from fcvd.errors import InputError
from fcvd.geometry.geodesy import Firmware
from fcvd.sim.devices.autopilot.globe import Globe, other_yaw
from fcvd.sim.devices.autopilot.link import AUTOPILOT, Endpoint, Message, mav, sender_of
from fcvd.sim.devices.autopilot.sequencer import LANDING, ON_GROUND
from fcvd.sim.devices.network import LOOPBACK, MemoryNetwork
from fcvd.sim.devices.operator import GROUND_STATION
from fcvd.sim.devices.sitl.wire import Wire, message_id, split_frames
from fcvd.sim.world.body import Body
from fcvd.sim.world.scene import FaultKind, Scene
from fcvd_drivers.network import Address, Port

_FIRMWARES: dict[int, Firmware] = {12: "px4", 3: "ardupilot"}
_TRUTH: dict[Firmware, int] = {"px4": 115, "ardupilot": 108}  # HIL_STATE_QUATERNION, SIM_STATE
_SECRET = (108, 115, 164)
_FOR_THE_CREW = (0, 22, 40, 47, 51, 77, 253)
_GNSS, _SETPOINT, _LANDED_STATE = 24, 84, 245
_TRUTH_US = 10_000
_ANSWER_S, _SILENCE_S = 60.0, 10.0
_ON_THE_MARK_M = 1.2  # PX4 rounds its starting point to single precision
_FAKE_ONLY = ("estimator_jump", "position_lost", "gnss_lost", "battery_low")
_FAKE_KEYS = (
    "ground_slope_deg",
    "start_z",
    "wind_mps",
    "battery_s",
    "tilt_error_deg",
    "link_delay_s",
    "link_loss",
)
_RELAY, _CREW, _OWN = ((LOOPBACK, number) for number in (1, 2, 3))


class ExternalVehicle:
    has_sticks = False
    battery_left_s = None

    def __init__(
        self,
        scene: Scene,
        url: str,
        companion: Port,
        firmware: Firmware | None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        world = scene.world
        for fault in world.faults:
            if fault.kind in _FAKE_ONLY:
                raise InputError(f"world.faults: only the fake autopilot can stage {fault.kind}")
        if world.tracking != "tuned" or any(world.position_bias):
            raise InputError("world.tracking and world.position_bias need the fake autopilot")
        if world.gnss == "drifting":
            raise InputError('world.gnss = "drifting" needs the fake autopilot')
        for key in _FAKE_KEYS:
            if getattr(world, key) != type(world).model_fields[key].default:
                raise InputError(f"world.{key} needs the fake autopilot")
        self.landing = True
        self.set_up: Mapping[str, float] = {}
        self.body = Body(0.0, *world.start, world.ground_z)
        self.velocity_enu = np.zeros(3)
        self.setpoint_s = -math.inf
        self._url, self._globe, self._companion = url, Globe(scene.origin), companion
        self._clock = clock
        self._daemon: Address | None = None
        self._silent, self._has_no_gnss = False, world.gnss == "none"
        radio = MemoryNetwork()
        self._relay = radio.bind(_RELAY)
        self.ground_link = Endpoint(radio.bind(_CREW), _RELAY, GROUND_STATION)
        self._own = Endpoint(radio.bind(_OWN), _RELAY, GROUND_STATION)
        self._wire = Wire(url)
        try:
            self._meet(firmware)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._wire.close()

    def inject(self, kind: FaultKind, active: bool) -> None:
        if kind == "link_silent":
            self._silent = active

    def advance(self, to_s: float) -> None:
        """The firmware does not wait for the rig, so a pose is stamped by the clock."""
        heard = self._pump(to_s)
        for message in heard:
            if message.get_msgId() == _LANDED_STATE:  # the daemon asks for it
                self.landing = message.landed_state in (LANDING, ON_GROUND)
            elif message.get_msgId() == _GNSS and message.fix_type >= 3 and self._has_no_gnss:
                raise InputError(f'--autopilot {self._url}: it has a fix, but world.gnss is "none"')
        truths = [m for m in heard if m.get_msgId() == _TRUTH[self.firmware]]
        if truths:
            self.body = self._body(truths[-1], self._clock())
        elif to_s > self.body.time_s + _SILENCE_S:
            raise InputError(f"--autopilot {self._url}: the true pose has stopped coming")

    def _pump(self, now_s: float) -> list[Message]:
        """Pass frames both ways, and give those that the rig itself reads."""
        for data, sender in self._companion.receive():
            self._daemon = sender
            if not self._silent:
                self._wire.send(data)
                if any(message_id(frame) == _SETPOINT for frame in split_frames(data)[0]):
                    self.setpoint_s = now_s
        for data, _ in self._relay.receive():
            self._wire.send(data)
        for frame in self._wire.receive():
            kind = message_id(frame)
            if kind in _SECRET or kind in (0, _GNSS, _LANDED_STATE):
                self._relay.send(frame, _OWN)
            if kind in _FOR_THE_CREW:
                self._relay.send(frame, _CREW)
            if kind not in _SECRET and self._daemon and not self._silent:
                self._companion.send(frame, self._daemon)
        return [message for message in self._own.receive() if sender_of(message) == AUTOPILOT]

    def _meet(self, expected: Firmware | None) -> None:
        """Learn the firmware, and see that it is a simulator that stands at the scene's start."""
        found, mark, wrong = None, self.body.position, "no autopilot answers as system 1"
        began_s, asked_s = time.monotonic(), -math.inf
        while (now_s := time.monotonic() - began_s) < _ANSWER_S:
            if now_s > asked_s + 1:
                asked_s = now_s
                self._own.send(mav.MAVLink_heartbeat_message(6, 8, 0, 0, 4, 3))
                if found:
                    ask = (*AUTOPILOT, 511, 0, _TRUTH[found], _TRUTH_US, 0, 0, 0, 0, 0)
                    self._own.send(mav.MAVLink_command_long_message(*ask))
            for message in self._pump(0.0):
                if message.get_msgId() == 0 and not found and message.autopilot in _FIRMWARES:
                    found, asked_s = _FIRMWARES[message.autopilot], -math.inf
                    wrong = "it sends no true pose, so it is not a simulator"
                    self._check_heartbeat(message, found, expected)
                elif found and message.get_msgId() == _TRUTH[found] and message.lat:
                    self.firmware, self.body = found, self._body(message, 0.0)
                    self._check_start(mark)
                    return
            time.sleep(0.01)
        raise InputError(f"--autopilot {self._url}: {wrong}")

    def _check_heartbeat(self, beat: Message, found: Firmware, expected: Firmware | None) -> None:
        if expected not in (None, found):
            raise InputError(f"--autopilot {self._url}: it is {found}, not {expected}")
        if beat.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED:
            raise InputError(f"--autopilot {self._url}: the vehicle is already armed")

    def _check_start(self, mark: np.ndarray) -> None:
        if (off_m := math.dist(self.body.position, mark)) > _ON_THE_MARK_M:
            lat, lon, alt_mm = self._globe.to_wire(mark)
            raise InputError(
                f"--autopilot {self._url}: the vehicle is {off_m:.1f} m from the scene's start; "
                f"start it at {lat / 1e7:.7f},{lon / 1e7:.7f},{alt_mm / 1000:g}"
            )

    def _body(self, m: Message, time_s: float) -> Body:
        if m.get_type() == "SIM_STATE":
            w, x, y, z = m.q1, m.q2, m.q3, m.q4
            place = self._globe.to_scene(m.lat_int, m.lon_int, m.alt)
            self.velocity_enu = np.array([m.ve, m.vn, -m.vd])
        else:
            w, x, y, z = m.attitude_quaternion
            place = self._globe.to_scene(m.lat, m.lon, m.alt / 1000)
            self.velocity_enu = np.array([m.vy, m.vx, -m.vz]) / 100
        roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
        nose_up = math.asin(min(max(2 * (w * y - z * x), -1), 1))
        heading = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        east, north, up = place.tolist()
        return Body(time_s, east, north, up, roll, -nose_up, other_yaw(heading))
