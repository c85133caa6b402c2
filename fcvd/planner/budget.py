"""What one replan may spend."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from fcvd import tuning

T = TypeVar("T")


class Budget:
    """Counted work decides whether another stage begins, so the same inputs give the same plan. A
    stage that has begun runs to its end. Past the deadline, only safe ways are sought."""

    def __init__(
        self, expired: Callable[[], bool], charge: Callable[[float], None], cycle: int = 0
    ) -> None:
        """`charge` gets the work as it is done, in seconds. `cycle` counts the replans."""
        self.expired, self._charge, self.cycle = expired, charge, cycle
        self.effort, self._spent, self._turn = 1, 0.0, cycle  # more while the vehicle is stuck

    def spend(self, work: float) -> None:
        self._spent += work / self.effort
        self._charge(work * tuning.WORK_S)

    @property
    def left(self) -> float:
        return 0.0 if self.expired() else (tuning.WORK_PER_CYCLE - self._spent) * self.effort

    def in_turn(self, choices: Sequence[T]) -> T:
        """The next of some ways to try, so that a failure is not met the same way each time."""
        self._turn += 1
        return choices[self._turn % len(choices)]
