"""One thread that polls for every waiting pacer: waking up costs more than reading a counter."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from scrubd.policy.throttle import POLL_SECONDS

# With many disks, polling slows down rather than take more of a core than this.
_MAX_CPU_SHARE = 0.25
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

    def wait(self, poll: Poll, timeout_seconds: float) -> None:
        """Have `poll` called until it returns None or time is up. Raises what it raises."""
        waiter = _Waiter(poll, time.monotonic() + POLL_SECONDS / 2)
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
        pause_seconds = POLL_SECONDS
        while True:
            time.sleep(pause_seconds)
            with self._changed:
                if not self._waiters:
                    self._running = self._changed.wait_for(
                        lambda: bool(self._waiters), _LINGER_SECONDS
                    )
                    if not self._running:
                        return
                    pause_seconds = POLL_SECONDS
                    continue
                waiters = list(self._waiters)
            pause_seconds = self._poll_round(waiters)

    def _poll_round(self, waiters: list[_Waiter]) -> float:
        """Returns how long to sleep. The lock is not held: a poll guards its own state."""
        now = time.monotonic()
        cpu_started = time.thread_time() if len(waiters) > 1 else None
        for waiter in waiters:
            if waiter.due > now or waiter.done.is_set():
                continue
            try:
                interval = waiter.poll()
            except Exception as error:
                waiter.error, interval = error, None
            if interval is None:
                waiter.done.set()
            else:
                waiter.due = now + interval - POLL_SECONDS / 2
        if cpu_started is None:
            return max(POLL_SECONDS, waiters[0].due - now)
        return max(POLL_SECONDS, (time.thread_time() - cpu_started) * (1 / _MAX_CPU_SHARE - 1))
