"""The daemon's status, five times a second."""

import math

from fcvd.config.settings import Settings
from fcvd.daemon.briefing import Briefing, verdict
from fcvd.daemon.devices.guarded import Devices
from fcvd.daemon.devices.health import autopilot_problems
from fcvd.daemon.events import EventBus
from fcvd.daemon.missions.sync import MissionSync
from fcvd.daemon.observer import Observer, Scan, Status
from fcvd.daemon.odometry.source import LidarOdometry
from fcvd.daemon.preflight.autopilot import setup_findings
from fcvd.daemon.preflight.devices import device_findings
from fcvd.daemon.preflight.finding import Finding, Level, by_part, problems_in
from fcvd.daemon.preflight.return_item import return_findings
from fcvd.daemon.worker import Worker
from fcvd.flight.messages import Event, Inputs, Outputs, Severity

_EVERY_S = 0.19  # every sixth tick
_BEFORE_A_FED_POSITION = ("autopilot", "vehicle", "parameters", "lidar", "mount", "odometry")


class StatusBoard:
    def __init__(
        self,
        settings: Settings,
        devices: Devices,
        odometry: LidarOdometry | None,
        sync: MissionSync,
        worker: Worker,
        bus: EventBus,
    ) -> None:
        self._settings, self._devices, self._missions = settings, devices, sync
        self._odometry, self._worker, self._events = odometry, worker, bus
        self._briefing, self._published_s = Briefing(bus.tell), -math.inf

    def update(self, inputs: Inputs, outputs: Outputs) -> None:
        autopilot, worker, now_s = self._devices.autopilot, self._worker, inputs.time_s
        if now_s - self._published_s < _EVERY_S:
            return
        self._published_s = now_s
        scan = worker.prepared.scan if worker.prepared else None
        findings = self._findings(inputs, scan)
        problems = problems_in(findings)
        plan, firmware, state = worker.flown, autopilot.firmware, autopilot.state
        target = self._settings.target
        status = Status(
            time_s=now_s,
            phase=outputs.phase,
            ready=not problems,
            verdict=verdict(findings, scan),
            system_id=self._settings.autopilot.system_id if firmware else None,
            firmware=firmware.name if firmware else None,
            armed=inputs.armed,
            motion=inputs.motion,
            gimbal_pitch_rad=inputs.gimbal_pitch_rad,
            battery_percent=state.battery_percent,
            leg=outputs.leg,
            progress=plan.progress / max(len(scan.path.poses) - 1, 1) if plan and scan else None,
            coverage=plan.coverage if plan else None,
            has_target=bool(scan.target if scan else target.model or target.is_learnt),
            faults=outputs.faults,
            healthy={part: part not in problems for part in ("autopilot", "lidar", "gimbal")},
            ignored_packets=dict(autopilot.ignored),
            findings=findings,
            lidar=self._devices.lidar_health,
            gnss_accuracy_m=state.gnss_accuracy_m,
        )
        self._events.show(lambda observer: observer.on_status(status))
        self._briefing.update(status, scan, None if self._missions.unchecked else worker.refusal)
        if problem := worker.take_file_problem():
            self._events.tell(Event(now_s, "progress_file", problem, Severity.WARNING))

    def _findings(self, inputs: Inputs, scan: Scan | None) -> tuple[Finding, ...]:
        """The one list. Its first problem is the verdict, so causes come before what follows."""
        autopilot, settings = self._devices.autopilot, self._settings
        lidar, gimbal = self._devices.lidar_health, self._devices.gimbal_health
        problems = autopilot_problems(autopilot, settings, inputs.motion, inputs.time_s)
        found = by_part(Level.PROBLEM, problems)
        if "autopilot" not in problems:
            found += setup_findings(autopilot, settings)
        if mission_problem := self._missions.problem:
            found.append(Finding("mission", Level.PROBLEM, mission_problem))
        elif scan:
            found += [Finding("mission", Level.WARNING, text) for text in scan.warnings]
            found += return_findings(autopilot, scan)
        found += device_findings(lidar, gimbal, settings.lidar.address, at_rest=not inputs.armed)
        if self._odometry:
            found += self._odometry.findings(inputs.time_s)
        if settings.odometry.mode == "feed":
            found.sort(key=lambda finding: finding.part not in _BEFORE_A_FED_POSITION)

        def ask(observer: Observer) -> None:
            found.extend(by_part(Level.PROBLEM, observer.problems()))
            found.extend(by_part(Level.WARNING, observer.warnings()))

        self._events.show(ask)
        return tuple(found)
