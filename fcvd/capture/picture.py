"""Draws the track on the map, from above and from the side."""

from typing import BinaryIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from fcvd.arrays import Floats
from fcvd.geometry.voxels import VOXEL_M

_MOST_CELLS = 700
_STRAYS = 0.002  # the share of points at each edge that may fall outside the picture
_MARGIN_M = 1.0


def draw_track(stream: BinaryIO, title: str, cloud_m: Floats, places: Floats) -> None:
    """`places` are as `TrackWriter` gives them."""
    edges_m = (
        np.quantile(cloud_m, (_STRAYS, 1 - _STRAYS), axis=0) if len(cloud_m) else places[:, :3]
    )
    shown_m = np.concatenate([edges_m, places[:, :3]])
    box_m = np.column_stack([shown_m.min(axis=0) - _MARGIN_M, shown_m.max(axis=0) + _MARGIN_M])
    size_m = np.ptp(box_m, axis=1)
    long = int(size_m[1] > size_m[0])
    heights = np.clip(11 * size_m[[1 - long, 2]] / size_m[long], 1.5, 8)
    figure = Figure(figsize=(12, heights.sum() + 1.6), layout="constrained")
    figure.suptitle(title, parse_math=False)
    above, side = figure.subplots(2, 1, height_ratios=heights)
    for axes, view in ((above, [long, 1 - long]), (side, [long, 2])):
        _draw_cloud(axes, cloud_m[:, view], box_m[view])
        axes.plot(*places[:, view].T, lw=1.5, color="#1f6fb2", label="track")
        axes.plot(*places[0, view], "o", color="#2a9d4b", label="start")
        axes.plot(*places[-1, view], "s", color="#e8820c", ms=5, label="end")
        if (lost := places[:, 3] > 0).any():
            axes.plot(*places[lost][:, view].T, "x", color="#c0392b", label="lost")
        axes.set(xlabel=f"{'xyz'[view[0]]} (m)", ylabel=f"{'xyz'[view[1]]} (m)")
    if long:  # or the view from above would be a mirror image
        above.invert_yaxis()
    figure.legend(*above.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(stream, format="png", dpi=110)


def _draw_cloud(axes: Axes, points_m: Floats, box_m: Floats) -> None:
    """Darker where more voxels lie behind each other, which brings out walls."""
    size_m = np.ptp(box_m, axis=1)
    cell_m = VOXEL_M * np.ceil(size_m.max() / VOXEL_M / _MOST_CELLS)
    across, up = (np.arange(low // cell_m, high // cell_m + 2) * cell_m for low, high in box_m)
    counts = np.histogram2d(points_m[:, 1], points_m[:, 0], (up, across))[0]
    darkest = np.quantile(counts[counts > 0], 0.99) if counts.any() else 1
    shade = PowerNorm(0.7, 0, max(darkest, 4))
    extent = across[0], across[-1], up[0], up[-1]
    axes.imshow(counts, "Greys", shade, origin="lower", extent=extent)
