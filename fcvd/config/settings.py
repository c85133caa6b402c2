"""All settings, as one file holds them."""

from typing import Literal

from fcvd.config.autopilot import Autopilot
from fcvd.config.devices import Gimbal, Lidar
from fcvd.config.planning import Camera, Planning, Vehicle
from fcvd.config.service import Mqtt, Photos, Recording, Storage
from fcvd.config.table import Table
from fcvd.config.target import TargetSettings


class Settings(Table):
    version: Literal[1] = 1
    target: TargetSettings = TargetSettings()
    vehicle: Vehicle = Vehicle()
    camera: Camera = Camera()
    planner: Planning = Planning()
    autopilot: Autopilot = Autopilot()
    lidar: Lidar = Lidar()
    gimbal: Gimbal = Gimbal()
    mqtt: Mqtt = Mqtt()
    storage: Storage = Storage()
    recording: Recording = Recording()
    photos: Photos = Photos()
