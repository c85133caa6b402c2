"""How the simulator, MQTT, the recorder and the photos watch the daemon.

Times are the event loop's. Hooks run inside the setpoint loop, so they must return at once and
leave slow work to `run`. An observer that raises is dropped; the flight goes on.
"""

from dataclasses import dataclass
from typing import Protocol

from fcvd.arrays import Bools, Floats
from fcvd.coverage.gaps import Coverage
from fcvd.daemon.devices.lidar import LidarHealth
from fcvd.daemon.preflight.finding import Finding, problems_in
from fcvd.flight.faults import Fault
from fcvd.flight.messages import Event, Inputs, Motion, Outputs, Phase
from fcvd.geometry.geodesy import GeoPoint
from fcvd.mapping.sweep import Sweep
from fcvd.mission.fence import Fence
from fcvd.mission.path import NominalPath
from fcvd.mission.route import PlacedMission
from fcvd.navigation.messages import Leg, Plan
from fcvd.odometry.deskew import RawSweep
from fcvd.odometry.poses import PoseHistory
from fcvd.target.surface import Surface


@dataclass(frozen=True)
class Scan:
    """The mission that will be flown, placed in the site frame."""

    key: str  # changes with the mission
    firmware: str  # "px4" or "ardupilot"
    origin: tuple[float, float, float]  # of the site frame: latitude, longitude, m above sea level
    home_enu_m: tuple[float, float, float]
    route: PlacedMission
    target: Surface | None
    fence: Fence | None
    resumed_at: float | None  # the place on the path that an earlier flight reached
    warnings: tuple[str, ...] = ()

    @property
    def path(self) -> NominalPath:
        return self.route.path


@dataclass(frozen=True)
class Status:
    time_s: float
    phase: Phase
    ready: bool
    verdict: str  # the line that the pilot gets: ready, or why not
    system_id: int | None  # None until an autopilot is heard
    firmware: str | None
    armed: bool
    motion: Motion | None
    gimbal_pitch_rad: float | None
    battery_percent: int | None
    leg: Leg | None
    progress: float | None  # share of the nominal path's viewpoints passed, 0 to 1
    coverage: float | None  # as `Plan.coverage`
    has_target: bool  # without one, fcvd avoids collisions only
    faults: frozenset[Fault]
    healthy: dict[str, bool]  # "autopilot", "lidar", "gimbal"
    ignored_packets: dict[str, int]  # from the autopilot's link, by reason
    findings: tuple[Finding, ...] = ()  # all that is amiss; the verdict is made from these
    lidar: LidarHealth | None = None
    gnss_accuracy_m: tuple[float, float] | None = None  # horizontal and vertical

    @property
    def problems(self) -> dict[str, str]:
        """Why it is not ready, by part."""
        return problems_in(self.findings)


@dataclass(frozen=True)
class SavedPhoto:
    place: GeoPoint
    axes_enu: Floats  # the camera's forward, left and up, as rows
    unix_s: float
    clean_frame: tuple[float, ...] | None = None  # as in `Request.frames`, unless it is spoilt


class Access(Protocol):
    """What an observer may ask of the daemon."""

    @property
    def poses(self) -> PoseHistory: ...

    def tell(self, event: Event) -> None:
        """Pass an event to the pilot, the log and every observer."""

    def expect_photos(self) -> None:
        """From now on, claim only the coverage of the photos that are shown."""

    def show_photo(self, photo: SavedPhoto) -> None:
        """Pass it to the ledger and to every observer."""

    async def occluded(self, frames: Floats) -> Bools:
        """Which of the (n, 6) camera poses, as in `Request.frames`, have an obstacle in view."""


class Observer:
    """Override what you need."""

    async def run(self) -> None:
        """A task of the observer's own. It is cancelled after the daemon's last step."""

    def problems(self) -> dict[str, str]:
        """By part, why the vehicle is not ready. They do not bar a take-over."""
        return {}

    def warnings(self) -> dict[str, str]:
        """By part, what the pilot should know of although the vehicle is ready."""
        return {}

    def on_start(self, daemon: Access) -> None:
        """The kernels are compiled and the loop is about to run."""

    def on_step(self, inputs: Inputs, outputs: Outputs) -> None:
        """Each step of the supervisor, 30 times a second, from its first."""

    def on_event(self, event: Event) -> None:
        """Each event, the supervisor's included."""

    def on_status(self, status: Status) -> None:
        """Five times a second."""

    def on_scan(self, scan: Scan | None) -> None:
        """A mission was accepted or placed anew; None when there is none any more."""

    def on_retarget(self, path: NominalPath, target: Surface) -> None:
        """The lidar has moved the scan's path and target, or has learnt more of the target."""

    def on_photo(self, photo: SavedPhoto) -> None:
        """A photo is on the disk."""

    def on_lidar_datagrams(self, time_s: float, datagrams: list[bytes]) -> None:
        """The point and IMU packets of each tick, as the lidar sent them."""

    def on_raw_sweep(self, raw: RawSweep) -> None:
        """Each sweep as it comes, on the ground and without a mission too."""

    def on_sweep(self, time_s: float, sweep: Sweep, wall_s: float) -> None:
        """A sweep is in the map. `wall_s` is all the work on it, from decoding packets on."""

    def on_planned(self, time_s: float, plan: Plan, wall_s: float) -> None:
        """A planning cycle has ended, whether or not its plan will take effect."""

    def on_plan(self, time_s: float, plan: Plan) -> None:
        """A plan has taken effect."""

    def on_result(self, time_s: float, coverage: Coverage | None, obstacles_enu_m: Floats) -> None:
        """What the flight has seen: after the scan, and whenever fcvd gives up control."""
