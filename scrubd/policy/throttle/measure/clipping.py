"""The foreground's response time with its peaks cut off.

On a bursty disk, a few long queues make most of the response time and nearly all of its scatter,
so the plain comparison can take hours to show anything. What the model misses is mostly a cache
hit turned into a seek, and that shows as well in the quiet moments. So each tenth of a second
of work also counts here, but for no more than a few seeks. That understates harm, never invents it.
"""

import math
from collections.abc import Sequence

from scrubd.policy.throttle.measure.comparison import Measurement, compare_spells
from scrubd.policy.throttle.measure.spells import Spell

_WINDOW_SECONDS = 0.1  # Long beside a poll, so that how often we look makes no difference.
_MOST_SECONDS, _MOST_REQUESTS = 0.04, 4
UNCLIPPED_RATIO = 1.8  # Queues pass a delay on, and clipping hides that part.


class Clipper:
    """Sums the response time that the model does not put down to us, window by window."""

    def __init__(self) -> None:
        self._closes = -math.inf
        self._requests = self._clipped_requests = 0
        self._seconds = self._clipped_seconds = 0.0

    def add(self, now: float, requests: int, seconds: float) -> None:
        if now >= self._closes:
            self._close()
            self._closes = now + _WINDOW_SECONDS
        self._requests += requests
        self._seconds += seconds

    def take(self) -> tuple[int, float]:
        """The requests and seconds since the last call."""
        self._close()
        taken = self._clipped_requests, self._clipped_seconds
        self._clipped_requests, self._clipped_seconds = 0, 0.0
        return taken

    def _close(self) -> None:
        self._clipped_requests += min(self._requests, _MOST_REQUESTS)
        self._clipped_seconds += min(self._seconds, _MOST_SECONDS)
        self._requests, self._seconds, self._closes = 0, 0.0, -math.inf


def compare_clipped(spells: Sequence[Spell], plain: Measurement) -> Measurement | None:
    """None unless the plain comparison is too rough, and this one far sharper."""
    if plain.margin_seconds < plain.allowed_seconds / 2:
        return None
    found = compare_spells(_clipped(spells))
    return found if found and found.margin_seconds < plain.margin_seconds / 2 else None


def sharpened(plain: Measurement, clipped: Measurement) -> Measurement:
    """The figure to report. Only the plain comparison can say how high the delay may be."""
    missed = UNCLIPPED_RATIO * max(0.0, clipped.delay_seconds - clipped.modelled_seconds)
    lowest = max(each.delay_seconds - each.margin_seconds for each in (plain, clipped))
    likely = max(plain.modelled_seconds + missed, lowest)
    highest = max(
        plain.delay_seconds + plain.margin_above_seconds,
        likely + UNCLIPPED_RATIO * clipped.margin_above_seconds,
    )
    return plain._replace(
        delay_seconds=likely, margin_seconds=likely - lowest, margin_above_seconds=highest - likely
    )


def _clipped(spells: Sequence[Spell]) -> list[Spell]:
    """Those that were watched closely enough, as if the clipped work were all that they held."""
    return [
        spell._replace(
            reads=spell.clipped_requests,
            writes=0,
            moved_bytes=0,
            crowding=spell.requests,
            response_seconds=spell.clipped_seconds + spell.modelled_seconds,
        )
        for spell in spells
        if spell.clipped_requests > 0
    ]
