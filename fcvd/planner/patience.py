"""Bounds the time spent on gaps: surface is worth less the longer the scan has been held up."""

_FREE_PACE = 1.5  # times the nominal time
_LEAST_S, _SHARE = 10.0, 0.1  # the delay that is put up with: this, and a share of the mission
_LITTLE, _OVER = 0.2, 2.5


class Patience:
    def __init__(self, nominal_s: float) -> None:
        self._most_s = _LEAST_S + _SHARE * nominal_s
        self._delay_s = self._clock_s = self._nominal_s = 0.0

    @property
    def left(self) -> float:
        """From 1, by way of a little that still buys what a mere turn shows, down to 0, where only
        time and clean frames count, so every scan ends."""
        spent = self._delay_s / self._most_s
        return max(1.0 - spent**2, _LITTLE * min(2.0 * (_OVER - spent), 1.0))

    def spend(self, clock_s: float, nominal_s: float, scanning: bool) -> None:
        """`nominal_s` is when the nominal scan would have been where this one now is."""
        flown_s = min(max(clock_s - self._clock_s, 0.0), 1.0)  # the clock restarts after a hold
        delay_s = self._delay_s + flown_s - _FREE_PACE * (nominal_s - self._nominal_s)
        self._clock_s, self._nominal_s = clock_s, nominal_s
        if scanning:
            self._delay_s = min(max(delay_s, 0.0), _OVER * self._most_s)
