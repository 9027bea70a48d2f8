"""One thread that polls for every waiting pacer: waking up costs more than reading a counter."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from scrubd.policy.throttle import MIN_POLL_SECONDS

# With many disks, polling slows down rather than take more of a core than this.
_MAX_CPU_SHARE = 0.25
_MAX_REST_SECONDS = 0.1
_LINGER_SECONDS = 1.0

# Takes a sample. Returns the seconds until the next one is wanted, or None to end the wait.
Poll = Callable[[], float | None]


@dataclass(eq=False)
class _Waiter:
    poll: Poll
    due: float
    done: threading.Event = field(default_factory=threading.Event)
    error: Exception | None = None


class CounterPoller:
    """Share one among all pacers. Its thread lives only while some of them wait."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiters: set[_Waiter] = set()
        self._running = False

    def wait(self, poll: Poll, first_seconds: float, timeout_seconds: float) -> None:
        """Have `poll` called until it returns None or time is up. Raises what it raises."""
        waiter = _Waiter(poll, time.monotonic() + first_seconds)
        try:
            with self._changed:
                self._waiters.add(waiter)
                self._changed.notify()
                if not self._running:
                    threading.Thread(target=self._run, name="counters", daemon=True).start()
                    self._running = True
            waiter.done.wait(min(timeout_seconds, threading.TIMEOUT_MAX))
        finally:
            with self._changed:
                self._waiters.discard(waiter)
        if waiter.error:
            raise waiter.error

    def close(self) -> None:
        """End every wait now."""
        with self._changed:
            while self._waiters:
                self._waiters.pop().done.set()

    def _run(self) -> None:
        cpu_seconds = time.thread_time()
        while waiters := self._next_round():
            for waiter in waiters:  # Outside the lock: a poll guards its own state.
                self._poll(waiter)
            if len(self._waiters) > 1:
                used_seconds = time.thread_time() - cpu_seconds
                cpu_seconds += used_seconds
                rest_seconds = used_seconds * (1 / _MAX_CPU_SHARE - 1)
                time.sleep(min(rest_seconds, _MAX_REST_SECONDS))

    def _next_round(self) -> list[_Waiter]:
        """Those who are due, as soon as any is; nobody, once the thread should end."""
        with self._changed:
            while True:
                if not self._waiters and not self._changed.wait_for(
                    lambda: bool(self._waiters), _LINGER_SECONDS
                ):
                    self._running = False
                    return []
                now = time.monotonic()
                soon = now + MIN_POLL_SECONDS / 4
                if due := [waiter for waiter in self._waiters if waiter.due <= soon]:
                    return due
                self._changed.wait(min(waiter.due for waiter in self._waiters) - now)

    def _poll(self, waiter: _Waiter) -> None:
        try:
            interval_seconds = waiter.poll()
        except Exception as error:
            waiter.error, interval_seconds = error, None
        if interval_seconds is None:
            with self._changed:
                self._waiters.discard(waiter)
            waiter.done.set()
        else:
            waiter.due = time.monotonic() + interval_seconds
