from itertools import pairwise

import numpy as np
import pytest
from ortools.sat.python import cp_model

from fcvd.config.limits import limits_for
from fcvd.config.planning import Camera, Vehicle
from fcvd.planner.ordering import best_order, travel_seconds


def least_cost_by_cp_sat(costs, anchors, open_end):
    count, model = len(costs), cp_model.CpModel()
    rank = [model.new_int_var(0, count - 1, "") for _ in range(count)]
    arcs = [(i, j, model.new_bool_var("")) for i in range(count) for j in range(count) if i != j]
    model.add_circuit(arcs)
    model.add(rank[0] == 0)
    for i, j, taken in arcs:
        if j:
            model.add(rank[j] == rank[i] + 1).only_enforce_if(taken)
    for before, after in pairwise(rank[:anchors]):
        model.add(before < after)
    if not open_end:
        model.add(rank[anchors - 1] == count - 1)
    model.minimize(sum(int(costs[i, j]) * taken for i, j, taken in arcs if j))
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    assert solver.solve(model) == cp_model.OPTIMAL
    return solver.objective_value


@pytest.mark.parametrize("open_end", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_order_costs_the_same_as_or_tools(seed, open_end):
    rng = np.random.default_rng(seed)
    count = rng.integers(4, 11)
    anchors, costs = rng.integers(2, count + 1), rng.integers(1, 1000, (count, count))
    order = best_order(costs, anchors, open_end)
    assert sorted(order) == list(range(count))
    assert order[order < anchors].tolist() == list(range(anchors))
    assert costs[order[:-1], order[1:]].sum() == least_cost_by_cp_sat(costs, anchors, open_end)


def test_travel_turns_the_short_way_round():
    poses = np.array([[0, 0, 0, 0, np.radians(170)], [0, 0, 0, 0, np.radians(-170)]])
    limits = limits_for(Vehicle(max_turn_dps=20), Camera())
    assert travel_seconds(poses, poses, limits)[0, 1] == pytest.approx(1.0)


def test_travel_knows_the_climb_and_descent_limits():
    poses = np.array([[0, 0, 0, 0, 0], [1.0, 0, 6, 0, 0]])
    limits = limits_for(Vehicle(max_speed_mps=5, max_climb_mps=2, max_descent_mps=1), Camera())
    seconds = travel_seconds(poses, poses, limits)
    assert (seconds[0, 1], seconds[1, 0]) == pytest.approx((3, 6), rel=0.06)


def test_too_many_free_views_are_refused():
    with pytest.raises(ValueError, match="cannot order 40 views"):
        best_order(np.ones((40, 40)), 2)
