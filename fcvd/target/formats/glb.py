"""Binary glTF, through trimesh, once its own claims about its size have been checked."""

import json
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.errors import InputError
from fcvd.target.formats.shape import (
    MAX_POINTS,
    MAX_TRIANGLES,
    Shape,
    check_count,
    check_size,
    gather,
    with_triangles,
)
from fcvd.text import open_binary

_MAX_BYTES = 2_000_000_000
_MAX_JSON_BYTES = 64_000_000
_HEADER = struct.Struct("<4sIII4s")


def read_glb(file: Path) -> Shape:
    import trimesh

    with open_binary(file, _MAX_BYTES) as stream:
        held_bytes = file.stat().st_size
        check_size(_HEADER.size, held_bytes, "the header's fields")
        magic, version, length, json_bytes, _ = _HEADER.unpack(stream.read(_HEADER.size))
        if (magic, version) != (b"glTF", 2):
            raise InputError("is not binary glTF 2")
        check_size(max(length, json_bytes), held_bytes, "its chunks")
        check_count(json_bytes, _MAX_JSON_BYTES, "bytes of JSON")
        triangles: list[Ints] = []
        try:
            _check_claims(json.loads(stream.read(json_bytes)), held_bytes)
            stream.seek(0)
            # With no resolver, the file cannot make us open any other.
            parts = trimesh.exchange.gltf.load_glb(stream, resolver=None, skip_materials=True)
            cloud = gather(_placed(trimesh.load_scene(parts, process=False), triangles))
        except InputError:
            raise
        except Exception as error:  # trimesh raises whatever the damage leads to
            raise InputError(f"is damaged glTF: {type(error).__name__}: {error}"[:200]) from error
    return replace(with_triangles(cloud, triangles), up="y")


def _check_claims(gltf: dict[str, Any], held_bytes: int) -> None:
    for name in gltf.get("extensionsRequired", ()):
        if "draco" in name or "meshopt" in name:
            raise InputError("its mesh is compressed; export it without Draco or meshopt")
    accessors = gltf.get("accessors", [])
    check_size(sum(accessor["count"] for accessor in accessors), held_bytes, "its accessors")
    sizes = [
        sum(accessors[part["attributes"]["POSITION"]]["count"] for part in mesh["primitives"])
        for mesh in gltf.get("meshes", [])
    ]
    uses = (sizes[node["mesh"]] for node in gltf.get("nodes", []) if "mesh" in node)
    check_count(sum(uses), MAX_POINTS, "points")


def _placed(scene: Any, triangles: list[Ints]) -> Iterator[Floats]:
    points = faces = 0
    for node in scene.graph.nodes_geometry:
        matrix, name = scene.graph[node]
        part = scene.geometry[name]
        if hasattr(part, "faces"):
            faces += len(part.faces)
            check_count(faces, MAX_TRIANGLES, "triangles or more")
            triangles.append(np.asarray(part.faces) + points)
        points += len(part.vertices)
        yield np.asarray(part.vertices) @ matrix[:3, :3].T + matrix[:3, 3]
