import numpy as np
import pytest
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from fcvd.mapping.clearance import clearance
from fcvd.mission.fence import Fence
from fcvd.planner.search import Demand, connect, lifted
from fcvd.tuning import SEARCH_STEP_M
from fcvd.visibility.occlusion import is_clean


def ends(yard):
    return np.append(yard.poses[0], 0.0), np.append(yard.poses[-1], 20.0)


def length(line):
    return np.linalg.norm(np.diff(line[:, :3], axis=0), axis=1).sum()


@pytest.mark.parametrize("seed", range(4))
def test_phi_a_star_is_safe_and_clean_at_every_node_where_plain_a_star_is_not(yard, seed):
    rng = np.random.default_rng(seed)
    cloud = np.concatenate([yard.pole(*rng.uniform([4.5, -0.3], [7.5, 2.5])) for _ in range(3)])
    problem = yard.problem(cloud)
    shares = []
    for demand in (Demand.CLEAN, Demand.SAFE_ONLY):
        line = connect(problem, *ends(yard), demand, 20_000)[0]
        assert line[[0, -1], :5] == pytest.approx(yard.poses[[0, -1]])
        assert cKDTree(cloud).query(line[:, :3])[0].min() > problem.limits.clearance_m - 0.09
        view = problem.occluders, problem.limits
        shares.append(np.mean([is_clean(*view, tuple(row[:3]), *row[3:5]) for row in line]))
    assert shares[0] == 1.0 and shares[1] < 0.8


def test_a_second_search_finds_its_corrections_in_the_cache(yard):
    problem = yard.problem(yard.pole(5, 2), yard.pole(8, 1))
    first = connect(problem, *ends(yard), Demand.CLEAN, 20_000)[0]
    _, asked, made = problem.masks.counts
    again = connect(problem, *ends(yard), Demand.CLEAN, 20_000)[0]
    assert made > 10 and problem.masks.counts[1] == 2 * asked
    assert problem.masks.counts[2] - made < 0.1 * made and np.array_equal(first, again)


def test_plain_a_star_is_nearly_as_short_as_dijkstra(yard):
    cloud = np.concatenate([yard.pole(6, y) for y in np.arange(-1.5, 1.6, 0.5)])
    problem = yard.problem(cloud)
    line = connect(problem, *ends(yard), Demand.SAFE_ONLY, 20_000)[0]
    lattice = SEARCH_STEP_M * np.mgrid[0:36, -10:11, 7:8].reshape(3, -1).T
    lattice = lattice[cKDTree(cloud).query(lattice)[0] > problem.limits.clearance_m]
    tree = cKDTree(lattice)
    first, last = tree.query(yard.poses[[0, -1], :3])[1]
    shortest = csgraph.dijkstra(
        tree.sparse_distance_matrix(tree, 1.5 * SEARCH_STEP_M), indices=first
    )[last]
    assert 12.5 < shortest - 0.3 < length(line) < 1.15 * shortest


def test_a_search_gives_up_on_counted_work(yard):
    problem = yard.problem(yard.pole(12, 0, radius_m=1.5, top_m=30))
    assert connect(problem, *ends(yard), Demand.SAFE_ONLY, 500)[0] is None


def test_phi_turns_the_short_way_round(yard):
    start, goal = ends(yard)
    start[4], goal[4] = 3.0, -3.0
    line = connect(yard.problem(), start, goal, Demand.SAFE_ONLY, 500)[0]
    assert np.ptp(line[:, 4]) == pytest.approx(2 * np.pi - 6.0)
    assert lifted(line[[0, -1]], (3.0, 0.0, 2.5))[1] == pytest.approx(3.0 + (2 * np.pi - 6.0) / 4)


def test_clearance_from_the_fence_agrees_with_matplotlib(yard):
    from matplotlib.path import Path

    keep_in = np.array([[-4.0, -30], [9, -30], [9, -20], [3, -24], [-4, -20]])
    keep_out = np.array([[0.0, -28], [2, -28], [1, -26]])
    navigator = yard.navigator(fence=Fence((keep_in,), (keep_out,), 30.0))
    space = navigator.map.space(yard.poses[0])
    points = np.random.default_rng(0).uniform([-6, -32, 10], [11, -18, 32], (400, 3))
    found = np.array([clearance(space, tuple(point), 2.0) for point in points])
    allowed = Path(keep_in).contains_points(points[:, :2]) & (points[:, 2] < 30)
    allowed &= ~Path(keep_out).contains_points(points[:, :2])
    assert np.array_equal(found > 0, allowed) and 50 < allowed.sum() < 350
    edges = [
        np.linspace(p, np.roll(p, 1, axis=0), 2000).reshape(-1, 2) for p in (keep_in, keep_out)
    ]
    apart_m = cKDTree(np.concatenate(edges)).query(points[:, :2])[0]
    expected = np.minimum(np.minimum(apart_m, 30 - points[:, 2]), 2.0)
    assert found[allowed] == pytest.approx(expected[allowed], abs=0.01)
