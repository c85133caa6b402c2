"""The pre-flight check. It runs the daemon itself, passively, so the two cannot disagree."""

import asyncio
import contextlib
import socket
from collections.abc import Iterator
from typing import Literal, NamedTuple

from fcvd.config.settings import Settings
from fcvd.config.target import TargetSettings
from fcvd.daemon.host import Host
from fcvd.daemon.main import run
from fcvd.daemon.observer import Observer, Scan, Status
from fcvd.daemon.preflight.autopilot import parameters_read
from fcvd.daemon.preflight.finding import Finding, Level
from fcvd.daemon.preflight.search import search_for_lidar
from fcvd.daemon.services.disk import DiskWatch
from fcvd.daemon.services.mqtt import Publisher
from fcvd.daemon.services.photos.lens import pinhole
from fcvd.daemon.services.photos.photographer import Photographer
from fcvd.daemon.services.storage import Flights, free_bytes
from fcvd.errors import InputError
from fcvd.navigation.navigator import Navigator
from fcvd.target.load import load_model
from fcvd.text import counted
from fcvd_drivers.mid360.driver import BUFFER_BYTES

_SETTLE_S = 2.0  # for gravity to be averaged, and for the verdict to reach the pilot
_PATIENCE_S = 8.0
_FED_PATIENCE_S = 25.0  # the odometry starts with the check, and the autopilot then has to settle
_LONGEST_MISSION_S = 180.0
_FULL_HEIGHT_PX = 1080


class Row(NamedTuple):
    part: str
    result: Literal["ok", "warn", "FAIL", "-"]  # "-": not checked
    text: str


class _Listener(Observer):
    def __init__(
        self, faults: dict[str, str], publisher: Publisher | None = None, feeds: bool = False
    ) -> None:
        self._faults, self._publisher = faults, publisher
        self._patience_s = _FED_PATIENCE_S if feeds else _PATIENCE_S
        self.status: Status | None = None
        self.scan: Scan | None = None
        self.done = asyncio.Event()
        self._start_s: float | None = None
        self._busy_s = self._unsound_s = 0.0

    def problems(self) -> dict[str, str]:
        return self._faults

    def on_scan(self, scan: Scan | None) -> None:
        self.scan = scan

    def on_status(self, status: Status) -> None:
        if self.done.is_set():
            return
        self.status = status
        self._start_s = status.time_s if self._start_s is None else self._start_s
        waited_s = status.time_s - self._start_s
        linked = not status.problems.keys() & {"autopilot", "position"}
        if linked and status.problems.get("mission") == "reading the mission":
            self._busy_s = min(waited_s, _LONGEST_MISSION_S)  # patience counts from its end
        sound = status.ready and (self._publisher is None or self._publisher.has_answer)
        if not sound:
            self._unsound_s = waited_s
        if waited_s >= (self._unsound_s + _SETTLE_S if sound else self._busy_s + self._patience_s):
            self.done.set()


async def check(settings: Settings, host: Host) -> tuple[list[Row], Status]:
    """Each part's result, and the status that they were read from."""
    try:
        return await _check(settings, host, None)
    except InputError:
        try:
            load_model(settings.target)
        except InputError as error:  # the rest can still be checked
            untargeted = settings.model_copy(update={"target": TargetSettings()})
            return await _check(untargeted, host, str(error))
        raise


async def _check(
    settings: Settings, host: Host, model_fault: str | None
) -> tuple[list[Row], Status]:
    faults = {"model": model_fault} if model_fault else {}
    publisher = _publisher(settings, faults)
    listener = _Listener(faults, publisher, settings.odometry.mode == "feed")
    folder = settings.storage.folder
    camera = Photographer(settings, Flights(folder)) if settings.photos.enabled else None
    observers = [listener, DiskWatch(folder), *filter(None, (camera, publisher))]
    # Naming the planner spares compiling it, which a daemon that never flies does not need.
    daemon = asyncio.create_task(
        run(settings, host, observers, passive=True, make_navigator=Navigator)
    )
    waiting = asyncio.create_task(listener.done.wait())
    await asyncio.wait((daemon, waiting), return_when=asyncio.FIRST_COMPLETED)
    status, scan = listener.status, listener.scan
    waiting.cancel()
    daemon.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await daemon
    assert status
    rows = [
        _model_row(settings, model_fault),
        *_autopilot_rows(settings, status, scan),
        *_device_rows(status),
        *_odometry_rows(settings, status),
        _buffer_row(),
        *_video_rows(settings, status, camera),
        _row(status, "disk", "" if "disk" in status.problems else _room(settings)),
        *_broker_rows(status, publisher),
    ]
    return _with_findings(rows, status.findings), status


def with_search(rows: list[Row], status: Status, settings: Settings) -> list[Row]:
    """If the lidar does not answer, what a search for it finds goes under its row."""
    if not (status.lidar and status.lidar.silent) or status.lidar.answers:
        return rows
    at = [row.part for row in rows].index("lidar") + 1
    found = [Row("lidar", "FAIL", text) for text in search_for_lidar(settings.lidar)]
    return [*rows[:at], *found, *rows[at:]]


def _with_findings(rows: list[Row], findings: tuple[Finding, ...]) -> list[Row]:
    """Each finding that no row shows yet goes under its part, so that none is left out."""
    shown = {(row.part, row.result) for row in rows}
    places = {row.part: place for place, row in reversed(list(enumerate(rows)))}
    more = [
        Row(found.part, found.level.result, found.text)
        for found in findings
        if found.level is not Level.PROBLEM
        or not shown & {(found.part, "FAIL"), (found.part, "-")}
        or (found.recommendation and found.text not in {row.text for row in rows})
    ]
    return sorted(rows + more, key=lambda row: places.get(row.part, len(rows)))


def _row(status: Status, part: str, fine: str, *needs: str) -> Row:
    if missing := [need for need in needs if need in status.problems]:
        return Row(part, "-", f"needs the {missing[0]}")
    return (
        Row(part, "FAIL", status.problems[part])
        if part in status.problems
        else Row(part, "ok", fine)
    )


def _room(settings: Settings) -> str:
    return f"{free_bytes(settings.storage.folder) / 1e9:.1f} GB free in {settings.storage.folder}"


def _model_row(settings: Settings, fault: str | None) -> Row:
    if fault:
        return Row("model", "FAIL", fault)
    if settings.target.model:
        return Row("model", "ok", str(settings.target.model))
    if settings.target.region or settings.target.region_m or settings.target.stand_off_m:
        return Row("model", "ok", "none; the target is learnt from the lidar")
    return Row("model", "warn", "no target, so fcvd avoids collisions only; fill in [target]")


def _autopilot_rows(settings: Settings, status: Status, scan: Scan | None) -> Iterator[Row]:
    firmware = {"px4": "PX4", "ardupilot": "ArduPilot"}.get(status.firmware or "")
    yield _row(status, "autopilot", f"{firmware}, system {status.system_id}")
    yield _row(status, "vehicle", "a multirotor", "autopilot")
    yield _row(status, "position", "the estimate is good", "autopilot")
    percent = status.battery_percent
    yield _row(status, "battery", "no warning" if percent is None else f"{percent}%", "autopilot")
    read = f"{len(parameters_read(settings).get(status.firmware or '', ()))} checked"
    yield _row(status, "parameters", read, "autopilot", "vehicle")
    count = scan.route.mission.waypoint_count if scan else 0
    yield _row(status, "mission", counted(count, "waypoint"), "autopilot", "position")


def _device_rows(status: Status) -> Iterator[Row]:
    lidar = status.lidar
    assert lidar
    heat = "" if lidar.temperature_c is None else f", {lidar.temperature_c:.0f} °C"
    seen = f", {lidar.returns.surroundings:.0%} of its shots return" if lidar.returns else ""
    yield _row(status, "lidar", f"streaming{heat}{seen}")
    error_deg = lidar.mount_error_deg
    row = _row(
        status, "mount", f"{error_deg or 0:.1f}° from gravity", "lidar", "autopilot", "position"
    )
    if row.result == "ok" and status.armed:
        row = Row("mount", "-", "needs the vehicle disarmed")
    elif row.result == "ok" and error_deg is None:
        row = Row("mount", "warn", "the lidar sends no IMU data; compare lidar.mount_deg by hand")
    elif row.result == "FAIL":
        row = row._replace(text=f"{row.text} ({error_deg:.0f}° off)")
    yield row
    yield _row(status, "gimbal", "it reports its pitch")


def _odometry_rows(settings: Settings, status: Status) -> Iterator[Row]:
    if settings.odometry.mode != "off":
        yield _row(
            status, "odometry", f'running, as "{settings.odometry.mode}"', "lidar", "autopilot"
        )


def _buffer_row() -> Row:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
        size = probe.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2  # Linux reports double
    if size >= BUFFER_BYTES:
        return Row("buffer", "ok", f"{size >> 20} MB for the lidar")
    fix = f"run sudo sysctl net.core.rmem_max={BUFFER_BYTES}"
    return Row("buffer", "warn", f"{size >> 10} kB for the lidar, so a stall loses points; {fix}")


def _video_rows(settings: Settings, status: Status, camera: Photographer | None) -> Iterator[Row]:
    if camera is None:
        yield Row("video", "-", "photos.enabled is false")
        return
    codec, width, height = camera.format or ("", 0, 0)
    yield _row(status, "video", f"{codec}, {width}×{height}")
    if 0 < height < _FULL_HEIGHT_PX:
        yield Row("video", "warn", "photos will be small; set the camera to 1080p in SIYI's app")
    if width and not pinhole((width, height), settings.photos, settings.camera.fov_deg).fits:
        yield Row("video", "warn", "photos will have black edges; make camera.fov_deg narrower")


def _publisher(settings: Settings, faults: dict[str, str]) -> Publisher | None:
    try:
        return Publisher(settings.mqtt) if settings.mqtt.url else None
    except InputError as error:  # the daemon would not start
        faults["mqtt"] = str(error)
        return None


def _broker_rows(status: Status, publisher: Publisher | None) -> Iterator[Row]:
    if any(finding.part == "mqtt" for finding in status.findings):
        return
    if publisher is None:
        yield Row("mqtt", "-", "mqtt.url is not set")
    elif publisher.has_answer and not publisher.warnings():
        yield Row("mqtt", "ok", publisher.link)
    else:
        yield Row("mqtt", "warn", "the broker does not answer; check mqtt.url")
