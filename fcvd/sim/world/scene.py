"""A scene file: the daemon's settings, and the true world that only the simulator may read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from fcvd.config.load import apply_overrides, read_toml, validate
from fcvd.config.settings import Settings
from fcvd.config.table import Table
from fcvd.errors import InputError
from fcvd.geometry.geodesy import Firmware, SiteFrame
from fcvd.mission.document import MissionFile
from fcvd.mission.files import interpret_file, read_mission
from fcvd.mission.formats.geotiff import read_ground
from fcvd.mission.path import NominalPath
from fcvd.mission.route import build_route
from fcvd.sim.world.ground import Plane
from fcvd.sim.world.movers import Mover
from fcvd.sim.world.world import Reflectivity, World, read_triangles

DEMO_SCENE = Path(__file__).parents[1] / "wall"
FaultKind = Literal[
    "lidar_silent",
    "lidar_dark",
    "link_silent",
    "gimbal_silent",
    "pilot_takes_over",
    "estimator_jump",
    "position_lost",
    "gnss_lost",
    "battery_low",
    "planner_stall",
    "daemon_restart",
]
_Metres = Annotated[float, Field(ge=-10_000, le=10_000)]
_Slope = Annotated[float, Field(ge=-45, le=45)]
_Wind = Annotated[float, Field(ge=-20, le=20)]


class Injection(Table):
    at_s: float = Field(ge=0)  # from the start of the scan
    kind: FaultKind
    for_s: float = Field(0.0, ge=0, le=3600)


class WorldSettings(Table):
    mission: dict[Firmware, Path] = Field(min_length=1)
    surface: Path
    obstacles: Path | None = None
    ground_z: _Metres = 0.0
    ground_slope_deg: tuple[_Slope, _Slope] = (0.0, 0.0)  # rising to the east and the north
    start: tuple[_Metres, _Metres]
    start_z: _Metres | None = None  # it stands on the first surface from here down
    reflectivity: Reflectivity = Reflectivity()
    wind_mps: tuple[_Wind, _Wind] = (0.0, 0.0)  # where the air goes, east and north
    battery_s: float | None = Field(None, gt=0, le=86_400)
    slowdown: float = Field(1.0, ge=1, le=20)
    tilt_error_deg: float = Field(0.3, ge=0, le=10)  # rms, in the estimate's roll and its pitch
    mount_error_deg: float = Field(0.5, ge=0, le=10)  # rms, about each of the lidar's axes
    video_rows: int = Field(540, ge=90, le=1080)  # of the frames that --photos renders
    lidar_covered: bool = False  # no shot returns, from power-up on
    link_delay_s: float = Field(0.005, ge=0, le=1)
    link_loss: float = Field(0.001, ge=0, le=0.5)
    tracking: Literal["tuned", "loose"] = "tuned"
    gnss: Literal["good", "drifting", "none"] = "good"
    position_bias: tuple[_Metres, _Metres, _Metres] = (0.0, 0.0, 0.0)
    faults: tuple[Injection, ...] = ()
    movers: tuple[Mover, ...] = ()
    parameters: dict[str, float] = Field(default_factory=dict)  # the autopilot's

    @property
    def ground(self) -> Plane:
        """At `ground_z` under the start."""
        rises = (math.tan(math.radians(slope)) for slope in self.ground_slope_deg)
        return Plane.through(*self.start, self.ground_z, *rises)

    @field_validator("mission", mode="before")
    @classmethod
    def _one_for_both(cls, value: object) -> object:
        return {"px4": value, "ardupilot": value} if isinstance(value, str) else value

    @field_validator("obstacles", mode="before")
    @classmethod
    def _none(cls, value: object) -> object:
        return None if value == "none" else value


class _SceneFile(Settings):
    world: WorldSettings


@dataclass(frozen=True)
class Scene:
    file: Path
    origin: tuple[float, float, float]
    settings: Settings
    world: WorldSettings

    @property
    def name(self) -> str:
        return self.file.absolute().parent.name if self.file.stem == "scene" else self.file.stem

    def build_world(self) -> World:
        meshes = read_triangles(self.world.surface), read_triangles(self.world.obstacles)
        return World(*meshes, self.world.ground, self.world.movers, self.world.reflectivity)

    def mission(self, firmware: Firmware) -> MissionFile:
        if firmware not in self.world.mission:
            raise InputError(f"{self.file}: world.mission names no file for {firmware}")
        return read_mission(self.world.mission[firmware], firmware)

    def path(self, firmware: Firmware) -> NominalPath:
        """The scan that the mission describes. Raises if the daemon would refuse it."""
        ground = read_ground(self.settings.target.terrain)
        mission = interpret_file(self.mission(firmware), self.world.mission[firmware], ground)
        return build_route(mission, SiteFrame(self.origin), self.settings.camera).path

    def layouts(self) -> list[Path]:
        folder = self.file.parent / "obstacles"
        return sorted(file for file in folder.glob("*") if file.suffix.lower() == ".ply")


def load_scene(file: Path, overrides: Sequence[str] = (), obstacles: Path | None = None) -> Scene:
    """`file` may be the scene's folder. `obstacles` replaces its layout, and may be "none"."""
    file = file / "scene.toml" if file.is_dir() else file
    tables = apply_overrides(read_toml(file), overrides)
    if obstacles and isinstance(tables.get("world"), dict):
        none = str(obstacles) == "none"
        tables["world"]["obstacles"] = "none" if none else obstacles.absolute()
    whole = validate(_SceneFile, tables, file)
    if whole.target.origin is None:
        raise InputError(f"{file}: target.origin is missing; it places the scene on the Earth")
    settings = Settings(**{name: getattr(whole, name) for name in Settings.model_fields})
    return Scene(file, whole.target.origin, settings, whole.world)
