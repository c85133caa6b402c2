"""The work that a cycle has done, which decides whether it makes another attempt. An attempt
that has begun gets all it needs, since half a search or half a polish is wasted."""

# In polishing tries, which are the cheapest step.
PER_NODE, PER_SAMPLING = 6, 400
_PER_CYCLE, _WHEN_URGENT = 2000, 4000
_TWICE_AS_DEAR = 900  # groups of obstacles in sight, at which every step takes twice as long


class Allowance:
    def __init__(self, effort: int, groups: int) -> None:
        self._price, self._spent = (1 + groups / _TWICE_AS_DEAR) / effort, 0.0

    def spend(self, work: int) -> None:
        self._spent += self._price * work

    def lasts(self, urgent: bool = False) -> bool:
        return self._spent < (_WHEN_URGENT if urgent else _PER_CYCLE)
