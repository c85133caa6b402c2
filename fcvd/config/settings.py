"""All settings, as one file holds them."""

from typing import Literal

from pydantic import model_validator

from fcvd.config.autopilot import AutopilotSettings
from fcvd.config.devices import Gimbal, Lidar
from fcvd.config.odometry import OdometrySettings
from fcvd.config.planning import Camera, PlannerSettings, Vehicle
from fcvd.config.service import Mqtt, Photos, RecordingSettings, Storage
from fcvd.config.table import Table
from fcvd.config.target import TargetSettings


class Settings(Table):
    version: Literal[1] = 1
    target: TargetSettings = TargetSettings()
    vehicle: Vehicle = Vehicle()
    camera: Camera = Camera()
    planner: PlannerSettings = PlannerSettings()
    autopilot: AutopilotSettings = AutopilotSettings()
    lidar: Lidar = Lidar()
    odometry: OdometrySettings = OdometrySettings()
    gimbal: Gimbal = Gimbal()
    mqtt: Mqtt = Mqtt()
    storage: Storage = Storage()
    recording: RecordingSettings = RecordingSettings()
    photos: Photos = Photos()

    @model_validator(mode="after")
    def _start_has_a_frame(self) -> "Settings":
        if self.odometry.start_m and not self.target.origin:
            raise ValueError("odometry.start_m is measured from target.origin; set that too")
        return self
