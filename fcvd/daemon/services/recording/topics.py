"""The topics of a recording, and its messages in the schemas that Foxglove draws."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from foxglove_schemas_protobuf.FrameTransform_pb2 import FrameTransform
from foxglove_schemas_protobuf.LocationFix_pb2 import LocationFix
from foxglove_schemas_protobuf.Log_pb2 import Log
from foxglove_schemas_protobuf.PackedElementField_pb2 import PackedElementField
from foxglove_schemas_protobuf.PointCloud_pb2 import PointCloud
from foxglove_schemas_protobuf.Pose_pb2 import Pose
from foxglove_schemas_protobuf.PoseInFrame_pb2 import PoseInFrame
from foxglove_schemas_protobuf.PosesInFrame_pb2 import PosesInFrame
from foxglove_schemas_protobuf.Quaternion_pb2 import Quaternion
from foxglove_schemas_protobuf.Vector3_pb2 import Vector3

from fcvd.arrays import Floats
from fcvd.coverage.gaps import Coverage
from fcvd.daemon.logs import printable
from fcvd.daemon.observer import Scan
from fcvd.flight import codec
from fcvd.flight.messages import Event, Inputs, Outputs
from fcvd.geometry.geodesy import SiteFrame
from fcvd.mission.path import NominalPath
from fcvd.navigation.messages import Plan
from fcvd.target.surface import Surface

POSE, TRANSFORM, LOCATION, EVENTS = "/pose", "/tf", "/location", "/events"
NOMINAL_PATH, PLANNED_PATH = "/path/nominal", "/path/planned"
LIDAR, TARGET, OBSTACLES, COVERAGE = "/map/lidar", "/map/target", "/map/obstacles", "/map/coverage"
STEP, SCAN, PLAN, RESULT = "/fcvd/step", "/fcvd/scan", "/fcvd/plan", "/fcvd/result"

Messages = Iterator[tuple[str, Any]]

_SITE = "site"
_MOST_POINTS = 300_000
_MOST_POSES = 5_000


def thinned(rows: Floats, most: int) -> Floats:
    """At most so many rows, in order. A regular stride would draw stripes on a regular grid."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))]


def read_cloud(data: bytes) -> Floats:
    cloud = PointCloud.FromString(data)
    return np.frombuffer(cloud.data, "<f4").reshape(-1, cloud.point_stride // 4)


def read_event(data: bytes) -> tuple[str, str, str]:
    """Its code, text and severity."""
    entry = Log.FromString(data)
    return entry.name, entry.message, Log.Level.Name(entry.level).lower()


def step(inputs: Inputs, outputs: Outputs) -> Messages:
    yield STEP, {"inputs": codec.encode(inputs), "outputs": codec.encode(outputs)}


def camera(inputs: Inputs, site: SiteFrame | None) -> Messages:
    if motion := inputs.motion:
        angles = inputs.gimbal_pitch_rad or 0.0, motion.yaw_rad
        pose = _pose((*motion.position_enu_m, *angles), motion.roll_rad)
        yield POSE, PoseInFrame(frame_id=_SITE, pose=pose)
        transform = FrameTransform(
            parent_frame_id=_SITE,
            child_frame_id="camera",
            translation=pose.position,
            rotation=pose.orientation,
        )
        yield TRANSFORM, transform
        if site:
            lat, lon, alt = site.to_geodetic(motion.position_enu_m).tolist()
            yield (
                LOCATION,
                LocationFix(frame_id="camera", latitude=lat, longitude=lon, altitude=alt),
            )


def event(happened: Event) -> Messages:
    level = Log.Level.Value(happened.severity.name)
    yield EVENTS, Log(level=level, name=happened.code, message=printable(happened.text))


def scan(accepted: Scan, revised: tuple[NominalPath, Surface] | None = None) -> Messages:
    path, target = revised or (accepted.path, accepted.target)
    shift_m = list(target.shift_m) if target else [0.0] * 3
    facts = {
        "firmware": accepted.firmware,
        "origin": list(map(float, accepted.origin)),
        "home_enu_m": list(map(float, accepted.home_enu_m)),
        "poses": path.poses.tolist(),
        "shift_m": shift_m[:2],
        "model_shift_m": shift_m,
        "has_target": accepted.target is not None,
        "resumed_at": accepted.resumed_at,
    }
    yield SCAN, facts
    yield NOMINAL_PATH, _path(path.poses)
    if target is not None:
        yield TARGET, _cloud(target.points_enu_m)


def plan(flown: Plan) -> Messages:
    facts = {
        "leg": flown.leg.value,
        "progress": float(flown.progress),
        "coverage": None if flown.coverage is None else float(flown.coverage),
        "repaired": bool(flown.repaired),
    }
    yield PLAN, facts
    yield PLANNED_PATH, _path(flown.path)


def lidar(points_enu_m: Floats) -> Messages:
    yield LIDAR, _cloud(points_enu_m)


def result(coverage: Coverage | None, obstacles_enu_m: Floats) -> Messages:
    yield OBSTACLES, _cloud(obstacles_enu_m)
    if coverage is not None:
        yield (
            COVERAGE,
            _cloud(np.column_stack([coverage.points_enu_m, coverage.covered]), "covered"),
        )
        gaps = [
            {
                "centre_enu_m": gap.centre_enu_m.tolist(),
                "normal": gap.normal.tolist(),
                "area_m2": float(gap.area_m2),
            }
            for gap in coverage.gaps
        ]
        yield RESULT, {"coverage": float(coverage.share), "gaps": gaps}


def _pose(pose: Sequence[float], roll_rad: float = 0.0) -> Pose:
    """Its axes are forward, left and up."""
    x, y, z, pitch, yaw = pose
    (cr, sr), (cp, sp), (cy, sy) = (
        (math.cos(angle / 2), math.sin(angle / 2)) for angle in (roll_rad, -pitch, yaw)
    )
    orientation = Quaternion(
        x=sr * cp * cy - cr * sp * sy,
        y=cr * sp * cy + sr * cp * sy,
        z=cr * cp * sy - sr * sp * cy,
        w=cr * cp * cy + sr * sp * sy,
    )
    return Pose(position=Vector3(x=x, y=y, z=z), orientation=orientation)


def _path(poses: Floats) -> Any:
    return PosesInFrame(frame_id=_SITE, poses=map(_pose, thinned(poses, _MOST_POSES).tolist()))


def _cloud(rows: Floats, *extra: str) -> Any:
    names = "x", "y", "z", *extra
    return PointCloud(
        frame_id=_SITE,
        pose=_pose((0.0,) * 5),
        point_stride=4 * len(names),
        fields=[
            PackedElementField(name=name, offset=4 * i, type=PackedElementField.FLOAT32)
            for i, name in enumerate(names)
        ],
        data=thinned(rows, _MOST_POINTS).astype("<f4").tobytes(),
    )
