"""One tick of the daemon: drivers in, supervisor, drivers out."""

import math
from dataclasses import replace
from operator import methodcaller

from fcvd.arrays import Bools, Floats
from fcvd.config.settings import Settings
from fcvd.daemon.devices.forced_return import until_forced_return_s
from fcvd.daemon.devices.guarded import Devices
from fcvd.daemon.devices.health import device_faults
from fcvd.daemon.events import EventBus
from fcvd.daemon.guard import Guard
from fcvd.daemon.missions.sync import MissionSync
from fcvd.daemon.observer import SavedPhoto
from fcvd.daemon.odometry.source import LidarOdometry
from fcvd.daemon.status import StatusBoard
from fcvd.daemon.worker import Worker
from fcvd.flight.faults import FAULTS, Fault
from fcvd.flight.messages import Answer, Event, Inputs, Mode, Outputs, Phase, Setpoint, Severity
from fcvd.flight.supervisor import Supervisor
from fcvd.geometry.geodesy import LocalFrame, SiteFrame
from fcvd.navigation.messages import Leg
from fcvd.odometry.deskew import RawSweep
from fcvd.odometry.estimate import Estimate
from fcvd.odometry.poses import PoseHistory
from fcvd_drivers.mavlink.state import ON_GROUND

IN_CONTROL = (Phase.ENGAGING, Phase.FLYING, Phase.HOLDING, Phase.LEAVING)
_FRAME_S = 0.19  # every sixth tick
_MODE_AGE_S, _ECHO_AGE_S = 2.5, 0.4


class Loop:
    def __init__(
        self,
        settings: Settings,
        devices: Devices,
        odometry: LidarOdometry | None,
        worker: Worker,
        events: EventBus,
        guard: Guard,
        passive: bool,
    ) -> None:
        self.outputs = Outputs(Phase.IDLE)
        self.stopping = False
        self._settings, self._passive = settings, passive
        self._devices, self._autopilot = devices, devices.autopilot
        self._worker, self._events, self._guard = worker, events, guard
        self._supervisor = Supervisor(settings.vehicle, settings.planner, guard.log_once)
        self._odometry = odometry
        self._estimate = odometry.estimate if odometry else Estimate(devices.add_pose)
        self._missions = MissionSync(self._autopilot, worker)
        self._status = StatusBoard(settings, devices, odometry, self._missions, worker, events)
        self._frames: tuple[object, object] = (None, None)  # what the estimate is placed by
        self._inputs = Inputs(0.0)
        self._unheard: Answer | None = None  # by a supervisor that raised, and still waits for it
        self._frame_s = -math.inf

    @property
    def poses(self) -> PoseHistory:
        return self._estimate.poses

    def tell(self, event: Event) -> None:
        self._events.tell(event)

    def expect_photos(self) -> None:
        self._worker.counts_photos = True

    def show_photo(self, photo: SavedPhoto) -> None:
        if photo.clean_frame:
            self._worker.add_photo(photo.clean_frame)
        self._events.show(lambda observer: observer.on_photo(photo))

    async def occluded(self, frames: Floats) -> Bools:
        return await self._worker.occluded(frames)

    def listen(self, now_s: float) -> None:
        with self._guard():
            samples = self._autopilot.poll(now_s)
            self._place_estimate()
            self._estimate.update(samples, self._autopilot.state.armed, now_s)

    def tick(self, now_s: float) -> None:
        """Sense, decide, act, tell. Nothing here waits or raises, and the setpoint leaves first."""
        guard, before = self._guard, self.outputs
        self.listen(now_s)
        with guard():
            self._missions.update(now_s)
        inputs = self._sense(now_s)
        if self._unheard:
            inputs, self._unheard = replace(inputs, answer=inputs.answer or self._unheard), None
        self._inputs = inputs

        outputs = self.outputs = self._decide(inputs)

        with guard():
            self._command(outputs)
        self._devices.point_gimbal(now_s, outputs.gimbal_pitch_rad)
        with guard():
            self._worker.submit(self._sweeps(inputs), outputs)
            self._keep_account(inputs, before, outputs)
        if self._odometry:
            with guard():
                self._odometry.update(now_s)
        with guard():
            self._events.publish(inputs, outputs)
        with guard():
            self._status.update(inputs, outputs)

    def _sense(self, now_s: float) -> Inputs:
        faults = self._guard.faults | ({Fault.SHUTDOWN} if self.stopping else set())
        with self._guard():
            return self._gather(now_s, faults)
        # With the mode unknown, the supervisor asks for none, so it cannot cross the pilot.
        last, faults = self._inputs, faults | {Fault.INTERNAL_ERROR, Fault.POSE_STALE}
        return Inputs(
            now_s,
            None,
            last.armed,
            last.airborne,
            assignment=last.assignment,
            faults=frozenset(faults),
        )

    def _decide(self, inputs: Inputs) -> Outputs:
        with self._guard():
            return self._supervisor.step(inputs)
        self._unheard = inputs.answer
        # It could not even brake, so the autopilot must: towards the last place on the path.
        last, still = self.outputs, (0.0, 0.0, 0.0)
        point = last.setpoint if inputs.mode in (Mode.COMPANION, None) else None
        fault, events = Fault.INTERNAL_ERROR, ()
        if fault not in last.faults:
            events = (Event(inputs.time_s, fault.value, FAULTS[fault].text, Severity.ERROR),)
        return replace(
            last,
            phase=Phase.HOLDING if point else Phase.RELEASED,
            setpoint=point and Setpoint(point.position_enu_m, still, still, point.yaw_rad, 0.0),
            mode=None,
            ask=None,
            faults=inputs.faults | {fault},
            events=events,
        )

    def _command(self, outputs: Outputs) -> None:
        if outputs.setpoint:
            self._autopilot.send_setpoint(*self._estimate.to_ned(outputs.setpoint))
        if outputs.mode:
            self._autopilot.request_mode(outputs.mode.value)

    def _place_estimate(self) -> None:
        state, firmware = self._autopilot.state, self._autopilot.firmware
        prepared = self._worker.prepared
        origin = prepared.scan.origin if prepared else self._settings.target.origin or state.home
        if self._settings.odometry.mode == "feed":  # home comes only once there is a position
            origin = origin or state.origin
        if not (firmware and state.origin and origin) or (origin, state.origin) == self._frames:
            return
        same = origin == self._frames[0]
        self._frames = (origin, state.origin)
        site = SiteFrame(origin)
        east, north, up = site.to_enu(state.home or state.origin).tolist()
        self._estimate.place(LocalFrame(firmware.name, state.origin), site, (east, north, up), same)
        if not same:
            self._devices.forget_poses()

    def _gather(self, now_s: float, faults: set[Fault]) -> Inputs:
        state, estimate, missions = self._autopilot.state, self._estimate, self._missions
        estimate.trim(self._worker.trim_rad, now_s)
        motion, dark = estimate.motion(now_s), self._worker.blind
        reserve_percent = self._settings.vehicle.battery_reserve_percent
        faults |= device_faults(self._devices, estimate, motion, dark, reserve_percent, now_s)
        if self._odometry:
            faults |= self._odometry.faults(now_s)
        if missions.unchecked:
            faults.add(Fault.MISSION_UNCHECKED)
        met = state.landed_state != 0 and math.isfinite(state.answered_s)
        known = met and now_s - state.heartbeat_s < _MODE_AGE_S
        echo = state.target if state.target and now_s - state.target.time_s < _ECHO_AGE_S else None
        past_take_off, landing = missions.stage()
        return Inputs(
            now_s,
            Mode(state.mode) if known else None,
            state.armed,
            state.armed and state.landed_state > ON_GROUND,
            past_take_off,
            landing,
            motion,
            self._devices.gimbal_pitch_rad,
            estimate.to_enu(echo.ned_m) if echo else None,
            estimate.take_yaw_jump_rad(),
            None if self._passive else missions.assignment,
            frozenset(faults),
            *self._worker.collect(now_s),
            state.battery_percent,
            until_forced_return_s(self._autopilot, estimate, motion),
        )

    def _sweeps(self, inputs: Inputs) -> list[tuple[RawSweep, float]]:
        if inputs.yaw_jump_rad:
            self._devices.forget_poses()
        sweeps = self._devices.sweeps(inputs.time_s)
        if self._odometry and sweeps:
            drift_m = self._odometry.drift_m(inputs.time_s)
            sweeps = [(replace(raw, drift_m=drift_m), wall_s) for raw, wall_s in sweeps]
        if datagrams := self._devices.lidar_datagrams():
            self._events.show(methodcaller("on_lidar_datagrams", inputs.time_s, datagrams))
        for raw, _ in sweeps:
            self._events.show(methodcaller("on_raw_sweep", raw))
        return sweeps if inputs.armed and Fault.POSITION_LOST not in inputs.faults else []

    def _keep_account(self, inputs: Inputs, before: Outputs, outputs: Outputs) -> None:
        """Of the plan being flown, the frames filmed, and the result."""
        now_s, motion, worker = inputs.time_s, inputs.motion, self._worker
        if outputs.following is not None and outputs.following != before.following:
            plan = worker.took_effect(outputs.following)
            self._missions.on_progress(plan.progress)
            self._events.show(lambda observer: observer.on_plan(now_s, plan))
        filming = outputs.scanning and outputs.phase is Phase.FLYING
        pitch_rad = inputs.gimbal_pitch_rad
        if filming and motion and pitch_rad is not None and now_s - self._frame_s >= _FRAME_S:
            self._frame_s = now_s
            worker.add_frame((*motion.position_enu_m, pitch_rad, motion.yaw_rad, motion.roll_rad))
        let_go = before.phase in IN_CONTROL and outputs.phase not in IN_CONTROL
        if let_go or (before.scanning and outputs.leg is Leg.RETURN):
            worker.report()
