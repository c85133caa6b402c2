"""The autopilot's clock against ours."""

from collections import deque


class Clock:
    """Keeps the offset between two bounds, which needs no symmetric link.

    Nothing arrives before it was stamped, so each stamp can raise the offset. A TIMESYNC reply was
    stamped after we asked, so it can lower it. Late messages move neither bound: they stay old.
    """

    def __init__(self) -> None:
        self._offset_s: float | None = None  # theirs less ours
        self._asked_ns: deque[int] = deque(maxlen=16)
        self._newest_s = 0.0

    def ask(self, now_s: float) -> int:
        """The `ts1` for a request."""
        self._asked_ns.append(round(now_s * 1e9) + 1)
        return self._asked_ns[-1]

    def is_ours(self, ts1: int) -> bool:
        return ts1 in self._asked_ns

    def answered(self, ts1: int, tc1: int, now_s: float) -> bool:
        """Take in a reply to our request. True if it shows that the autopilot has rebooted."""
        while self._asked_ns.popleft() != ts1:
            pass
        theirs_s = tc1 / 1e9
        low_s, high_s = theirs_s - now_s, theirs_s - ts1 / 1e9
        known_s = low_s if self._offset_s is None else self._offset_s
        self._offset_s = min(max(known_s, low_s), high_s)
        rebooted, self._newest_s = theirs_s < self._newest_s - 1.0, theirs_s
        return rebooted

    def ours(self, boot_ms: int, now_s: float) -> float:
        """When, on our clock, a message that has just arrived was stamped."""
        theirs_s = boot_ms / 1e3
        if self._offset_s is None or theirs_s - now_s > self._offset_s:
            self._offset_s = theirs_s - now_s
        return theirs_s - self._offset_s
