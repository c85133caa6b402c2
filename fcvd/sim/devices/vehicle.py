"""The aircraft, as the rig needs it: a fake one here, or real firmware in `external`."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Protocol

from fcvd.arrays import Floats
from fcvd.errors import InputError
from fcvd.geometry.geodesy import Firmware
from fcvd.sim.devices.autopilot.airframe import Conditions
from fcvd.sim.devices.autopilot.ardupilot import FakeArduPilot
from fcvd.sim.devices.autopilot.link import Endpoint
from fcvd.sim.devices.autopilot.px4 import FakePx4
from fcvd.sim.devices.autopilot.sequencer import LANDING, ON_GROUND
from fcvd.sim.devices.network import LOOPBACK, MemoryNetwork
from fcvd.sim.devices.operator import GROUND_STATION
from fcvd.sim.devices.serial_line import SerialLine
from fcvd.sim.world.body import Body
from fcvd.sim.world.ground import STEEPEST_DEG
from fcvd.sim.world.scene import FaultKind, Scene
from fcvd.sim.world.world import World
from fcvd_drivers.network import Port

_JUMP_M = (2.0, 0.0, 0.5)
# As the manual has the crew set them.
SET_UP: dict[Firmware, dict[str, float]] = {
    "px4": {
        "COM_OBL_RC_ACT": 5,
        "COM_OF_LOSS_T": 0.5,
        "COM_RC_OVERRIDE": 3,
        "COM_LOW_BAT_ACT": 2,
        "COM_FLTT_LOW_ACT": 1,
        "COM_RCL_EXCEPT": 4,
        "MAV_1_FORWARD": 1,
    },
    "ardupilot": {
        "GUID_TIMEOUT": 0.5,
        "BATT_FS_CRT_ACT": 1,
        "BATT_LOW_VOLT": 14.0,
        "BATT_CRT_VOLT": 13.2,
        "FS_OPTIONS": 28,
    },
}
FEED_SET_UP: dict[Firmware, dict[str, float]] = {
    "px4": {"EKF2_EV_CTRL": 15, "EKF2_HGT_REF": 3},
    "ardupilot": {
        "VISO_TYPE": 1,
        **{f"EK3_SRC1_{name}": 6 for name in ("POSXY", "POSZ", "VELXY", "VELZ", "YAW")},
        **{f"EK3_SRC2_{name}": 3 for name in ("POSXY", "VELXY", "VELZ")},
        "EK3_SRC2_YAW": 1,
    },
}


class Aircraft(Protocol):
    firmware: Firmware
    ground_link: Endpoint
    set_up: Mapping[str, float]  # parameters that the crew sets unless the scene has others
    has_sticks: bool

    @property
    def body(self) -> Body: ...

    @property
    def velocity_enu(self) -> Floats: ...

    @property
    def setpoint_s(self) -> float:
        """When the last setpoint came."""

    @property
    def landing(self) -> bool:
        """The autopilot is landing by itself, or is on the ground."""

    @property
    def battery_left_s(self) -> float | None:
        """None for a pack that never drains."""

    def advance(self, to_s: float) -> None: ...

    def inject(self, kind: FaultKind, active: bool) -> None: ...


class FakeAircraft:
    has_sticks = True

    def __init__(
        self, scene: Scene, truth: World, firmware: Firmware, seed: int, companion: Port
    ) -> None:
        world = scene.world
        self.firmware = firmware
        feed = FEED_SET_UP[firmware] if scene.settings.odometry.mode == "feed" else {}
        self.set_up: Mapping[str, float] = SET_UP[firmware] | feed
        footing = partial(truth.footing, radius_m=scene.settings.vehicle.radius_m)
        floor = footing(*world.start, world.ground_z if world.start_z is None else world.start_z)
        if floor.slope_deg > STEEPEST_DEG:
            raise InputError(
                f"{scene.file}: the ground at world.start slopes by {floor.slope_deg:.0f}°, "
                f"and the vehicle stands on {STEEPEST_DEG:.0f}° at most"
            )
        # It stands facing north, as both firmwares' simulators do.
        start = Body(0.0, *world.start, floor.z_at(*world.start), yaw=math.pi / 2)
        conditions = Conditions(
            world.wind_mps, world.tilt_error_deg, world.battery_s, truth.ground, footing, world.gnss
        )
        kind = FakePx4 if firmware == "px4" else FakeArduPilot
        self.autopilot = kind(
            scene.origin, start, seed, world.tracking, world.position_bias, conditions
        )
        self._line = SerialLine(
            companion, lambda: self.autopilot.now_s, world.link_delay_s, world.link_loss, seed
        )
        self._companion = self.autopilot.connect(self._line)
        radio = MemoryNetwork()
        air = self.autopilot.connect(radio.bind((LOOPBACK, 1)), (LOOPBACK, 2))
        air.streams = {0: air.streams[0]}  # the crew needs only the heartbeat
        self.ground_link = Endpoint(radio.bind((LOOPBACK, 2)), (LOOPBACK, 1), GROUND_STATION)

    @property
    def body(self) -> Body:
        return self.autopilot.airframe.body

    @property
    def velocity_enu(self) -> Floats:
        return self.autopilot.airframe.velocity

    @property
    def setpoint_s(self) -> float:
        return self.autopilot.setpoint_s

    @property
    def landing(self) -> bool:
        return self.autopilot.sequencer.landed_state in (LANDING, ON_GROUND)

    @property
    def battery_left_s(self) -> float | None:
        return self.autopilot.pack.left_s

    def advance(self, to_s: float) -> None:
        """It stops at each frame's arrival, so that the delay does not hang on the step."""
        self._line.carry()
        while (arrival_s := self._line.next_arrival_s) < to_s:
            self.autopilot.advance(arrival_s)
            self.autopilot.advance(arrival_s)  # answers it
        self.autopilot.advance(to_s)
        self._line.carry()

    def inject(self, kind: FaultKind, active: bool) -> None:
        if kind == "link_silent":
            self._companion.silent = active
        elif kind == "position_lost":
            self.autopilot.position_lost = active
        elif kind == "gnss_lost":
            self.autopilot.airframe.fusion.gnss_lost = active
        elif kind == "battery_low":
            self.autopilot.battery_low = active
        elif kind == "estimator_jump" and active:
            self.autopilot.jump(_JUMP_M)
