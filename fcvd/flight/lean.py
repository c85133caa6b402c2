"""Moves the setpoint against a gust, so that the vehicle stays nearer to the checked path."""

from dataclasses import replace

import numpy as np

from fcvd.flight.messages import Motion, Setpoint

_FROM_M = 0.3  # a vehicle that tracks well never strays this far, and is left alone
_MOST_M = 0.6
_RATE_MPS = 0.5


class Lean:
    """It doubles the autopilot's position gain at most. More would set a soft one swinging."""

    def __init__(self) -> None:
        self._shift_enu_m = np.zeros(3)

    def update(self, motion: Motion | None, reference: Setpoint, step_s: float) -> None:
        """With no `motion` it fades."""
        wanted_enu_m = np.zeros(3)
        if motion:
            back_enu_m = np.subtract(reference.position_enu_m, motion.position_enu_m)
            if (stray_m := float(np.linalg.norm(back_enu_m))) > _FROM_M:
                wanted_enu_m = back_enu_m * (min(stray_m - _FROM_M, _MOST_M) / stray_m)
        change_enu_m = wanted_enu_m - self._shift_enu_m
        if change_m := float(np.linalg.norm(change_enu_m)):
            self._shift_enu_m += change_enu_m * min(_RATE_MPS * step_s / change_m, 1.0)

    def applied(self, reference: Setpoint) -> Setpoint:
        x, y, z = (self._shift_enu_m + reference.position_enu_m).tolist()
        return replace(reference, position_enu_m=(x, y, z))
