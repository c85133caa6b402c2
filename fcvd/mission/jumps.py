"""Puts items in the order that they run."""

import math
from collections.abc import Callable, Iterator, Sequence

from fcvd.errors import InputError
from fcvd.mission.items import Command, Item

MAX_STEPS = 200_000


def unrolled(items: Sequence[Item], name: Callable[[Item], str]) -> Iterator[Item]:
    """Every item but the jumps, as often as it runs.

    A jump's count is for the whole flight, as on the autopilots: an outer loop does not renew an
    inner one.
    """
    places = {item.seq: place for place, item in enumerate(items)}
    tags = {i.params[0]: places[i.seq] for i in reversed(items) if i.command == Command.JUMP_TAG}
    taken: dict[int, int] = {}
    place, steps, last_jump = 0, 0, None
    while place < len(items):
        item = items[place]
        place += 1
        steps += 1
        if steps > MAX_STEPS and last_jump:
            raise InputError(
                f"{name(last_jump)} repeats the mission past {MAX_STEPS:,} items; lower its count"
            )
        if item.command not in (Command.JUMP, Command.JUMP_TO_TAG):
            yield item
            continue
        goal, repeats = item.params[:2]
        targets: dict = places if item.command == Command.JUMP else tags
        if goal not in targets:
            raise InputError(f"{name(item)} jumps to an item that does not exist; set its target")
        if not math.isfinite(repeats):
            raise InputError(f"{name(item)} is a jump with no repeat count; set one")
        if repeats < 0 and targets[goal] < place:
            raise InputError(f"{name(item)} loops for ever; give the jump a repeat count")
        if repeats < 0 or taken.get(item.seq, 0) < int(repeats):
            taken[item.seq] = taken.get(item.seq, 0) + 1
            place, last_jump = targets[goal], item
