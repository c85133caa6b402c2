"""The flight's own map, fed from a capture and written as a cloud."""

from typing import IO, BinaryIO

import laspy
import numpy as np

from fcvd.arrays import Bools, Floats
from fcvd.capture.follow import Levelling
from fcvd.geometry.blocks import EMPTY, find
from fcvd.geometry.camera import row
from fcvd.geometry.voxels import Voxels, bit_of, voxel_of
from fcvd.jit import kernel
from fcvd.mapping.map import Map
from fcvd.mapping.occupancy import RANGE_M, add_returns
from fcvd.mapping.sweep import Sweep

_MOST_BLOCKS, _MOST_POINTS = 120_000, 3_000_000  # then the map is spooled and begun again
_MOST_SHOWN = 1_000_000
_CHUNK_BYTES = 200_000 * 3 * 8


class CloudWriter:
    """One measured return for each voxel that the map holds in the end."""

    def __init__(self, stream: BinaryIO, spool: IO[bytes]) -> None:
        """`spool` is a file for the points that wait for their stretch to end."""
        self._spool = spool
        self.count = 0
        self.sample_m: Floats = np.empty((0, 3), np.float32)  # an even one, for the picture
        header = laspy.LasHeader(point_format=0)
        header.scales, header.generating_software = np.full(3, 0.001), "fcvd"
        self._writer = laspy.LasWriter(stream, header, True, laspy.LazBackend.Lazrs, closefd=False)
        self._map = Map(np.empty((0, 3)))
        self._fresh: list[Floats] = []
        self._held = 0
        self._stride = 1

    def add(self, sweep: Sweep) -> None:
        if self._map.occupancy.solid.blocks.used[0] > _MOST_BLOCKS or self._held > _MOST_POINTS:
            self._empty_map()
        fresh = np.concatenate([self._map.add(sweep).points_enu_m, self._add_far(sweep)])
        if len(fresh):
            self._fresh.append(fresh)
            self._held += len(fresh)

    def end_stretch(self, levelling: Levelling, number: int) -> None:
        """Each stretch of the track has its own map, whose points carry its number."""
        self._empty_map()
        self._spool.seek(0)
        while data := self._spool.read(_CHUNK_BYTES):
            self._write(levelling.apply(np.frombuffer(data).reshape(-1, 3)), number)
        self._spool.seek(0)
        self._spool.truncate()

    def close(self) -> None:
        self._writer.close()

    def _add_far(self, sweep: Sweep) -> Floats:
        """A flight needs nothing beyond its map's range, but a site's cloud does."""
        ranges_m = np.linalg.norm(sweep.points_enu_m - sweep.origin_enu_m, axis=1)
        far = ranges_m > RANGE_M
        if sweep.doubtful is not None:
            far &= ~sweep.doubtful
        returns = sweep.points_enu_m[far], ranges_m[far], np.ones(np.count_nonzero(far), np.uint8)
        self._map.occupancy, fresh = add_returns(self._map.occupancy, self._map.target, *returns, 0)
        return fresh

    def _empty_map(self) -> None:
        if self._fresh:
            points_m = np.concatenate(self._fresh)
            self._spool.write(points_m[_take_out(self._map.occupancy.solid, points_m)].tobytes())
        self._map.forget()
        self._fresh, self._held = [], 0

    def _write(self, points_m: Floats, stretch: int) -> None:
        records = laspy.ScaleAwarePointRecord.zeros(len(points_m), header=self._writer.header)
        records.x, records.y, records.z = points_m.T
        records.point_source_id[:] = min(stretch, 0xFFFF)
        records.return_number[:] = records.number_of_returns[:] = 1
        self._writer.write_points(records)
        self.count += len(points_m)
        self.sample_m = np.concatenate([self.sample_m, points_m[:: self._stride]], dtype=np.float32)
        while len(self.sample_m) > _MOST_SHOWN:
            self.sample_m, self._stride = self.sample_m[::2], 2 * self._stride


@kernel
def _take_out(solid: Voxels, points: Floats) -> Bools:
    """Marks the last of the points in each solid voxel, and empties that voxel."""
    last = np.zeros(len(points), np.bool_)
    for i in range(len(points) - 1, -1, -1):
        x, y, z = voxel_of(*row(points, i))
        slot = find(solid.blocks, x >> 3, y >> 3, z >> 3)
        if slot != EMPTY and solid.bits[slot, z & 7] & bit_of(x, y):
            solid.bits[slot, z & 7] &= ~bit_of(x, y)
            last[i] = True
    return last
