"""Where PX4 and ArduPilot Copter differ."""

from dataclasses import dataclass
from typing import Literal

ModeName = Literal["mission", "companion", "hold", "land", "other"]


@dataclass(frozen=True)
class Firmware:
    name: Literal["px4", "ardupilot"]
    modes: dict[ModeName, int]  # HEARTBEAT's custom_mode
    estimator_message: int
    no_position_flags: int  # estimator flags that speak against the position
    requests_at_once: int  # mission items; PX4 aborts on any but the next
    first_item: int  # ArduPilot's item 0 is its live home

    def mode_name(self, custom_mode: int) -> ModeName:
        return next((name for name, code in self.modes.items() if code == custom_mode), "other")

    def mode_parameters(self, name: ModeName) -> tuple[int, int]:
        code = self.modes[name]
        return (code >> 16 & 0xFF, code >> 24) if self.name == "px4" else (code, 0)

    def has_position(self, estimator_flags: int) -> bool:
        attitude_and_velocity, position = 1 | 2, 8 | 16
        return (
            estimator_flags & attitude_and_velocity == attitude_and_velocity
            and estimator_flags & position != 0
            and estimator_flags & self.no_position_flags == 0
        )


PX4 = Firmware(
    "px4",
    {
        "mission": 4 << 16 | 4 << 24,
        "companion": 6 << 16,
        "hold": 4 << 16 | 3 << 24,
        "land": 4 << 16 | 6 << 24,
    },
    estimator_message=230,
    no_position_flags=0,  # its "constant position" flag is also set at rest on the ground
    requests_at_once=1,
    first_item=0,
)
ARDUPILOT = Firmware(
    "ardupilot",
    # BRAKE, because LOITER sinks with the throttle stick low.
    {"mission": 3, "companion": 4, "hold": 17, "land": 9},
    estimator_message=193,
    no_position_flags=128 | 1024,
    requests_at_once=8,
    first_item=1,
)
BY_AUTOPILOT_TYPE = {12: PX4, 3: ARDUPILOT}
