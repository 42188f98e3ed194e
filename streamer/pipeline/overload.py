"""What to give up when decoding falls behind a live signal, and when to take it back."""

FULL_EFFORT = 2
BEHIND_S = 0.2  # signal that has waited this long is about to give stale calls
CAUGHT_UP_S = 0.05
PATIENCE_S = 1.0  # a hiccup is over sooner, and shedding for one would change the result
SKIP_BEYOND_S = 2.0
FIRST_REST_S = 3.0  # how long to stay caught up before trying more effort; doubles on relapse
LONGEST_REST_S = 60.0


class Governor:
    """Sheds revision, then learning, and only then signal."""

    def __init__(self) -> None:
        self.effort = FULL_EFFORT
        self.skipping = False
        self._behind_since: float | None = None
        self._caught_up_since: float | None = None
        self._rest_s = FIRST_REST_S
        self._restored_at: float | None = None

    def update(self, waited_s: float, now: float) -> None:
        """Set `effort` and `skipping` for the next signal, given how long it has waited."""
        if waited_s > BEHIND_S:
            self._caught_up_since = None
            if self._behind_since is None:
                self._behind_since = now
            elif now - self._behind_since >= PATIENCE_S:
                if self.effort == 0:
                    self.skipping = self.skipping or waited_s > SKIP_BEYOND_S
                else:
                    self._shed(now)
            return
        self._behind_since = None
        self.skipping = False
        if waited_s > CAUGHT_UP_S or self.effort == FULL_EFFORT:
            return
        if self._caught_up_since is None:
            self._caught_up_since = now
        elif now - self._caught_up_since >= self._rest_s:
            self.effort += 1
            self._caught_up_since = self._restored_at = now

    def _shed(self, now: float) -> None:
        self.effort -= 1
        self._behind_since = now
        if self._restored_at is not None:
            relapse = now - self._restored_at < LONGEST_REST_S
            self._rest_s = min(2 * self._rest_s, LONGEST_REST_S) if relapse else FIRST_REST_S
            self._restored_at = None
