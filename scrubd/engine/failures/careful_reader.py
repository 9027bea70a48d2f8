"""Reads through the gate, and gives back only those failures that are their place's fault.

A failure counts if the link then proves steady. A place where a read timed out is never read
again. Nor is one where the drive dropped off, or a crash left a read stuck, twice: the first time
may be chance, such as a cable pulled during that read.
"""

import statistics
import threading
import time
from contextlib import AbstractContextManager
from enum import IntEnum
from typing import Any

import msgspec

from scrubd.engine.events import Listener, Sighted
from scrubd.engine.failures import stuck_reads
from scrubd.engine.gate import Gate
from scrubd.errors import DeviceLostError
from scrubd.extents import Extent, first_overlap, merge_extents
from scrubd.linux.block.timeout import PATIENT_TIMEOUT_SECONDS
from scrubd.policy.findings import UNREAD_KINDS, Finding, Kind, ReadResult
from scrubd.policy.scan.isolate import SLOW_FAILURE_SECONDS
from scrubd.policy.scan.link import Link, LinkTest
from scrubd.store import Store
from scrubd.units import KIB

_TROUBLE_KEY = "read_trouble"
_KEPT_DURATIONS = 5  # Their median is not thrown by one stall of the host.
_STUCK_SECONDS = 2.0  # Far beyond any sound read, yet short enough to precede most crashes.
# Three lapses with hardly a good read between them end the work.
_MOST_LAPSES, _READS_THAT_FORGIVE = 3, 16
# What is left out around a place that hangs, and how that grows if the next read hangs too.
_HANG_MARGIN_BYTES, _HANG_GROWTH = 64 * KIB, 4
_LINK_DOWN = (
    "no sector reads, so the link is dead or the disk is gone; "
    "check the cable, the power and the kernel log"
)
_LINK_UNSTEADY = (
    "reads of good sectors fail on and off, so the link is unsteady; "
    "check the cable, the controller and the kernel log"
)


class Proof(IntEnum):
    """How many reads of a witness a failure needs. A link that drops 1% fails 512 of them."""

    SLIGHT = 4
    FIRM = 32
    STRICT = 512


class ReadTrouble(msgspec.Struct, frozen=True):
    """How a disk's reads have been failing. Stored as JSON: only add fields."""

    failure_durations: tuple[float, ...] = ()
    # The link must prove steady before anything more is read.
    link_in_doubt: bool = False
    # A read that is taking very long now, or was when its process ended.
    stuck: Extent | None = None
    # Where the drive dropped off or stuck once, until that place is read without harm.
    dropped_at: Extent | None = None

    @property
    def failure_seconds(self) -> float:
        return statistics.median(self.failure_durations or [0.0])


def load_read_trouble(store: Store, disk_id: str) -> ReadTrouble:
    return msgspec.convert(store.disks.value(disk_id, _TROUBLE_KEY) or {}, ReadTrouble)


class CarefulReader:
    """Stands between the gate and all who would take a failed read for a bad sector."""

    def __init__(
        self,
        gate: Gate,
        store: Store,
        disk_id: str,
        listener: Listener,
        timeout_seconds: float = PATIENT_TIMEOUT_SECONDS,
    ) -> None:
        """A read that fails after `timeout_seconds` is taken to have been ended by the kernel."""
        self._timeout_seconds = timeout_seconds
        self._gate, self._store, self._disk_id, self._listener = gate, store, disk_id, listener
        self._lock = threading.Lock()  # For `trouble`, which the watching thread changes too.
        self._looking = threading.Lock()  # Or a slow look could undo the last, made at the end.
        self.trouble = load_read_trouble(store, disk_id)
        self._left_stuck = self.trouble.stuck
        self.hanging = merge_extents(store.findings.open_extents(disk_id, [Kind.HANGS]))
        # Whether a read has failed for no lasting reason, so that others may too.
        self.has_lapsed = self.trouble.link_in_doubt
        self.link = LinkTest(gate.reader.geometry, gate.read_witness, self._may_be_witness)
        self.lapses = self._good_reads = 0

    def watched(self) -> AbstractContextManager[None]:
        """Within this, a read that sticks is remembered across a crash."""
        if stuck := self._left_stuck:
            self._left_stuck = None
            self._dropped(stuck)
        return stuck_reads.watched(self._note_stuck)

    def read(
        self, wanted: Extent, *, follow_up: bool, proof: Proof = Proof.SLIGHT
    ) -> tuple[Extent, ReadResult | None]:
        """The result is None if it says nothing of the medium, or if the place now hangs."""
        if self.trouble.link_in_doubt:
            self._require_steady_link()
        extent, result = self._gate.read_some(wanted, follow_up=follow_up)
        if result is ReadResult.OK:
            self._read_well(extent)
            return extent, result
        return extent, result if self._is_places_fault(extent, result, proof) else None

    def _read_well(self, extent: Extent) -> None:
        self.link.good_offset = extent.offset_bytes
        self._good_reads += 1
        self._clear_of_dropping(extent)

    def _clear_of_dropping(self, extent: Extent) -> None:
        if (dropped_at := self.trouble.dropped_at) and dropped_at.overlaps(extent):
            rest = dropped_at.without(extent)
            self._remember(dropped_at=rest[-1] if rest else None)

    def _is_places_fault(self, extent: Extent, result: ReadResult, proof: Proof) -> bool:
        seconds, link = self._gate.last_read_seconds, Link.STEADY
        unexplained = result in (ReadResult.AMBIGUOUS, ReadResult.TIMED_OUT)
        timed_out = result is ReadResult.TIMED_OUT or seconds >= self._timeout_seconds
        if unexplained:
            if timed_out or (proof is Proof.FIRM and seconds >= SLOW_FAILURE_SECONDS):
                proof = Proof.STRICT
            elif self.has_lapsed:
                proof = Proof.FIRM if proof is Proof.SLIGHT else Proof.STRICT
            link = self.link.run(proof, extent)
        if link is Link.DOWN:
            self._dropped(extent)
            raise DeviceLostError(_LINK_DOWN)
        if link is Link.LAPSED:
            self._note_lapse()
            return False
        if unexplained and timed_out:
            self._give_up(extent)
            return False
        if extent.length_bytes <= self._gate.reader.geometry.physical_sector_bytes:
            self._clear_of_dropping(extent)  # A bad sector never reads well, yet left the drive up.
        durations = (*self.trouble.failure_durations, seconds)
        self._remember(failure_durations=durations[-_KEPT_DURATIONS:])
        return True

    def _require_steady_link(self) -> None:
        # Twice, since the first witness may be one that has itself gone bad.
        for _ in range(2):
            if (link := self.link.run(Proof.STRICT)) is Link.STEADY:
                self._remember(link_in_doubt=False)
                return
        raise DeviceLostError(_LINK_DOWN if link is Link.DOWN else _LINK_UNSTEADY)

    def _note_lapse(self) -> None:
        self.lapses = 1 if self._good_reads >= _READS_THAT_FORGIVE else self.lapses + 1
        self._good_reads, self.has_lapsed = 0, True
        if self.lapses >= _MOST_LAPSES:
            self._remember(link_in_doubt=True)
            raise DeviceLostError(_LINK_UNSTEADY)

    def _dropped(self, extent: Extent) -> None:
        before = self.trouble.dropped_at
        again = (before and before.overlaps(extent)) or self._hanging_just_below(extent)
        self._remember(link_in_doubt=True, stuck=None, dropped_at=None if again else extent)
        if again:
            self._give_up(extent)

    def _give_up(self, extent: Extent) -> None:
        geometry, below = self._gate.reader.geometry, self._hanging_just_below(extent)
        least = max(_HANG_MARGIN_BYTES, below.length_bytes * _HANG_GROWTH if below else 0)
        end = min(extent.offset_bytes + max(extent.length_bytes, least), geometry.size_bytes)
        place = Extent.between(extent.offset_bytes, geometry.sector_at(end - 1).end_bytes)
        finding = Finding(Kind.HANGS, place)
        new = self._store.findings.record(self._disk_id, finding, time.time())
        self.hanging = merge_extents([*self.hanging, place])
        self._listener(Sighted(finding, new))

    def _hanging_just_below(self, extent: Extent) -> Extent | None:
        return first_overlap(self.hanging, Extent(extent.offset_bytes - 1, 1))

    def _may_be_witness(self, sector: Extent) -> bool:
        if (dropped_at := self.trouble.dropped_at) and dropped_at.overlaps(sector):
            return False
        return not self._store.findings.overlapping(self._disk_id, sector, UNREAD_KINDS)

    def _note_stuck(self) -> None:
        patience = max(_STUCK_SECONDS, 2 * self.trouble.failure_seconds)
        with self._looking:
            self._remember(stuck=self._gate.stuck_read(patience))

    def _remember(self, **changes: Any) -> None:
        if msgspec.structs.replace(self.trouble, **changes) == self.trouble:
            return
        with self._store.transaction(durable="failure_durations" not in changes), self._lock:
            trouble = msgspec.structs.replace(self.trouble, **changes)
            self._store.disks.set_value(self._disk_id, _TROUBLE_KEY, msgspec.to_builtins(trouble))
            self.trouble = trouble
