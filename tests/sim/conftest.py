import math

import numpy as np
import pytest

from fcvd.sim.layouts import write_mesh
from fcvd.sim.shapes import box, rod
from fcvd.sim.sites import write_scene


@pytest.fixture(scope="session")
def short_scene(tmp_path_factory):
    """Eight metres along a wall, with a pole on the path."""
    folder = tmp_path_factory.mktemp("scenes") / "short"
    poses = np.array([(x, -4, 2.2, 0, math.pi / 2) for x in (-4, 0, 4)])
    file = write_scene(folder, box((0, 0.2, 2.5), (12, 0.4, 5)), poses, limits=(1.5, 45.0))
    (folder / "obstacles").mkdir()
    write_mesh(folder / "obstacles/01.ply", rod((0.5, -4, 0), (0.5, -4, 6), 0.15))
    file.write_text(file.read_text() + 'obstacles = "obstacles/01.ply"\n')
    return file
