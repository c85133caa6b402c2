import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import cKDTree

from fcvd.library import InputError, repair

PAGE = Path(__file__).parents[1] / "docs" / "library.md"


def test_the_example_in_the_manual_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[1], names)
    result, pole, path = names["result"], names["pole"], names["path"]
    assert result.complete and result.coverage > 0.95
    times_s = np.arange(0, result.trajectory.end_s + 0.1, 0.02)
    poses, velocities, _ = np.array([result.trajectory.at(t) for t in times_s]).transpose(1, 0, 2)
    assert cKDTree(pole).query(poses[:, :3])[0].min() > 0.4
    assert np.linalg.norm(velocities[:, :3], axis=1).max() <= 1.0
    assert abs(np.diff(poses, axis=0)).max() < 0.021
    assert poses[0] == pytest.approx(path[0]) and np.linalg.norm(poses[-1, :3] - path[-1][:3]) < 3
    assert cKDTree(poses).query(result.path)[0].max() < 0.02


def test_a_bad_argument_is_named():
    wall = np.random.default_rng(0).uniform((0, 5, 0), (4, 5, 3), (2000, 3))
    with pytest.raises(InputError, match="the path has shape"):
        repair(wall, [[0, 0, 2]], [])
    with pytest.raises(InputError, match="a cloud holds a value that is not finite"):
        repair(wall, [[0, 0, 2, 0, 1.5]], [[[0, 1, np.nan]]])
