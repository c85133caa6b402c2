"""Where the pose comes from."""

from typing import Annotated, Literal

from pydantic import Field

from fcvd.config.table import Table

_Metres = Annotated[float, Field(ge=-10_000, le=10_000)]


class OdometrySettings(Table):
    mode: Literal["off", "correct", "feed"] = "off"
    # For "feed": where the vehicle stands before its first flight, and which way it faces.
    start_m: tuple[_Metres, _Metres, _Metres] | None = None  # east, north and up of target.origin
    start_heading_deg: float | None = Field(None, ge=-360, le=360)
