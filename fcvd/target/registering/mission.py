"""Whether the mission goes with the model when that is moved.

An error in position moves both, and so does a misplaced model that the mission was planned on. A
misplaced model beside a mission that is right moves alone. The lidar cannot tell these apart, but
crews plan an even stand-off, so the mission goes where its distance from the target varies less.
"""

from fcvd.arrays import Floats
from fcvd.mission.path import NominalPath
from fcvd.target.move import Move
from fcvd.target.registering.matching import Matcher

_STEP_M, _PLACES = 0.25, 200
_EVENER, _EVENER_M = 0.6, 0.03


def mission_move(matcher: Matcher, path: NominalPath, model: Move, or_else: Move) -> Move:
    """`or_else` is the model's move if the heading is right, as travel may yet show."""
    places_m = path.places_m(_STEP_M, _PLACES)
    going = _unevenness_m(matcher, places_m, Move())
    staying = min(_unevenness_m(matcher, places_m, each) for each in (model, or_else))
    # With no clear sign: GNSS shifts a site but never turns it, so a turned model was misplaced.
    if model.turn_rad:
        return model if going < _EVENER * staying - _EVENER_M else Move()
    return Move() if staying < _EVENER * going - _EVENER_M else model


def _unevenness_m(matcher: Matcher, places_m: Floats, model: Move) -> float:
    moved_m = model.back(places_m)
    moved_m[:, 2] = places_m[:, 2]  # heights above home never move
    return float(matcher.distances_m(moved_m).std())
