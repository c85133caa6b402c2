"""What the service publishes and keeps."""

import re
from pathlib import Path
from typing import Annotated, NamedTuple
from urllib.parse import unquote, urlsplit

from pydantic import Field, model_validator

from fcvd.config.table import Table


class Broker(NamedTuple):
    host: str
    port: int
    tls: bool
    user: str | None


def parse_broker(url: str) -> Broker:
    """Raises ValueError, whose text never repeats the URL: it may hold a password."""
    wrong = ValueError("url must be mqtt://[USER@]HOST[:PORT], or mqtts:// for TLS")
    if re.search(r"://[^@]*:.*@", url):
        raise ValueError("url must not hold a password; put that in mqtt.password_file")
    try:
        parts = urlsplit(url.strip())
        port = parts.port
        host = (parts.hostname or "").encode("idna").decode()
    except ValueError:
        raise wrong from None
    extra = parts.path.strip("/") or parts.query or parts.fragment
    if parts.scheme not in ("mqtt", "mqtts") or not host or port == 0 or extra:
        raise wrong
    tls = parts.scheme == "mqtts"
    return Broker(host, port or (8883 if tls else 1883), tls, unquote(parts.username or "") or None)


class Mqtt(Table):
    url: str | None = None
    vehicle: str | None = None  # its name in the topics; by default, the computer's
    password_file: Path | None = None
    ca_file: Path | None = None  # by default, the system's authorities

    @model_validator(mode="after")
    def _usable(self) -> "Mqtt":
        if self.vehicle is not None and not re.fullmatch(r"[\w.-]{1,64}", self.vehicle):
            raise ValueError("vehicle must be 1 to 64 letters, digits, dots, dashes or underscores")
        if self.url is not None:
            broker = parse_broker(self.url)
            if self.password_file and not broker.user:
                raise ValueError("password_file needs a user in the url, as in mqtts://USER@HOST")
            if self.ca_file and not broker.tls:
                raise ValueError("ca_file needs a url that starts with mqtts://")
        return self


class Storage(Table):
    folder: Path = Path("/var/lib/fcvd")


class RecordingSettings(Table):
    enabled: bool = True
    max_gb: float = Field(10.0, gt=0, le=1e6)  # for all recordings and captures together
    raw_lidar: bool = False

    @model_validator(mode="after")
    def _usable(self) -> "RecordingSettings":
        if self.raw_lidar and not self.enabled:
            raise ValueError("raw_lidar needs recording.enabled")
        return self


MIDDLE_PX = (959.5, 539.5)  # OpenCV counts from the middle of the first pixel

_Coefficient = Annotated[float, Field(ge=-1, le=1)]
_Column = Annotated[float, Field(ge=760, le=1160)]
_Row = Annotated[float, Field(ge=340, le=740)]


class Photos(Table):
    enabled: bool = True
    url: str | None = None  # by default, the A2 mini's stream at `gimbal.address`
    delay_s: float = Field(0.13, ge=0, le=2)  # from exposure to arrival
    overlap: float = Field(0.8, ge=0, le=0.95)
    fill_in: bool = True  # with a target, by overlap between a mission's single photos too
    # OpenCV's fisheye at 1920 x 1080: the scale at its centre, k1 to k4, and cx and cy.
    lens_px_per_deg: float = Field(13.7, ge=4, le=40)
    lens_k: tuple[_Coefficient, _Coefficient, _Coefficient, _Coefficient] = (-0.0644, 0.0, 0.0, 0.0)
    lens_centre_px: tuple[_Column, _Row] = MIDDLE_PX

    @model_validator(mode="after")
    def _usable(self) -> "Photos":
        if self.url is not None and not re.fullmatch(r"rtsp://[^\s@/?]+(/[^\s@?]*)?", self.url):
            raise ValueError("url must be rtsp://HOST[:PORT]/PATH, with no password")
        return self
