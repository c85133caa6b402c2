"""An ODOMETRY message, held against the truth."""

import math

import numpy as np

from fcvd.arrays import Floats
from fcvd.sim.devices.autopilot.airframe import Airframe
from fcvd.sim.devices.autopilot.globe import other_yaw
from fcvd.sim.devices.autopilot.link import Message


def error_of(
    m: Message, frame: Airframe, origin: Floats, stretch: Floats, delay_s: float
) -> Floats:
    """In position, velocity and yaw, for a firmware that takes it to be `delay_s` old."""
    w, axis, body = m.q[0], np.array(m.q[1:]), np.array([m.vx, m.vy, m.vz])
    velocity_ned = body + 2 * np.cross(axis, np.cross(axis, body) + w * body)
    position, velocity = np.array([(m.x, m.y, m.z), velocity_ned])[:, (1, 0, 2)] * (1, 1, -1)
    x, y, z = axis.tolist()
    yaw = other_yaw(math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)))
    return np.array(
        [
            *(origin + position / stretch - frame.body.position + delay_s * frame.velocity),
            *(velocity / stretch - frame.velocity + delay_s * frame.acceleration),
            yaw - frame.body.yaw + delay_s * frame.spin[2],
        ]
    )
