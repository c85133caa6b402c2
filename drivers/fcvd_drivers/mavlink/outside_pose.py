"""Gives the autopilot a pose to navigate by."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fcvd_drivers.mavlink.autopilot import Autopilot
from fcvd_drivers.mavlink.codec import dialect
from fcvd_drivers.mavlink.firmware import PX4
from fcvd_drivers.mavlink.requests import command
from fcvd_drivers.mavlink.state import Place, Vector

GNSS_SOURCE, OUTSIDE_SOURCE = 3, 6  # in ArduPilot's source sets
_OUTSIDE_SET, _GNSS_SET = 1, 2
_AGAIN_S, _SET_AGAIN_S, _SET_TRIES = 1.0, 0.2, 3
_DIAGONAL = (0, 6, 11, 15, 18, 20)  # of an upper triangle


class OutsidePose(NamedTuple):
    time_s: float
    ned_m: Vector
    wxyz: Sequence[float]  # turns forward, right and down into north, east and down
    velocity_frd_mps: Vector
    variances_m2: Vector
    angle_variance_rad2: float
    velocity_variance_m2ps2: float
    resets: int  # a change tells the autopilot to step to this pose


class PoseLink:
    def __init__(self, autopilot: Autopilot) -> None:
        self._autopilot = autopilot
        self._origin_s = self._set_s = -math.inf
        self._set, self._tries = _OUTSIDE_SET, 0

    @property
    def has_fallback(self) -> bool:
        """The autopilot has a fix, and is set up to fly by it."""
        state = self._autopilot.state
        if self._autopilot.firmware is PX4:
            fuses = int(state.parameters.get("EKF2_GPS_CTRL", 0)) & 1 != 0
        else:
            fuses = state.parameters.get("EK3_SRC2_POSXY") == GNSS_SOURCE
        return fuses and state.fix is not None

    def send(self, pose: OutsidePose) -> None:
        # PX4 takes LOCAL_FRD for a frame of unknown heading, and ArduPilot drops every other.
        is_px4, state = self._autopilot.firmware is PX4, self._autopilot.state
        frame = dialect.MAV_FRAME_LOCAL_NED if is_px4 else dialect.MAV_FRAME_LOCAL_FRD
        north_m, east_m, down_m = pose.ned_m
        if is_px4 and state.origin and not state.is_older_than(1, 16):
            down_m -= state.origin.altitude_m  # it takes the height from sea level
        self._autopilot.send(
            dialect.MAVLink_odometry_message(
                int(1e6 * pose.time_s),
                frame,
                dialect.MAV_FRAME_BODY_FRD,
                *(north_m, east_m, down_m),
                pose.wxyz,
                *pose.velocity_frd_mps,
                *[math.nan] * 3,
                _triangle(*pose.variances_m2, *[pose.angle_variance_rad2] * 3),
                _triangle(*[pose.velocity_variance_m2ps2] * 3),
                pose.resets % 256,
                dialect.MAV_ESTIMATOR_TYPE_VIO,  # PX4 refuses the lidar's type
                100,
            )
        )

    def offer_origin(self, place: Place, now_s: float) -> None:
        """Only to an autopilot that has shown that it has none: PX4 would move its own."""
        autopilot = self._autopilot
        lacks = autopilot.has_parameters and autopilot.state.origin is None
        if lacks and autopilot.address and now_s - self._origin_s >= _AGAIN_S:
            self._origin_s = now_s
            wire = round(1e7 * place[0]), round(1e7 * place[1]), round(1e3 * place[2])
            message = dialect.MAVLink_set_gps_global_origin_message(autopilot.address[0], *wire)
            autopilot.send(message)

    def choose_source(self, posed: bool, now_s: float) -> None:
        """PX4 fuses both, but ArduPilot takes one source at a time. It stays on GNSS for the rest
        of the flight if it can. Only a change is sent, so that the pilot's own choice stands."""
        autopilot = self._autopilot
        if autopilot.firmware is PX4 or autopilot.address is None:
            return
        falls_back = autopilot.state.armed and self.has_fallback
        wanted = _GNSS_SET if falls_back and (self._set == _GNSS_SET or not posed) else _OUTSIDE_SET
        if wanted != self._set:
            self._set, self._tries = wanted, _SET_TRIES
        if self._tries and now_s - self._set_s >= _SET_AGAIN_S:
            self._tries, self._set_s = self._tries - 1, now_s
            autopilot.send(command(autopilot.address, dialect.MAV_CMD_SET_EKF_SOURCE_SET, wanted))


def _triangle(*variances: float) -> list[float]:
    at = dict(zip(_DIAGONAL, variances, strict=False))
    return [at.get(i, 0.0) for i in range(21)]
