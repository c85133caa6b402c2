"""Where the devices are, and how they are mounted."""

import ipaddress
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from fcvd.config.table import Table


def _one_host(text: str) -> str:
    """A name would be looked up on the control loop, and would never match a packet's sender."""
    try:
        address = ipaddress.IPv4Address(text.strip())
    except ValueError:
        raise ValueError("need an IPv4 address, such as 192.168.1.50") from None
    if address.is_multicast or address.is_unspecified or address.is_reserved:
        raise ValueError("need the address of one device")
    return str(address)


_Address = Annotated[str, AfterValidator(_one_host)]
_Angle = Annotated[float, Field(ge=-360, le=360)]
_Offset = Annotated[float, Field(ge=-2, le=2)]


class Lidar(Table):
    backend: Literal["udp", "sdk"] = "udp"
    address: _Address = "192.168.1.100"
    command_port: int = Field(56100, ge=1, le=65135)
    host_address: _Address = "192.168.1.50"
    host_port: int = Field(56101, ge=1, le=65135)  # commands; state, points, IMU at +100, 200, 300
    # Roll, pitch and yaw about the airframe's forward, left and up: positive pitch tilts it down.
    mount_deg: tuple[_Angle, _Angle, _Angle] = (0.0, 20.0, 0.0)
    offset_m: tuple[_Offset, _Offset, _Offset] = (
        0.0,
        0.0,
        0.1,
    )  # forward, left, up of the centre


class Gimbal(Table):
    address: _Address = "192.168.144.25"
    port: int = Field(37260, ge=1, le=65535)
