"""The prices and thresholds of planning. Every price is in seconds of flight.

They were tuned on the benchmark's layouts 01 to 03. What follows from the lidar's
physics stands in `mapping`, and what the supervisor does about faults in `flight`.
"""

import math

# Room to keep
LEAST_MARGIN_M, MARGIN_S = 0.16, 0.07  # round the airframe: this, and this time at the top speed
STRAY_BASE_M, STRAY_FACTOR = 0.05, 1.3  # or this and the tracking error: it misjudges its place too
GUSTY_FROM_M, GUSTY_FACTOR = 0.3, 0.7  # in a scan, this much more of the error past that
PLANNED_SPARE_M = 0.08  # planned on top, so that smoothing does not fail the check
SEEN_MARGIN_M, SEEN_PAST_ERROR_M = 0.2, 0.1  # must have been seen too: this, or this past the error
SEEN_SPARE_M = 0.08  # planned on top, since a route is priced only at its knots
TRUSTED_M = 0.1  # beyond that, taken as seen at the take-over: the lidar never sees round itself
CONFLICT_SHARE = 0.6  # of the margin: with less the vehicle is braked, with more only replanned
CROWDED_M = 1.0  # from the airframe to a mover's room, at which a hold steps aside
COMFORT_M = 0.35  # clearance beyond the planned that is still worth a little
LOW_BELOW_M = 0.4  # under the nominal path, from where flying is low

# Transit and landing
TRANSIT_NODES, TRANSIT_HEURISTIC_WEIGHT = 8000, 1.5  # in one search; trades length for nodes
TRANSIT_UNSEEN, TRANSIT_UNKNOWN = 1.3, 4.0  # metres for each one: unseen; and far from the mission,
TRANSIT_KNOWN_M = 20.0  # beyond this, where the model is not loaded
TRANSIT_RISE = 2.0  # metres on top for each one up or down, which the lidar sees less well
GLIDE_SLOPE = 0.3  # that the lidar sees down, facing the way
TAKE_OFF_WITHIN_M = 1.5  # of home, a first take-over is the top of the take-off
LANDING_SHIFT_M = 4.0  # the furthest that a landing moves from the mission's point
LANDING_NEARER_M = 50.0  # than the take-off, for a scan that is cut short to land at its own point
LANDING_NEAR_M = 1.0  # for a longer shift, the mission's point is looked at first
LANDING_SLOPE_RAD = math.radians(10.0)  # a steeper one may tip the aircraft over
HAND_OVER_HEIGHT_M, TOUCH_DOWN_S = 2.0, 6.0  # the autopilot lands from there, in about this time

# Limits of motion
SPEED_SPARE_MPS = 0.015  # the true speed wavers about the reference's
VERTICAL_SHARE = 0.95  # of the climb and descent limits; the rest is for catching up
CORNERING_SHARE = 0.9  # of the acceleration limit; the rest is for changing pace
SIGHT_M, REACTION_S = 10.0, 1.0  # a wire is seen this far off, less a margin; and braked for after
LIMIT_SLACK = 1.1  # times a limit, past which a new trajectory is not flown
BRAKING_SHARE = 0.7  # of the acceleration limit, with which a route may count on slowing
COAST_S = 2.0  # metres for each m/s in which the autopilot stops alone: its timeout, and braking
COAST_SPREAD = 0.04  # metres aside for each one of that, since its heading is not quite ours
COAST_STRAY_SPREAD = 0.35  # and more, for each metre by which straying has widened the margin
COAST_LEAST_MPS, COAST_REGAIN_SHARE = 0.2, 0.5  # the floor of that limit; and of the acceleration
TURN_RAMP_S = 0.3  # from no turn to the full rate

# Unseen space
LOOK_NODES, LOOK_HEURISTIC_WEIGHT = 1500, 1.6  # in one search; trades time flown for nodes
LOOK_RANGE_M = 8.0  # within which a cell is seen in passing
LOOK_SPARE_M = 0.08  # inside the field of view, and as much again after each look that failed
LOOK_FREE_M = 3.0  # further from the path, the photos are not the plan's
LOOK_ASIDE_PER_M_S, LOOK_SPOILT_PER_S = 2.0, 20.0  # past that; and with no clean view
LOOKS_FOR_VIEW, LOOK_LEAST_ASIDE_PER_M_S = 2, 0.5  # with no progress; later ones pay only this
LOOK_BLIND_DROP_M = 3.0  # a longer descent has no ways to choose from: it backs off, and glides in
LOOK_STEEP_SINE = 0.3  # on a gentler way, a route that is free to bend gets time to be seen
LOOK_REACH_M = 9.0  # of the route that one look replaces
LOOK_CLIMB_SHARE, LOOK_SINK_SHARE = 0.55, 0.3  # of the speed: about what a look makes good
LOOK_TIGHT_STEP_M = 0.45  # of the lattice, where the usual one finds no way out
LOOK_ENTRY_MPS = 1.5  # at which its corners can be flown
LOOK_AWAY_PER_S = 0.5  # for facing a quarter turn or more from the target
LOOK_UNDONE_FOR_S = 50.0  # that a route must save, to replace a look whose frames are spoilt
CREEP_MPS = 0.6  # with `planner.creep`: slow enough to stop for what comes into view late
CREEP_WITHIN_M = 0.5  # of the nominal path: unseen space that is worth a look, or crept through
STAY_SLOW_M = 1.2  # before it, so that the speed does not surge between two unseen places
FORESIGHT_S, FORESIGHT_FROM_M = 1.3, 2.0  # ahead, at most: nearer unseen space is not seen in time
FORBIDDEN_PER_M = 150.0  # finite, so that a route can still be refined out of it
BEYOND_SIGHT_PER_M = 25.0  # further off than the lidar frees space, so it may yet be seen
FORESEEN_PER_M = 0.4  # unseen now, but in the lidar's view before we come
CREEP_PER_M, BLIND_PER_M = 0.5, 5.0  # on top of the time: with the lidar facing our way, and not

# Prices of flight
UNSAFE_PER_KNOT, TIGHT_PER_M = 500.0, 250.0  # outweigh any view; the slope shows the way out
BARRED_PER_KNOT = 2000.0  # for less room than the trajectory's check lets pass
TOO_FAST_PER_KNOT = 150.0  # for a corner that comes too soon to slow for, at twice its speed
CLOSE_PER_S = 0.5  # with none of `COMFORT_M`
LOW_PER_M_S = 1.5  # people and clutter are low down, where the lidar sees least
IDLE_AXIS_SHARE = 0.1  # of each axis's own time: only the slowest sets the pace, and others wander
BEND_SHARE, TWIST_SHARE = 0.4, 0.1  # of a step's time, for a bend of one step in place; in angle
ANCHOR_PER_M = 3.0  # in metres of flight, for missing a viewpoint: more than a cut corner saves
ANCHOR_FREE_M, ANCHOR_MOST_M = 0.05, 1.5  # the miss that is free, and past which it gets no dearer
ANCHOR_M_PER_RAD = 1.0  # weighs attitude against position, in that miss
QUIET_STANDOFFS = 1.2  # a viewpoint this near a spoilt frame is not held
TRANSIT_ANCHOR_SHARE = 0.3  # on the way to and from the scan, only the end matters
LAST_WITHIN_M = 1.15  # the scan passes this near its last viewpoint, whose photo is taken there

# The stand-off. Distances are shares of the planned one
OFF_PLAN_PER_S = 0.6  # at a whole one
ABOVE_PER_S = 10.0  # the same: a climb is hard to undo, as the lidar looks up
ASKEW_PER_S = 0.8  # for the square of the radians from the planned attitude
CLOSER_PER_M = 5.0  # of flight, for the square of the share lost: overlap shrinks with it
NEAR_FROM, NEAR_RAMP = 0.63, 0.1  # nearer, photos no longer match their neighbours
NEAR_PER_M = 8.0  # of flight there
FAR_FROM, FAR_PER_S = 1.2, 20.0  # further, pixels are too coarse
ASTRAY_FROM_PER_S = 0.04  # a frame that costs less is as planned
RETURN_GLIDE, RETURN_SLANT = 0.1, 0.5  # slopes at which the lidar sees the way down, and back
STRANDED_PER_M_S = 25.0  # for being further off than those make good by the course's end

# A clean view
VIEW_MARGIN_M, VIEW_MARGIN_RAD = 0.2, 0.035  # for tracking error, and frames between two knots
VIEW_ROLL_PER_MPS = 0.045  # radians, for each m/s of the top speed
HIDDEN_DEPTH_M = 0.35  # that a thing may reach on behind its seen side, with its top unseen
SPOILT_FROM = 0.01  # of the target in a flown frame, hidden; a wire or two is less, and harmless
CLEAN_BELOW = 0.006  # the same, for a planned one
SURELY_CLEAN_BELOW, SURELY_SPOILT_FROM = 0.004, 0.012  # between these, the map may be wrong
MOST_OCCLUSION = 0.15  # more is no worse, so counting stops
LEAST_TARGET_SHARE = 0.08  # of a frame; with less, looking away would pass for clean
GOOD_TARGET_SHARE, POOR_FRAMING_PER_S = 0.25, 3.0  # the price grows as the share falls below this
TARGET_EDGE_M = 0.35  # where ground or ceiling meets the target: a degree of tilt smears them so
OCCLUDED_PER_S, LOST_PER_S = 300.0, 280.0  # about alike, so that turning away is no cure
GAMBLE_PER_S = 120.0  # for looking through space that may hold anything
CLOSE_BY_M, FURTHER_SHARE = 5.0, 0.08  # of that: further off, a thing must be large to hide much
LIDAR_REACH_M = 40.0  # within which the MID360 has returns from a surface that reflects a tenth
MOST_UNSEEN_SIGHT = 0.15  # in a frame that proves anything: of its lines, and of each edge's

# Coverage
MAX_INCIDENCE_RAD = math.radians(75.0)  # from the normal; past it, features do not match
MIN_PARALLAX_RAD = math.radians(10.0)  # between two sight lines, to triangulate
COVERAGE_WORTH = 180.0  # a hundredth of the surface is worth this many hundredths of the time
PROMISED_SHARE = 0.05  # of that, for surface that a later clean frame will show
DOUBTFUL_SHARE = 0.4  # for surface that only a spoilt later frame will
MOST_ELEMENTS = 384  # that stand for the uncovered surface in one replan
FREE_PACE = 1.7  # times the nominal time; a slower scan is delayed, and surface loses worth
DELAY_S, DELAY_SHARE = 9.0, 0.1  # at this delay, plus this share of the mission,
DELAYED_WORTH, WORTHLESS_DELAYS = 0.2, 2.5  # it keeps this share; at this many such delays, none
LEAST_COMPLETION_S = 1.0  # the worth for which extra views are sought
PATCH_RANGES = 0.45  # the radius of the patch that extra views are drawn for, in camera ranges
DETOUR_SHARE = 0.6  # of an extra view's detour that is left after refining
SPOILT_DETOUR_SHARE = 0.6  # of the price of that detour's frames, which a search may avoid
UNSEEN_VIEW_S, VIEW_LASTS_S = 3.0, 1.0  # for an extra view in unseen space; and its time there
PROSPECT_KEPT, PROSPECT_REGAINED = 0.5, 0.015  # shares, at each attempt on a patch; in each cycle
SAMPLE_RAD = math.radians(20.0)  # between candidate directions, a quarter of a frame's width
SHIFT_WORTH = 0.35  # the share of a view's surface that a shift by the camera's range outweighs

# Viewpoint repair and search
HORIZON_STANDOFFS = 2.3  # an obstacle enters the frame about one ahead; the way in takes another
LEAD_STANDOFFS = 1.3  # before a spoilt frame, from where a repair may leave the route
NEW_TROUBLE_S, WORSE_BY = 25.0, 1.15  # in spoilt frames, that call for a repair; and for another
REPAIR_EVERY = 4  # cycles, for a route that is merely off the plan or short of surface
ASTRAY_STANDOFFS = 0.7  # from the route, within which a repair's views may lie
STATION_STANDOFFS, CELL_STANDOFFS = 0.1, 0.14  # between stations, and their candidate places
MOST_PLACES = 44  # that are tried at a station
HOP_CELLS, HOP_RAD = 2.3, 0.62  # across the path, and of turn, from one station to the next
WIDE_HOP_CELLS = 3.05  # in every other repair after one that has failed
CORNER_SHARE = 0.7  # of the time to stop, for a right angle between two hops
BLOCKED_HOP_S = 400.0  # for one that needs a search
SWEEP_RAD = 1.2  # an obstacle that moves less across the frame cannot cross it between two views
LANE_SLACK_S = 3.0  # an attitude that is dearer than a place's best is not asked what it shows
SIDE_SLACK_S = 200.0  # by which a way that looks to another side may be dearer, and still be kept
BEAM_S = 800.0  # and any way, than the best at its station
DEARER_BY = 1.2  # than the present route, at which a way is dropped: refining gains less
MOST_HOPS, HOP_SLACK_S = 4, 1.5  # clear ones to a place from each side; dearer ones are not tried
SKIPPED_PER_S, SKIPPING_WAYS = 120.0, 6  # of the plan's time; and the best ways, which may do so
SKIP_STANDOFFS = 2.0  # from a way that waits, within which a station may be skipped
OVERTURN_PER_RAD = 30.0  # past `HOP_RAD`: the turn could sweep across an obstacle
CONFIRMED_WAYS = 4  # at each station, that may be put to the exact test
SEARCH_STEP_M, VIEW_STEPS_PER_RANGE = 0.35, 18  # the lattices of plain A* and of Φ-A*
HEURISTIC_WEIGHT = 2.5  # trades a longer way for fewer nodes
KEPT_CORRECTION = 0.85  # of a parent's, so that neighbours turn the same way round an obstacle
VIEW_NODES, SAFE_NODES = 60, 3000  # in one search; a node with a view test is dearer
BYPASS_NODES, BYPASS_FROM_S = 300, 100.0  # round frames that a repair has left spoilt, at this cost
HOPELESS_S = 400.0  # a proposal that is dearer by this is not refined
CLEARLY_BETTER_S = 0.1  # for a proposal to replace the route, which would otherwise flicker
CHANGED_S = 0.02  # a route whose cost moves less is kept as it was

# Work, in units of `WORK_S`
WORK_PER_CYCLE, WORK_PER_BATCH, WORK_LEAST_BATCH = 1500, 300, 60  # the last two, of refining
WORK_PER_PLACE, WORK_PER_MASK = 2.0, 4.0
WORK_PER_FLIGHT, WORK_PER_VIEW, WORK_PER_CREDITS = 0.2, 0.6, 0.15  # in pricing a frame
WORK_PER_NODE, WORK_PER_SAMPLING = 3, 300
WORK_PER_LOOK_NODE, WORK_PER_TRANSIT_NODE, WORK_PER_LANDING = 10, 3, 1000
WORK_S, CYCLE_S = 4e-6, 3e-3  # on a development machine: a unit, and the rest of a cycle
SWEEP_S, RETURN_S = 2.5e-3, 1e-7  # and the same for the map
REFINE_BATCHES, REFINE_WORTH_S = 3, 1.0  # at most; and the gain for which a batch gets another
REFINE_LEAST_GAIN_S = 0.003  # for a change to be kept
REFINE_VIEW_SHARE = 0.3  # of a stretch's view cost, that a change may spend in hope of saving it
GOOD_VIEW_S = 1.0  # under this cost, changes mostly fail on surface, so that is priced first

# Recovery
INCHING = 0.3  # metres or radians; a vehicle that gets no further is still stuck
BLOCKED_AFTER_S = 1.0  # at rest, until the pilot is told
MORE_EFFORT_EVERY_S, MOST_EFFORT = 2.0, 6  # at rest, the horizon and the searches grow
SKIP_AFTER_S = 12.0  # at rest, until the course is given up for another
SKIP_M = (5.0, 15.0, 40.0)  # of the scan that is left out, at each try to get past a blockage
MOST_RETURN_TRIES, MOST_LANDING_LOOKS = 4, 2  # courses home; and looks for ground to land on
HELD_UP_S = 10.0  # with no progress; from then on only a route that is safe throughout is taken
LOOK_AFTER_S = 0.7  # at rest, in which the way may yet be seen, or a seen one found
MOST_LOOKS = 8  # with no progress; after them only seen space is planned through
REJOIN_WITHIN_M = 3.0  # after a hold this near its route, that route is still the best known
