"""The structure as scan planning takes it: voxels for rays and distances, and surface to show."""

from dataclasses import dataclass

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.errors import InputError
from fcvd.geometry.geodesy import SiteFrame
from fcvd.geometry.voxels import VOXEL_M, Voxels, voxels_of
from fcvd.target.cloud import cloud_surface
from fcvd.target.load import MAX_SURFACE_POINTS
from fcvd.target.model import Model
from fcvd.target.reach import Reach, everywhere
from fcvd.target.sampling import Sampler, TooLargeError
from fcvd.target.surface import SPACING_M, Surface
from fcvd.text import naming

_VOXELS_PER_STANDOFF = 45
_CLOUD_SPACING = 2.5 * VOXEL_M  # a cloud is thinned to this before it is joined up
_DRAWS = 8  # random points for each one of an even sample


@dataclass(frozen=True)
class Structure:
    """Voxels have one size, so a structure that is seen from afar is shrunk to fit them."""

    scale: float  # from metres to the units of `voxels`
    voxels: Voxels
    surface: Surface  # in metres
    areas_m2: Floats  # of the surface's points
    obstacles_enu_m: Floats  # kept clear of and looked round, but not scanned
    bounds: Floats  # (2, 3), of the surface


def structure_of(
    model: Model,
    standoff_m: float,
    site: SiteFrame | None = None,
    obstacles_enu_m: Floats | None = None,
) -> Structure:
    scale = min(VOXEL_M * _VOXELS_PER_STANDOFF / standoff_m, 1.0)
    bounds = model.bounds(site)
    with naming(model.file):
        try:
            read = _of_mesh if model.is_mesh else _of_cloud
            surface, rest = read(model, site, scale, everywhere(scale * bounds))
        except TooLargeError:
            raise InputError(
                f"has over {MAX_SURFACE_POINTS * (SPACING_M / scale) ** 2:,.0f} square metres of "
                "surface, the limit at this stand-off; check its unit (target.scale), crop it, or "
                "stand further off"
            ) from None
        if len(surface.points_enu_m) < 100:
            raise InputError("has next to no surface to scan")
    obstacles = np.empty((0, 3)) if obstacles_enu_m is None else obstacles_enu_m
    voxels = voxels_of(np.concatenate([surface.points_enu_m, rest, scale * obstacles]))
    x, y, z = abs(surface.normals.T)  # the lattice is square when seen along the nearest axis
    areas_m2 = (SPACING_M / scale) ** 2 / np.maximum(np.maximum(x, y), z).clip(0.5)
    in_metres = Surface(surface.points_enu_m / scale, surface.normals)
    return Structure(scale, voxels, in_metres, areas_m2, obstacles, bounds)


def _of_mesh(
    model: Model, site: SiteFrame | None, scale: float, reach: Reach
) -> tuple[Surface, Floats]:
    """The faces, and apart from them the edges, which keep thin parts but have no area."""
    sampler, counts = Sampler(reach, MAX_SURFACE_POINTS), []
    for edges in (False, True):
        for triangles in model.triangles(site):
            sampler.add_triangles(scale * triangles, edges)
        counts.append(len(sampler.surface().normals))
    whole = sampler.surface()
    faces = counts[0] if counts[0] > counts[1] / 10 else counts[1]  # a lattice is all edges
    return Surface(whole.points_enu_m[:faces], whole.normals[:faces]), whole.points_enu_m[faces:]


def _of_cloud(
    model: Model, site: SiteFrame | None, scale: float, reach: Reach
) -> tuple[Surface, Floats]:
    """The joined surface, and the points themselves, which thinning may have left outside it."""
    fine, coarse = (Sampler(reach, MAX_SURFACE_POINTS, s) for s in (SPACING_M, _CLOUD_SPACING))
    for chunk in model.points(site):
        fine.add_points(scale * chunk)
    points = fine.surface().points_enu_m
    coarse.add_points(points)
    return cloud_surface(coarse.surface().points_enu_m, reach, MAX_SURFACE_POINTS), points


def even_sample(structure: Structure, count: int, rng: np.random.Generator) -> Surface:
    """Points that stand for equal areas, with neighbours next to each other in the order."""
    sums = np.cumsum(structure.areas_m2)
    drawn = np.searchsorted(sums, np.sort(rng.random(_DRAWS * count)) * sums[-1])
    chosen = drawn[_z_order(structure.surface.points_enu_m[drawn])[_DRAWS // 2 :: _DRAWS]]
    return Surface(structure.surface.points_enu_m[chosen], structure.surface.normals[chosen])


def _z_order(points: Floats) -> Ints:
    offsets = points - points.min(axis=0)
    cells = (offsets * (4095 / max(offsets.max(), 1e-9))).astype(np.int64)
    spread = sum((np.arange(4096) >> bit & 1) << 3 * bit for bit in range(12))
    return np.argsort(np.take(spread, cells) @ (1, 2, 4), kind="stable")
