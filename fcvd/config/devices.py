"""Where the devices are, and how they are mounted."""

from pydantic import Field

from fcvd.config.table import Table


class Lidar(Table):
    address: str = "192.168.1.100"
    command_port: int = Field(56100, ge=1, le=65535)
    host_address: str = "192.168.1.50"
    host_port: int = Field(56101, ge=1, le=65235)  # commands; state, points, IMU at +100, 200, 300
    # Roll, pitch and yaw about the airframe's forward, left and up: positive pitch tilts it down.
    mount_deg: tuple[float, float, float] = (0.0, 20.0, 0.0)
    offset_m: tuple[float, float, float] = (0.0, 0.0, 0.1)  # forward, left, up from the centre


class Gimbal(Table):
    address: str = "192.168.144.25"
    port: int = Field(37260, ge=1, le=65535)
