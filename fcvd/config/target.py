"""What is to be scanned, and where it stands."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from fcvd.config.table import Table

_Latitude = Annotated[float, Field(ge=-90, le=90)]
_Longitude = Annotated[float, Field(ge=-180, le=180)]
_Altitude = Annotated[float, Field(ge=-500, le=9000)]


class TargetSettings(Table):
    model: Path | None = None
    origin: tuple[_Latitude, _Longitude, _Altitude] | None = None  # metres above sea level
    heading_deg: float = Field(0.0, ge=-360, le=360)  # of the model's north, clockwise
    scale: float | None = Field(None, ge=1e-6, le=1e6)  # metres in one of the model's units
    up: Literal["x", "y", "z", "-x", "-y", "-z"] | None = None  # the format's own by default
    crs: str | None = None  # for a georeferenced file that does not name its own
    lift_m: float = Field(0.0, ge=-9000, le=9000)  # added to the model's heights
