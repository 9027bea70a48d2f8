"""A cap on bytes per second."""

# Oversleeping is made up for, but no more than this, so that a pause earns no burst.
_CATCH_UP_SECONDS = 0.05


class RateLimit:
    def __init__(self, bytes_per_second: float | None) -> None:
        self.bytes_per_second = bytes_per_second
        self._paid_until: float | None = None

    def reserve(self, size_bytes: int, now: float) -> float:
        """Book a read, paying first; return the time at which it may start."""
        if self.bytes_per_second is None:
            return now
        start = now if self._paid_until is None else max(self._paid_until, now - _CATCH_UP_SECONDS)
        self._paid_until = start + size_bytes / self.bytes_per_second
        return self._paid_until

    def refund(self, size_bytes: int) -> None:
        """Give back what was booked but not read."""
        if self.bytes_per_second is not None and self._paid_until is not None:
            self._paid_until -= size_bytes / self.bytes_per_second
