"""The fault table. Checks only report; this sets the response and the pilot's text."""

from collections.abc import Iterable
from enum import Enum, IntEnum
from typing import NamedTuple

ERROR_LASTS_S = 1.0  # the fault of an exception clears this long after the last one


class Action(IntEnum):
    """Responses, mildest first. The gravest of the active faults wins."""

    FLY = 0
    WARN = 1
    RETURN = 2
    HOLD = 3
    HAND_BACK = 4
    LET_GO = 5
    RELEASE = 6


class Fault(Enum):
    """Each value is the code of the fault's event."""

    VIEW_BLOCKED = "view_blocked"
    CREEPING = "creeping"
    LOOKING = "looking"
    VIEWPOINT_SKIPPED = "viewpoint_skipped"
    WAY_BLOCKED = "way_blocked"
    GIVING_WAY = "giving_way"
    BRAKING = "braking"
    CANNOT_STOP = "cannot_stop"
    FAILSAFE = "failsafe"
    GNSS_LOST = "gnss_lost"
    ODOMETRY_WEAK = "odometry_weak"
    ODOMETRY_STOPPED = "odometry_stopped"
    IMU_POOR = "imu_poor"
    BATTERY_LOW = "battery_low"
    LIDAR_HOT = "lidar_hot"
    MISSION_UNCHECKED = "mission_unchecked"
    LIDAR_SILENT = "lidar_silent"
    LIDAR_BLIND = "lidar_blind"
    LIDAR_DARK = "lidar_dark"
    MAP_STALE = "map_stale"
    GIMBAL_SILENT = "gimbal_silent"
    POSE_STALE = "pose_stale"
    ESTIMATOR_JUMP = "estimator_jump"
    PLANNER_STALL = "planner_stall"
    PLANNER_FAILED = "planner_failed"
    INTERNAL_ERROR = "internal_error"
    NO_LANDING = "no_landing"
    HELD_TOO_LONG = "held_too_long"
    NOT_FOLLOWING = "not_following"
    MISSION_CHANGED = "mission_changed"
    ESTIMATOR_ADRIFT = "estimator_adrift"
    ODOMETRY_LOST = "odometry_lost"
    SHUTDOWN = "shutdown"
    POSITION_LOST = "position_lost"
    LINK_SILENT = "link_silent"
    PILOT_TAKES_OVER = "pilot_takes_over"
    TAKE_OVER_REFUSED = "take_over_refused"
    DAEMON_RESTART = "daemon_restart"


class Response(NamedTuple):
    action: Action
    text: str  # with "fcvd: " before it, this fits one STATUSTEXT of 50 bytes
    cause: str  # for the manual


FAULTS = {
    Fault.VIEW_BLOCKED: Response(
        Action.WARN, "View blocked, scan may have a gap", "No clean way was found."
    ),
    Fault.CREEPING: Response(
        Action.WARN,
        "Creeping into unseen space",
        "`planner.creep` is on, and the path leads where the lidar has not looked.",
    ),
    Fault.LOOKING: Response(
        Action.WARN,
        "Looking before it goes on",
        "The way lies where the lidar has not looked. A turn, a slope or a spiral shows it first.",
    ),
    Fault.VIEWPOINT_SKIPPED: Response(
        Action.WARN, "Viewpoint out of reach, skipped", "A part of the scan cannot be reached."
    ),
    Fault.WAY_BLOCKED: Response(
        Action.WARN, "Way blocked, stopping short", "No safe way was found; the search goes on."
    ),
    Fault.GIVING_WAY: Response(
        Action.WARN,
        "Something moves nearby, giving way",
        "It came near during a hold, so the vehicle steps aside.",
    ),
    Fault.BRAKING: Response(
        Action.WARN,
        "Obstacle ahead, braking",
        "The map shows a conflict on the trajectory, and no plan has avoided it in time.",
    ),
    Fault.CANNOT_STOP: Response(
        Action.WARN,
        "Obstacle too near, cannot stop short",
        "The conflict is nearer than the braking distance. The vehicle brakes all the same.",
    ),
    Fault.FAILSAFE: Response(
        Action.WARN,
        "Autopilot reports a failsafe",
        "PX4's status is critical, as in a failsafe. fcvd does not take over while it is.",
    ),
    Fault.GNSS_LOST: Response(
        Action.WARN, "GNSS fix lost", "The autopilot had a fix in this flight, and has none now."
    ),
    Fault.ODOMETRY_WEAK: Response(
        Action.WARN,
        "No lidar pose, going by the autopilot's",
        "The surroundings have not held the [lidar's pose](odometry.md) for 1 s.",
    ),
    Fault.ODOMETRY_STOPPED: Response(
        Action.WARN, "Odometry stopped, restarting it", "Its process died, or hung for 2 s."
    ),
    Fault.IMU_POOR: Response(
        Action.WARN,
        "Lidar's IMU shakes, clips or is silent",
        "The odometry trusts it less. Damp the lidar's mount.",
    ),
    Fault.BATTERY_LOW: Response(
        Action.RETURN,
        "Battery low, ending the scan",
        "The autopilot says so, or the way home would leave only the reserve. It lasts the flight.",
    ),
    Fault.LIDAR_HOT: Response(
        Action.RETURN,
        "Lidar is hot, ending the scan",
        "The lidar still ranges, but stops if it gets hotter. It lasts the flight.",
    ),
    Fault.MISSION_UNCHECKED: Response(
        Action.HOLD, "Checking the mission, holding", "The mission is being read again."
    ),
    Fault.LIDAR_SILENT: Response(
        Action.HOLD, "No lidar data, holding", "Lidar points have stopped, or its driver raised."
    ),
    Fault.LIDAR_BLIND: Response(
        Action.HOLD,
        "Lidar is blind, holding",
        "The lidar reports an error, or is dark.",
    ),
    Fault.LIDAR_DARK: Response(
        Action.HOLD,
        "Lidar is blind, holding",
        "The lidar sends, but nothing answers where it must. It comes with `lidar_blind`.",
    ),
    Fault.MAP_STALE: Response(
        Action.HOLD,
        "Map is out of date, holding",
        "The newest mapped sweep is over 1.2 s old. It is not told if another fault explains it.",
    ),
    Fault.GIMBAL_SILENT: Response(
        Action.HOLD,
        "Gimbal not responding, holding",
        "The gimbal is silent or stuck, or its driver raised. The return does not wait for it.",
    ),
    Fault.POSE_STALE: Response(
        Action.HOLD, "Position is stale, holding", "The newest position is over 0.5 s old."
    ),
    Fault.ESTIMATOR_JUMP: Response(
        Action.HOLD,
        "Position estimate jumped, holding",
        "The estimate stepped. Setpoints move with it; after a step in yaw the map is dropped.",
    ),
    Fault.PLANNER_STALL: Response(
        Action.HOLD, "Planner is late, holding", "No plan has come back for 1.5 s."
    ),
    Fault.PLANNER_FAILED: Response(
        Action.HOLD, "Planner failed, holding", "The planner raised an error. It is asked again."
    ),
    Fault.INTERNAL_ERROR: Response(
        Action.HOLD, "Internal error, holding", "fcvd raised an error, which the log gives once."
    ),
    Fault.NO_LANDING: Response(
        Action.HAND_BACK, "No place to land, take control", "No mapped level ground was found."
    ),
    Fault.HELD_TOO_LONG: Response(
        Action.HAND_BACK,
        "Stuck for 60 s, take control",
        "Holds and a blocked way have added up to 60 s without 2 m of headway.",
    ),
    Fault.NOT_FOLLOWING: Response(
        Action.HAND_BACK,
        "Setpoints not followed. Wind? Fence?",
        "The vehicle, or the target that the autopilot echoes, has stayed off the setpoint.",
    ),
    Fault.MISSION_CHANGED: Response(
        Action.HAND_BACK, "Mission changed, take control", "The mission changed during the scan."
    ),
    Fault.ESTIMATOR_ADRIFT: Response(
        Action.HAND_BACK,
        "Estimate is far off, land and rearm",
        "The estimate's steps in this flight, and the lidar's correction, add up to over 5 m.",
    ),
    Fault.ODOMETRY_LOST: Response(
        Action.HAND_BACK,
        "Lidar pose lost, no GNSS, take control",
        "The autopilot flies by the lidar's pose, and there is none. It lasts until a restart.",
    ),
    Fault.SHUTDOWN: Response(Action.HAND_BACK, "Shutting down", "fcvd got SIGTERM or SIGINT."),
    Fault.POSITION_LOST: Response(
        Action.LET_GO, "Position lost, take control", "The estimator's flags show no position."
    ),
    Fault.LINK_SILENT: Response(
        Action.LET_GO, "Autopilot link lost, take control", "The autopilot has been silent for 1 s."
    ),
    Fault.PILOT_TAKES_OVER: Response(
        Action.RELEASE,
        "Released. Mission mode resumes the scan",
        "The pilot or a failsafe changed the mode.",
    ),
    Fault.TAKE_OVER_REFUSED: Response(
        Action.RELEASE,
        "Take-over refused, NO obstacle avoidance",
        "Three requests did not change the mode. The autopilot flies its mission alone.",
    ),
    Fault.DAEMON_RESTART: Response(
        Action.RELEASE,
        "Restarted. Mission mode resumes the scan",
        "fcvd started while the vehicle was in the air.",
    ),
}

# Each of these keeps sweeps from the map, or spoils them.
SPOIL_THE_MAP = frozenset(
    {
        Fault.LIDAR_SILENT,
        Fault.LIDAR_BLIND,
        Fault.LIDAR_DARK,
        Fault.POSE_STALE,
        Fault.POSITION_LOST,
        Fault.ESTIMATOR_JUMP,
        Fault.PLANNER_STALL,
    }
)


def respond(active: Iterable[Fault]) -> Action:
    return max((FAULTS[fault].action for fault in active), default=Action.FLY)
