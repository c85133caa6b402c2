"""Bounds the time spent on gaps: surface is worth less the longer the scan has been held up."""

_FREE_PACE = 1.5  # times the nominal time
_LEAST_S, _SHARE = 10.0, 0.1  # the delay that is put up with: this, and a share of the mission


class Patience:
    def __init__(self, nominal_s: float) -> None:
        self._most_s = _LEAST_S + _SHARE * nominal_s
        self._delay_s = 0.0
        self._nominal_s: float | None = None

    @property
    def left(self) -> float:
        """From 1 down to 0, where only time and clean frames count, so every scan ends."""
        return 1.0 - (self._delay_s / self._most_s) ** 2

    def spend(self, flown_s: float, nominal_s: float) -> None:
        """`nominal_s` is when the nominal scan would have been where this one now is."""
        gained_s = 0.0 if self._nominal_s is None else nominal_s - self._nominal_s
        self._nominal_s = nominal_s
        self._delay_s = min(max(self._delay_s + flown_s - _FREE_PACE * gained_s, 0.0), self._most_s)
