"""From the settings to the target's `Surface`."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fcvd.arrays import Floats, finite_rows
from fcvd.config.planning import Camera
from fcvd.config.target import TargetSettings
from fcvd.errors import InputError
from fcvd.geometry.geodesy import SiteFrame
from fcvd.mission.path import NominalPath
from fcvd.target.cloud import cloud_surface
from fcvd.target.formats.shape import gather
from fcvd.target.growing.survey import with_walls
from fcvd.target.model import Model, model_of, read_model
from fcvd.target.placing.doubts import doubts
from fcvd.target.placing.fit import LARGEST_M, check_fit, size_fault
from fcvd.target.reach import Reach, along, everywhere, view_reach_m
from fcvd.target.sampling import Sampler, TooLargeError
from fcvd.target.surface import SPACING_M, Surface
from fcvd.text import naming

MAX_SURFACE_POINTS = 1 << 23
_LIDAR_RANGE_M = 15.0  # surface that the map holds and the target lacks would be an obstacle
_DETOUR_M = 5.0
_CLOUD = Path("the target")


def load_model(settings: TargetSettings) -> Model | None:
    """Read the configured model, and refuse one that no mission could use."""
    if settings.model is None:
        return None
    model = read_model(settings.model, settings)
    check_model(model)
    return model


def check_model(model: Model) -> None:
    bounds, origin = model.bounds(), model.origin()
    with naming(model.file):
        if origin is None:
            raise InputError("has no place on the map; set target.origin")
        if fault := size_fault(model, bounds):
            raise InputError(fault)


def surface_for(
    model: Model, site: SiteFrame, path: NominalPath, camera: Camera, home_m: Floats | None = None
) -> tuple[Surface, tuple[str, ...]]:
    """The surface that can matter to a mission, and warnings. Refuses a model that is in the
    wrong unit or far from the mission. With `home_m`, a survey gets the walls that it lacks."""
    reach = along(path.poses[:, :3], max(view_reach_m(camera), _LIDAR_RANGE_M) + _DETOUR_M)
    with naming(model.file):
        surface = _surface(model, site, reach)
        if home_m is not None and model.settings.align:
            surface = with_walls(surface, home_m, path, reach, MAX_SURFACE_POINTS)
        warnings = tuple(f"the model: {doubt}" for doubt in doubts(model))
        try:
            return surface, check_fit(model, surface.points_enu_m, site, path, camera) + warnings
        except InputError as error:  # a doubt is the likely cause
            raise InputError("; ".join((str(error), *warnings))) from None


def surface_of(target: str | Path | ArrayLike) -> Surface:
    """The surface of a model file or of an (n, 3) cloud, in its own coordinates."""
    if isinstance(target, str | Path):
        model = read_model(Path(target), TargetSettings(), alone=True)
    else:
        with naming(_CLOUD):
            model = model_of(gather([finite_rows(target, 3, "it")]), _CLOUD, TargetSettings())
    return _whole(model)


def _whole(model: Model) -> Surface:
    bounds = model.bounds()
    with naming(model.file):
        if np.ptp(bounds, axis=0).max() > LARGEST_M:
            raise InputError(f"is over {LARGEST_M:,.0f} m across: in the wrong unit?")
        return _surface(model, None, everywhere(bounds))


def _surface(model: Model, site: SiteFrame | None, reach: Reach) -> Surface:
    sampler = Sampler(reach, MAX_SURFACE_POINTS)
    try:
        if not model.is_mesh:
            for points in model.points(site):
                sampler.add_points(points)
            thinned = sampler.surface().points_enu_m
            del sampler
            return cloud_surface(thinned, reach, MAX_SURFACE_POINTS)
        for edges in (False, True):
            for triangles in model.triangles(site):
                sampler.add_triangles(triangles, edges)
        return sampler.surface()
    except TooLargeError:
        raise InputError(
            f"has over {MAX_SURFACE_POINTS * SPACING_M**2:,.0f} square metres of surface near the "
            "mission; crop the model, or split the mission"
        ) from None
