"""Moves a real Plan over stretches with nothing to find, without taking each step.

A pass over 20 TB has a million steps. These skips cost the same whatever their length, and the
tests hold them to what stepping does. What happens on an error is left to the plan itself.
"""

from bisect import bisect_left
from operator import attrgetter

from scrubd.extents import Extent
from scrubd.policy.order import Order
from scrubd.policy.plan import FollowUp, Plan

_OFFSET = attrgetter("offset_bytes")


def skip_in_order(plan: Plan, offset_bytes: int, length_bytes: int, rank: int) -> int:
    """Follow the order through the unsettled sector of this rank; return the bytes read."""
    read_bytes = rank + length_bytes - plan.cursor
    if plan.swept:
        read_bytes -= _swept_before(plan, offset_bytes)
    plan.cursor = rank + length_bytes
    plan.settled_bytes += read_bytes
    return read_bytes


def skip_pending(plan: Plan) -> tuple[Extent, int]:
    """Finish the first range that follow-up wants; return it and the bytes read, which end it.

    For local follow-up in sequential order, and region follow-up in staggered order. The cursor
    may be left on a swept byte, so go on only with these skips.
    """
    layout, wanted = plan.layout, plan.pending.pop(0)
    end = wanted.end_bytes
    if layout.order is Order.SEQUENTIAL:
        # The error was met at the cursor, so this only carries on.
        read_bytes = end - layout.span.offset_bytes - plan.cursor
        plan.cursor += read_bytes
    else:
        assert plan.follow_up is FollowUp.REGION
        index = bisect_left(plan.swept, end, key=_OFFSET)
        if index and plan.swept[index - 1].end_bytes == end:
            return wanted, 0
        if read_bytes := layout.unread_bytes(plan.cursor, wanted):
            plan.swept.insert(index, Extent(end - read_bytes, read_bytes))
    plan.settled_bytes += read_bytes
    return wanted, read_bytes


def _swept_before(plan: Plan, offset_bytes: int) -> int:
    """How much the order will find already swept, between the cursor and this byte."""
    layout, passed = plan.layout, plan.swept
    base, region, stride = layout.span.offset_bytes, layout.region_bytes, layout.stride_bytes
    head = layout.run_at(plan.cursor).offset_bytes
    # How far into their regions the two bytes' segments begin.
    head_depth, depth = ((at - base) % region // stride * stride for at in (head, offset_bytes))
    if head_depth == depth:
        first = bisect_left(passed, head - (head - base) % region, key=_OFFSET)
        passed = passed[first : bisect_left(passed, offset_bytes, key=_OFFSET)]
    total = 0
    for start, length in passed:
        # Each lies in one region, of which the order has read everything below a moving mark.
        floor = start - (start - base) % region
        was = min(max(head, floor + head_depth), floor + head_depth + stride)
        now = min(max(offset_bytes, floor + depth), floor + depth + stride)
        total += max(0, min(start + length, now) - max(start, was))
    return total


class OutwardSweep:
    """Nearest follow-up, from the moment that the origin's own region is settled.

    What it has read is then one range of regions, so the plan need not be told until `settle`.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._first = self._last = self._home()
        self._counted_bytes = self._unread_bytes()

    def skip(self, below: int | None, above: int | None) -> tuple[Extent, int]:
        """Sweep through the region of whichever of two unsettled offsets comes first.

        Returns that region, whose unread tail is read last, and the bytes read.
        """
        layout, home = self._plan.layout, self._home()
        up = None if above is None else layout.region_index(above) - home
        down = None if below is None else home - layout.region_index(below)
        if up is not None and (down is None or up <= down):
            first, last, reached = home - up + 1, home + up, home + up
        else:
            assert down is not None
            first, last, reached = home - down, home + down, home - down
        self._first, self._last = max(0, min(self._first, first)), max(self._last, last)
        before, self._counted_bytes = self._counted_bytes, self._unread_bytes()
        return self._regions(reached, reached), self._counted_bytes - before

    def settle(self) -> None:
        self._plan.settle(self._regions(self._first, self._last))

    def _home(self) -> int:
        assert self._plan.origin_bytes is not None
        return self._plan.layout.region_index(self._plan.origin_bytes)

    def _regions(self, first: int, last: int) -> Extent:
        layout = self._plan.layout
        (base, size), region = layout.span, layout.region_bytes
        return Extent(base + first * region, min(size, (last + 1) * region) - first * region)

    def _unread_bytes(self) -> int:
        plan = self._plan
        return plan.layout.unread_bytes(plan.cursor, self._regions(self._first, self._last))
