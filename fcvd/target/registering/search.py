"""Seeks a model that stands too far from its place to be followed from view to view."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats
from fcvd.target.patches import Flats
from fcvd.target.registering.matching import Fit, Matcher, MatchEvidence

SEARCH_M = 2.2  # at the model's middle
_FARTHEST_M = 4.5  # at its ends, which a turn moves further
_LIKELY_TURN_RAD, _MOST_TURN_RAD = math.radians(6.0), math.radians(12.0)
_VOTERS, _WITNESSES = 150, 3000  # patches
_PROPOSALS = 3
_SAME_M = 0.1
ENOUGH_PATCHES = 100
_BETTER_PATCHES, _BETTER_SHARE = 10, 0.05  # sloping ground cuts some ledge at any height


class FoundMove(NamedTuple):
    fit: Fit
    evidence: MatchEvidence


def search(matcher: Matcher, flats: Flats, eye_m: Floats, turned_rad: float) -> FoundMove | None:
    """The move about the lidar that best explains patches in the model's frame; None if they are
    too few. They were turned by `turned_rad` when the autopilot's heading placed them."""
    lever_m = math.dist(eye_m[:2], matcher.box_m.mean(axis=0)[:2])
    witnesses = flats.some(_WITNESSES)
    fits = _fits(matcher, witnesses, eye_m, min(SEARCH_M + _LIKELY_TURN_RAD * lever_m, _FARTHEST_M))
    tried: list[Fit] = []

    def trials(fits: list[Fit]) -> Iterator[FoundMove]:
        for fit in fits:
            turn_rad = abs(turned_rad + fit.turn_rad)
            within = np.linalg.norm(fit.shift_m) <= SEARCH_M + turn_rad * lever_m
            is_new = all(math.dist(fit.shift_m, other.shift_m) > _SAME_M for other in tried)
            if is_new and within and turn_rad <= _MOST_TURN_RAD:
                tried.append(fit)
                yield FoundMove(fit, matcher.evidence(witnesses.moved(fit.about(eye_m).back)))

    present = FoundMove(Fit(), matcher.evidence(witnesses))
    found = _best([present, *trials([fit.where_fixed() for fit in fits])])
    # No surface faces along a row of balconies, but the lidar sees through those that have slid.
    if (most := found.evidence.through - _BETTER_PATCHES) >= 0:
        found = _best([found, *(each for each in trials(fits) if each.evidence.through <= most)])
    if found.evidence.agreeing < max(ENOUGH_PATCHES, present.evidence.agreeing):
        found = present
    return found if sum(found.evidence) >= ENOUGH_PATCHES else None


def _fits(matcher: Matcher, flats: Flats, eye_m: Floats, reach_m: float) -> list[Fit]:
    near = matcher.near(flats, reach_m)
    starts_m: list[Floats] = [np.zeros(3)]
    # A long wall outvotes its balconies and its ends, so what is not on the model votes apart.
    for voters in (near, matcher.upright_strays(near)):
        starts_m += matcher.proposals(voters.some(_VOTERS), reach_m, _PROPOSALS)
    return [matcher.fitted(near, eye_m, start_m) for start_m in starts_m]


def _best(findings: list[FoundMove]) -> FoundMove:
    """Of moves that the lidar cannot tell apart, as along a row of pillars, the least."""
    best = max((each.evidence for each in findings), key=lambda evidence: evidence.score)
    least = best.score - max(_BETTER_PATCHES, _BETTER_SHARE * best.agreeing)
    alike = [each for each in findings if each.evidence.score >= least]
    return min(alike, key=lambda each: each.fit.size_m)
