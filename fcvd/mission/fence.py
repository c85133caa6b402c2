"""The geofence, in the site frame."""

import math
from dataclasses import dataclass

from fcvd.arrays import Floats


@dataclass(frozen=True)
class Fence:
    """The vehicle stays inside every `keep_in` polygon, outside every `keep_out` one, and under
    the ceiling. Polygons are (n, 2) corners, east and north; a circle is given as a polygon."""

    keep_in: tuple[Floats, ...] = ()
    keep_out: tuple[Floats, ...] = ()
    ceiling_m: float = math.inf
