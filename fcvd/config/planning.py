"""The settings that the planner reads."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from fcvd.config.table import Table

MOST_SPEED_MPS = 5
PlannerName = Literal["fc-vision", "target-aware", "collision-only"]
Stage = Literal["repair", "completion", "ordering", "search", "refining"]
_Fov = Annotated[float, Field(ge=10, le=140)]
_Pitch = Annotated[float, Field(ge=-90, le=90)]


class Vehicle(Table):
    radius_m: float = Field(0.35, gt=0, le=2)
    max_speed_mps: float = Field(1.0, ge=0.1, le=MOST_SPEED_MPS)
    max_climb_mps: float = Field(2.5, ge=0.1, le=5)
    max_descent_mps: float = Field(1.5, ge=0.1, le=5)
    max_turn_dps: float = Field(20.0, ge=1, le=180)
    max_accel_mps2: float = Field(2.0, ge=0.2, le=5)
    max_jerk_mps3: float = Field(8.0, ge=2, le=20)
    # `max_speed_mps` if not given
    transit_speed_mps: float | None = Field(None, ge=0.1, le=MOST_SPEED_MPS)
    battery_reserve_percent: float = Field(15.0, ge=0, le=90)
    endurance_min: float = Field(20.0, ge=1, le=600)  # of flight on one battery, less the reserve


class Camera(Table):
    fov_deg: tuple[_Fov, _Fov] = (80.0, 65.0)
    range_m: float = Field(7.0, ge=1, le=100)
    pitch_deg: tuple[_Pitch, _Pitch] = (-90.0, 25.0)

    @field_validator("pitch_deg")
    @classmethod
    def _ordered(cls, limits: tuple[float, float]) -> tuple[float, float]:
        if limits[0] > limits[1]:
            raise ValueError("the lower limit must come first")
        return limits


class PlannerSettings(Table):
    name: PlannerName = "fc-vision"
    horizon_m: float = Field(10.0, ge=4, le=20)
    budget_s: float = Field(0.2, ge=0.05, le=1)
    creep: bool = False
    without: tuple[Stage, ...] = ()  # for `fcvd bench --ablation`
