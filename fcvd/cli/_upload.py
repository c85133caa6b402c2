"""Sends a mission to an autopilot as a ground station would, through mavsdk."""

from collections.abc import Callable, Sequence
from typing import Any

from fcvd.errors import InputError
from fcvd.geometry.geodesy import Firmware
from fcvd.mission.document import MissionFile
from fcvd.mission.items import Item

_MISSION, _FENCE = 0, 1
_GLOBAL_FRAMES = {0: 5, 3: 6, 10: 11}  # their forms for whole-number coordinates


def upload(url: str, wait_s: float, mission_for: Callable[[Firmware], MissionFile]) -> MissionFile:
    """`mission_for` is asked once the autopilot's firmware is known. Returns what was sent."""
    import mavsdk
    from mavsdk.plugins.mission_raw import MissionRaw, MissionRawError

    mavsdk.log_subscribe(lambda *_: True)  # it would print its own log
    role = mavsdk.Configuration.create_with_component_type(mavsdk.ComponentType.GROUND_STATION)
    with mavsdk.Mavsdk(role) as station:
        opened = station.add_any_connection(url.replace("tcp://", "tcpout://"))
        if opened != mavsdk.ConnectionResult.SUCCESS:
            raise InputError(f"{url}: cannot open: {_words(opened)}")
        system = station.first_autopilot(wait_s)
        if system is None:
            raise InputError(f"{url}: no autopilot answered in {wait_s:g} s")
        kinds: dict[Any, Firmware] = {
            mavsdk.Autopilot.PX4: "px4",
            mavsdk.Autopilot.ARDUPILOT: "ardupilot",
        }
        if system.autopilot_type() not in kinds:
            raise InputError(f"{url}: the autopilot is neither PX4 nor ArduPilot")
        contents = mission_for(kinds[system.autopilot_type()])
        plugin, part = MissionRaw(system), "fence"
        try:
            if contents.fence:  # first, so that no mission is left without its fence
                plugin.upload_geofence(_raw(contents.fence, _FENCE))
            part = "mission"
            plugin.upload_mission(_raw(contents.items, _MISSION))
        except MissionRawError as error:
            raise InputError(
                f"{url}: the {part} was not taken: {_words(error.result)}; upload again before "
                "flying, as the autopilot may hold a part of it"
            ) from None
    return contents


def _raw(items: Sequence[Item], kind: int) -> list[Any]:
    from mavsdk.plugins.mission_raw import MissionItem

    return [
        MissionItem(
            item.seq,
            _GLOBAL_FRAMES.get(item.frame, item.frame),
            item.command,
            int(item.seq == 0),
            1,
            *item.to_wire(),
            kind,
        )
        for item in items
    ]


def _words(result: Any) -> str:
    return str(result.name).lower().replace("_", " ")
