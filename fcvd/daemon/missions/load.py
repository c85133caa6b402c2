"""From what the autopilot stores to a `Scan`. This is slow, and runs on the second thread."""

import hashlib
import math
from dataclasses import dataclass, replace

from fcvd.config.settings import Settings
from fcvd.daemon.missions.fence_limits import FenceLimits
from fcvd.daemon.missions.progress import ProgressFile
from fcvd.daemon.missions.terrain import NO_TERRAIN, AskedGround
from fcvd.daemon.observer import Scan
from fcvd.errors import InputError
from fcvd.flight.messages import Assignment
from fcvd.geometry.geodesy import Firmware, SiteFrame
from fcvd.mission.fence import Fence, build_fence, united
from fcvd.mission.formats.geotiff import read_ground
from fcvd.mission.interpret import interpret
from fcvd.mission.items import TERRAIN_FRAMES, Command, Item
from fcvd.mission.review.hazards import hazards, model_hazards
from fcvd.mission.route import PlacedMission, build_route
from fcvd.navigation.messages import Progress
from fcvd.target.load import load_model, surface_for
from fcvd.target.surface import Surface
from fcvd.target.trackers import NOTHING_YET
from fcvd_drivers.mavlink.download import WireItem
from fcvd_drivers.mavlink.missions import Stored
from fcvd_drivers.mavlink.state import Place

_SAME_SITE_M = 100.0
NO_MISSION = "there is no mission; upload one"


@dataclass(frozen=True)
class Upload:
    """All that a scan is made from, besides the settings."""

    firmware: Firmware
    stored: Stored
    home: Place
    fence_limits: FenceLimits
    in_flight: bool
    terrain: AskedGround


@dataclass(frozen=True)
class Prepared:
    scan: Scan
    assignment: Assignment
    resume: Progress | None


class ScanLoader:
    def __init__(self, settings: Settings, progress: ProgressFile | None) -> None:
        self._settings, self._progress = settings, progress
        self._model = load_model(settings.target)
        self._ground = read_ground(settings.target.terrain)
        self.origin = settings.target.origin or (self._model.origin() if self._model else None)
        self._surface: tuple[object, Surface | None, tuple[str, ...]] = (None, None, ())
        self._last_origin: tuple[float, float, float] | None = None
        self._target_mark = _target_mark(settings)

    def prepare(self, upload: Upload) -> Prepared:
        """Raises InputError for a mission that is to be left to the autopilot."""
        stored = upload.stored
        key = hashlib.sha256((stored.digest + self._target_mark).encode()).hexdigest()[:16]
        resume = self._resume(key, upload)
        if len(stored.items) <= (upload.firmware == "ardupilot"):
            raise InputError(NO_MISSION)
        if stored.broken:
            raise InputError(
                "the upload broke off and left old items; clear the mission and upload it again"
            )
        site = self._site(upload.home)
        route = self._route(upload, site)
        mission = route.mission
        target, warnings = self._target(stored.digest, site, route)
        if stored.old_from is not None:
            warnings += (f"items from {stored.old_from} on are as before; did the upload finish?",)
        east, north, up = site.to_enu(upload.home).tolist()
        fence = _fence(upload, site)
        warnings += (*hazards(route, site, fence, self._settings), *route.warnings)
        if resume and resume.place > len(route.path.poses) - 1:
            resume = None
        scan = Scan(
            key,
            upload.firmware,
            site.origin,
            (east, north, up),
            route,
            target,
            fence,
            resume.place if resume else None,
            warnings,
        )
        top_m = None if mission.takeoff_height_m is None else up + mission.takeoff_height_m
        lands = mission.landing is not None
        return Prepared(scan, Assignment(key + stored.fence_digest, up, top_m, lands), resume)

    def _route(self, upload: Upload, site: SiteFrame) -> PlacedMission:
        items, camera = _items(upload.stored.items), self._settings.camera
        if self._ground or not any(item.frame in TERRAIN_FRAMES for item in items):
            mission = interpret(items, upload.firmware, upload.home, self._ground)
            return build_route(mission, site, camera)
        try:
            mission = interpret(items, upload.firmware, upload.home, upload.terrain.ground)
            route = build_route(mission, site, camera)
        finally:  # a fault that stand-in heights led to is not the cause
            if upload.terrain.lacks_heights:
                raise InputError(NO_TERRAIN)
        return replace(route, mission=replace(mission, ground=None))  # it knows no other places

    def _resume(self, key: str, upload: Upload) -> Progress | None:
        if self._progress is None or (saved := self._progress.load()) is None:
            return None
        if saved.key == key and (upload.in_flight or not saved.complete):
            return saved.progress
        self._progress.discard()
        return None

    def _site(self, home: Place) -> SiteFrame:
        if self.origin:
            return SiteFrame(self.origin)
        # Arming moves home a little, and the frame should not move under the lidar.
        last = self._last_origin
        if last is None or math.hypot(*SiteFrame(last).to_enu(home)) > _SAME_SITE_M:
            last = self._last_origin = (home[0], home[1], home[2])
        return SiteFrame(last)

    def _target(
        self, digest: str, site: SiteFrame, route: PlacedMission
    ) -> tuple[Surface | None, tuple[str, ...]]:
        if self._settings.target.is_learnt:
            return NOTHING_YET, ()
        if self._model and self._surface[0] != (digest, site):
            camera, home_m = self._settings.camera, site.to_enu(route.mission.home)
            surface, unfit = surface_for(self._model, site, route.path, camera, home_m)
            hits = model_hazards(route, surface.points_enu_m, self._settings)
            self._surface = ((digest, site), surface, (*hits, *unfit))
        return self._surface[1:]


def _items(wire: tuple[WireItem, ...]) -> list[Item]:
    return [Item.from_wire(i.seq, i.frame, i.command, (*i.params, i.x, i.y, i.z)) for i in wire]


def _fence(upload: Upload, site: SiteFrame) -> Fence | None:
    limits, home_enu_m = upload.fence_limits, site.to_enu(upload.home)
    fence = build_fence(_items(upload.stored.fence), site)
    if limits.unites:
        fence = united(fence, home_enu_m)
    keep_in, home_z_m = fence.keep_in, float(home_enu_m[2])
    if math.isfinite(limits.radius_m):
        circle = Item(0, 0, Command.FENCE_CIRCLE_IN, (limits.radius_m, 0, 0, 0, *upload.home))
        keep_in += build_fence([circle], site).keep_in
    heights_m = home_z_m + limits.ceiling_m, home_z_m + limits.floor_m
    is_set = keep_in or fence.keep_out or any(map(math.isfinite, heights_m))
    return Fence(keep_in, fence.keep_out, *heights_m) if is_set else None


def _target_mark(settings: Settings) -> str:
    """Changes with anything that would make saved coverage mean something else."""
    # Settings that came later count only when set, so that progress saved without them holds.
    unset = {key for key in ("offset", "terrain") if getattr(settings.target, key) is None}
    target = settings.target.model_dump_json(exclude=unset)
    digest = hashlib.sha256((target + settings.camera.model_dump_json()).encode())
    if settings.target.model:
        with settings.target.model.open("rb") as file:  # the head and size tell models apart
            digest.update(file.read(1 << 22) + str(file.seek(0, 2)).encode())
    return digest.hexdigest()
