"""`fcvd target`: look at a model before flying it."""

import json
from pathlib import Path

import click

from fcvd.cli import _inputs as common
from fcvd.config.systems import name_of
from fcvd.errors import InputError
from fcvd.geometry.geodesy import SiteFrame
from fcvd.mission.files import load_mission
from fcvd.mission.formats.geotiff import read_ground
from fcvd.mission.review.hazards import model_hazards
from fcvd.mission.review.picture import draw
from fcvd.mission.route import build_route
from fcvd.target.model import read_model
from fcvd.target.placing.doubts import doubts
from fcvd.target.placing.fit import size_fault
from fcvd.text import counted

_DRAWN_POINTS = 30_000


@click.group()
def command() -> None:
    """Look at a model of the target."""


@command.command()
@click.argument("file", type=common.FILE)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--mission", "mission_file", type=common.FILE, help="Check it against this mission.")
@common.plot_option
@common.config_option
@common.set_option
def show(
    file: Path,
    as_json: bool,
    mission_file: Path | None,
    plot: Path | None,
    config: Path | None,
    overrides: tuple[str, ...],
) -> None:
    """Print the size and place of the model in FILE, as the settings place it."""
    settings = common.settings_from(config, overrides)
    model = read_model(file, settings.target)
    bounds, origin = model.bounds(), model.origin()
    fault = size_fault(model, bounds)
    warnings, path, refusal = [fault] if fault else [], None, None
    if mission_file:
        from fcvd.target.load import check_model, surface_for

        mission = load_mission(mission_file, ground=read_ground(settings.target.terrain))
        site = SiteFrame(origin or mission.home)
        route = build_route(mission, site, settings.camera)
        path = route.path
        try:
            check_model(model)
            home_m = site.to_enu(mission.home)
            surface, unfit = surface_for(model, site, path, settings.camera, home_m)
            warnings += [*model_hazards(route, surface.points_enu_m, settings), *unfit]
        except InputError as error:
            refusal = error
    else:
        warnings += doubts(model)
    if plot:  # a picture helps most when the model does not fit
        draw(plot, file.name, path, model.sample(_DRAWN_POINTS))
    if refusal:
        raise refusal
    points, triangles = len(model.shape.vertices), len(model.shape.triangles)
    crs = name_of(model.crs) if model.crs else None
    if as_json:
        facts = {"version": 1, "bounds": (bounds.round(4) + 0.0).tolist(), "origin": origin}
        facts |= {"crs": crs, "points": points, "triangles": triangles, "warnings": warnings}
        click.echo(json.dumps(facts))
    else:
        placed = origin and "{:.7f}, {:.7f}, {:.1f} m above sea level".format(*origin)
        spans = zip(("east", "north", "up"), *bounds, strict=True)
        common.print_facts(
            {
                "model": counted(triangles, "triangle") if triangles else counted(points, "point"),
                "size": " x ".join(f"{side:,.2f}" for side in bounds[1] - bounds[0]) + " m",
                **{axis: f"{low:,.2f} to {high:,.2f} m" for axis, low, high in spans},
                "origin": placed or "not set; flight needs target.origin",
                **({"system": crs} if crs else {}),
            }
        )
    common.warn(f"{file}: {warning}" for warning in warnings)
