"""`fcvd mission`: show, convert and upload missions."""

from pathlib import Path

import click
import numpy as np

from fcvd.cli import _inputs as common
from fcvd.cli import _upload
from fcvd.config.settings import Settings
from fcvd.errors import InputError
from fcvd.geometry.geodesy import Firmware, GeoPoint, SiteFrame
from fcvd.mission.convert import for_firmware, from_mapped_table, from_viewpoints
from fcvd.mission.document import MissionFile, with_home
from fcvd.mission.fence import Fence, build_fence
from fcvd.mission.files import interpret_file, is_mission, read_mission, write_mission
from fcvd.mission.formats.geotiff import read_ground
from fcvd.mission.items import TERRAIN_FRAMES
from fcvd.mission.mission import Mission
from fcvd.mission.review import summary
from fcvd.mission.review.hazards import hazards, in_one_row, model_hazards, too_far
from fcvd.mission.review.picture import draw
from fcvd.mission.route import PlacedMission, build_route
from fcvd.mission.terrain import LEVEL_GROUND
from fcvd.mission.viewpoints import read_view_table
from fcvd.text import counted, naming

_MOST_LEGS = 20


@click.group()
def command() -> None:
    """Show, convert and upload missions."""


@command.command()
@click.argument("file", type=common.FILE)
@click.option("--csv", "as_csv", is_flag=True, help="Print a row for each view.")
@click.option("--legs", "all_legs", is_flag=True, help="List the aim of every leg, however many.")
@common.plot_option
@common.firmware_option
@common.config_option
@common.set_option
def show(
    file: Path,
    as_csv: bool,
    all_legs: bool,
    plot: Path | None,
    firmware: Firmware | None,
    config: Path | None,
    overrides: tuple[str, ...],
) -> None:
    """Say how FILE would be flown, or why it would be refused.

    FILE is a .plan, a .waypoints file, a Litchi CSV or a DJI KMZ route.
    """
    settings = common.settings_from(config, overrides)
    contents = read_mission(file, firmware)
    mission = interpret_file(contents, file, read_ground(settings.target.terrain))
    with naming(file):
        route, fence = _placed(contents, mission, settings)
    if plot:
        triggered = np.array([each.triggered for each in mission.waypoints])
        steps = np.diff(route.places, prepend=-1)
        draw(plot, file.name, route.path, fence=fence, triggered=np.repeat(triggered, steps))
    warnings = [
        *_against_the_model(mission, settings),
        *_warnings(contents, route, fence, settings),
        *in_one_row(route),
    ]
    if as_csv:
        click.echo("\n".join(summary.csv_rows(mission)))
    else:
        common.print_facts(summary.facts(route, fence, settings.vehicle))
        _print_legs(summary.aims(route), None if all_legs else _MOST_LEGS)
    common.warn(warnings)


@command.command()
@click.argument("source", type=common.FILE)
@click.argument("output", type=common.FILE)
@common.firmware_option
@click.option(
    "--origin",
    metavar="LAT,LON,ALT",
    callback=common.three_numbers,
    help="Where the viewpoints' 0, 0, 0 is; by default, target.origin. "
    "For a source in latitude and longitude that has no home, its home.",
)
@click.option(
    "--home",
    metavar="X,Y,Z",
    callback=common.three_numbers,
    help="The take-off point among the viewpoints. By default under the first, at z = 0.",
)
@common.config_option
@common.set_option
def convert(
    source: Path,
    output: Path,
    firmware: Firmware | None,
    origin: list[float] | None,
    home: list[float] | None,
    config: Path | None,
    overrides: tuple[str, ...],
) -> None:
    """Turn a table of viewpoints, or any mission, into a .plan or .waypoints OUTPUT.

    A .waypoints file is for ArduPilot unless --firmware says otherwise.
    """
    settings = common.settings_from(
        config, [*overrides, *([f"target.origin={origin}"] if origin else [])]
    )
    is_text = output.suffix.lower() == ".waypoints"
    firmware = firmware or ("ardupilot" if is_text else None)
    site = settings.target.origin and SiteFrame(settings.target.origin)
    if home and not site:
        raise InputError("--home is in metres from the origin; give --origin too")
    start = None
    if site and (home or origin):
        start = GeoPoint(*site.to_geodetic(home or (0, 0, 0)).round(8).tolist())
    if is_mission(source):
        contents = with_home(read_mission(source, home=start, anew_for=firmware), start)
    else:
        table, speed_mps = read_view_table(source), settings.vehicle.max_speed_mps
        with naming(source):
            if table.frame is not None:
                contents = from_mapped_table(table, start, firmware or "px4", speed_mps)
            elif site:
                under_m = home or (*table.rows[0, :2], 0.0)
                start = GeoPoint(*site.to_geodetic(under_m).round(8).tolist())
                contents = from_viewpoints(table.rows, site, start, firmware or "px4", speed_mps)
            else:
                raise InputError("viewpoints in metres need a place on the map; give --origin")
    mission = _mission_to_pass_on(contents, source, settings)
    with naming(source):
        warnings = _warnings(contents, *_placed(contents, mission, settings), settings)
        result = for_firmware(contents, mission, firmware or contents.firmware)
    written = _mission_to_pass_on(result, source, settings)
    warnings += result.warnings
    if output.exists() and output.samefile(source):
        raise InputError(f"{output}: is the source too; give the result another name")
    write_mission(output, result)
    if not (is_text or result.home):
        warnings.append(
            "the source has no home, so the plan's is under its start; or give --origin"
        )
    if is_text and result.fence:
        warnings.append("a .waypoints file holds no fence; upload the fence by itself")
    common.warn(warnings)
    click.echo(
        f"{output}: {counted(written.waypoint_count, 'waypoint')} in "
        f"{counted(len(result.items), 'item')}, for {result.firmware}"
    )


@command.command()
@click.argument("file", type=common.FILE)
@click.option(
    "--autopilot",
    "url",
    required=True,
    metavar="URL",
    help="udpin://HOST:PORT, udpout://HOST:PORT, tcp://HOST:PORT or serial://DEVICE:BAUD.",
)
@click.option(
    "--wait",
    "wait_s",
    type=click.FloatRange(0.1, 600),
    default=10.0,
    help="Seconds to wait for it.",
)
@common.config_option
@common.set_option
def upload(
    file: Path, url: str, wait_s: float, config: Path | None, overrides: tuple[str, ...]
) -> None:
    """Send the mission and fence in FILE to an autopilot, converted for its firmware."""
    settings = common.settings_from(config, overrides)
    contents = read_mission(file)
    mission = _mission_to_pass_on(contents, file, settings)
    with naming(file):
        common.warn(_warnings(contents, *_placed(contents, mission, settings), settings))

    def converted(firmware: Firmware) -> MissionFile:
        native = read_mission(file, anew_for=firmware)
        flown = _mission_to_pass_on(native, file, settings)
        with naming(file):
            return for_firmware(native, flown, firmware)

    sent = _upload.upload(url, wait_s, converted)
    common.warn(sent.warnings)
    click.echo(
        f"sent {counted(len(sent.items), 'item')} and {counted(len(sent.fence), 'fence item')} "
        f"to {sent.firmware}"
    )


def _mission_to_pass_on(contents: MissionFile, source: Path, settings: Settings) -> Mission:
    """With no terrain at hand, heights above it are left for ArduPilot to work out."""
    ground = read_ground(settings.target.terrain)
    if ground is None and any(item.frame in TERRAIN_FRAMES for item in contents.items):
        ground = LEVEL_GROUND
    return interpret_file(contents, source, ground)


def _placed(
    contents: MissionFile, mission: Mission, settings: Settings
) -> tuple[PlacedMission, Fence]:
    site = SiteFrame(mission.home)
    return build_route(mission, site, settings.camera), build_fence(contents.fence, site)


def _against_the_model(mission: Mission, settings: Settings) -> list[str]:
    """A model that does not suit the mission is the settings' fault, so the mission still shows."""
    if settings.target.model is None:
        return []
    from fcvd.target.load import load_model, surface_for

    try:
        model = load_model(settings.target)
        assert model
        site = SiteFrame(model.origin() or mission.home)
        route = build_route(mission, site, settings.camera)
        home_m = site.to_enu(mission.home)
        surface, unfit = surface_for(model, site, route.path, settings.camera, home_m)
    except InputError as error:
        return [f"the daemon would refuse target.model: {error}"]
    return [*model_hazards(route, surface.points_enu_m, settings), *unfit]


def _warnings(
    contents: MissionFile, route: PlacedMission, fence: Fence, settings: Settings
) -> list[str]:
    """Those that the daemon would give, and those that only the file shows."""
    mission = route.mission
    warnings = hazards(route, SiteFrame(mission.home), fence, settings)
    for number, stand_off_m in contents.stand_offs_m:
        if stand_off_m > settings.camera.range_m:
            warnings.append(too_far(f"item {number}", stand_off_m, settings.camera.range_m))
    if mission.firmware == "px4" and any(each.above_ground for each in mission.waypoints):
        warnings.append("PX4 takes no heights above terrain; `convert` or `upload` works them out")
    return [*warnings, *route.warnings]


def _print_legs(legs: list[tuple[str, ...]], most: int | None) -> None:
    if legs:
        rows = [("items", "heading", "pitch", "photos"), *legs[:most]]
        widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
        click.echo()
        for row in rows:
            click.echo("".join(map(str.ljust, row, widths)).rstrip())
        if most and len(legs) > most:
            click.echo(f"and {len(legs) - most:,} more; --legs lists them all")
