"""One disk, opened, claimed and wired to the engine: what `scan` and the daemon both run."""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from scrubd.engine.events import Listener, Notice
from scrubd.engine.failures.careful_reader import CarefulReader
from scrubd.engine.gate import Gate, StopRequested
from scrubd.engine.healing import close_healed
from scrubd.engine.ledger import COVERAGE_KEY, Ledger
from scrubd.engine.options import READ, VERIFY, ScrubOptions
from scrubd.engine.pacing import PacerKeeper, make_pacer
from scrubd.engine.polling import CounterPoller
from scrubd.engine.ports import DataSink, Reader
from scrubd.engine.readiness import RetryLimit, ask_retry_limit, disks_under, make_ready
from scrubd.engine.recognition import DiskChangedError, recognise
from scrubd.engine.scrubber import Ending, Scrubber
from scrubd.errors import CoverageVoidError, ScrubdError, UsageError
from scrubd.extents import Extent, first_overlap, merge_extents
from scrubd.linux.block.claim import Claim
from scrubd.linux.block.device import DirectReader, use_low_priority
from scrubd.linux.block.last_close import LastClose
from scrubd.linux.block.queueing import QueueWatch
from scrubd.linux.block.timeout import shortest_timeout
from scrubd.linux.block.zones import open_zones
from scrubd.linux.scsi.verify import VerifyUnsupportedError, open_verifier
from scrubd.paths import HOST, Roots
from scrubd.policy.findings import READ_FAILURE_KINDS, ReadResult
from scrubd.policy.rate import RateLimit
from scrubd.policy.scan.order import Layout
from scrubd.policy.scan.plan import Plan
from scrubd.store import Store
from scrubd.store.records import SCRUB, Outcome, PassRecord

_VERIFY_DISTRUSTED_KEY = "verify_distrusted"


class DiskClaimedError(ScrubdError):
    """Another scrub has this disk."""


@dataclass(frozen=True)
class Surroundings:
    """What a job shares with other jobs on its host."""

    roots: Roots = HOST
    poller: CounterPoller | None = None
    host_limit: RateLimit | None = None
    # Further paths to the same disk, whose load counts as its own.
    other_paths: Sequence[Path] = field(default_factory=tuple)
    # What asks a drive behind a USB bridge who it is; None if that has been seen to.
    smartctl: str | None = "smartctl"
    retry_limit: RetryLimit = ask_retry_limit
    # Whether the disk shares redundancy that the kernel may not know of.
    in_group: bool = False


class Job:
    """Use as `with Job(...) as job: job.begin(); job.run(should_stop)`."""

    def __init__(
        self,
        device: Path,
        store: Store,
        options: ScrubOptions,
        listener: Listener = lambda event: None,
        surroundings: Surroundings | None = None,
        *,
        keep_data: bool = False,
    ) -> None:
        """`keep_data` must be set for a run with a sink."""
        self.device, self.store, self.options, self.listener = device, store, options, listener
        self._surroundings = surroundings or Surroundings()
        # Ranges to read before the pass goes on, such as the sectors that SMART names.
        self.read_first: list[Extent] = []
        # Set for as long as the pass is spread out enough to gain by its revisits.
        self.revisiting = False
        self.resumed = self._begun = False
        self.verify_refusal: str | None = None
        self.timeout_warning: str | None = None
        self._paths = [device, *self._surroundings.other_paths]
        with ExitStack() as resources:
            self._direct = resources.enter_context(DirectReader(device, keep_data=keep_data))
            self.geometry = self._direct.geometry
            around = self._surroundings
            self.identity = recognise(store, device, around.roots, around.smartctl)
            lock = store.try_lock(self.identity.id)
            self._claim = resources.enter_context(closing(Claim(self._direct.fd)))
            if lock is None or not (resources.enter_context(lock) and self._claim.take()):
                raise DiskClaimedError(
                    f"{device} is already being scrubbed by another process; wait for that to "
                    "end, or stop it (for the daemon: `scrubctl pause`)"
                )
            self._register()
            self._make_ready()
            self._last_close = resources.enter_context(closing(LastClose(self._direct)))
            self._zones = open_zones(self._direct.fd)
            self._open_gate(self._choose_reader())
            resources.callback(self._close_gate)
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def record(self) -> PassRecord:
        return self._ledger.record

    @property
    def bad_sector_count(self) -> int:
        return len(self._ledger.bad)

    def span(self, start_bytes: int = 0, end_bytes: int | None = None) -> Extent:
        """A range of the device, widened to whole physical sectors."""
        size = self.geometry.size_bytes
        end_bytes = size if end_bytes is None else end_bytes
        if not start_bytes < end_bytes <= size:
            raise UsageError(
                f"bytes {start_bytes:,} to {end_bytes:,} are no range of {self.device}; "
                f"the start must be below the end, and the end at most {size:,}"
            )
        sector_at = self.geometry.sector_at
        return Extent.between(
            sector_at(start_bytes).offset_bytes, sector_at(end_bytes - 1).end_bytes
        )

    def begin(
        self, span: Extent | None = None, purpose: str = SCRUB, *, restart: bool = False
    ) -> None:
        """Take up the unfinished pass of this range and purpose, or start a new one."""
        options, passes = self.options, self.store.passes
        layout = Layout(
            span or self.geometry.whole, options.order, options.region_bytes, options.segment_bytes
        )
        if layout.stride_bytes % self.geometry.logical_sector_bytes:
            raise UsageError(
                f"{self.device} has sectors of {self.geometry.logical_sector_bytes} bytes; "
                "make the segment and region sizes multiples of that"
            )
        record = passes.latest(self.identity.id, purpose, layout.span)
        if record and restart:
            record.outcome = Outcome.ABANDONED
            passes.save(record)
            record = None
        self.resumed, self._begun = record is not None, True
        if record is None:
            plan = Plan(layout, options.follow_up)
            record = passes.begin(self.identity.id, purpose, self.method, plan, time.time())
        record.plan.change_follow_up(options.follow_up)
        if self.method == VERIFY:
            record.method = VERIFY  # Any part verified makes the whole pass rest on VERIFY.
        self._ledger = Ledger(
            self.store, record, self.geometry.size_bytes, lambda event: self.listener(event)
        )
        self._scrubber: Scrubber | None = None

    def run(self, should_stop: Callable[[], bool], sink: DataSink | None = None) -> Ending:
        """Scrub in the calling thread, which is given a low I/O priority. May be called again."""
        should_stop = self._take_thread(should_stop)
        while True:
            self._scrubber = self._scrubber or Scrubber(
                self.gate,
                self._ledger,
                self.options,
                sink=sink,
                blank_bytes=self._zones.unwritten_bytes if self._zones else None,
                first=self.read_first,
                reader=self.careful_reader,
            )
            self._scrubber.revisiting = self.revisiting
            try:
                ending = self._scrubber.run(should_stop)
            except CoverageVoidError as error:
                self._distrust_verify(error)
                continue
            self._learning.save_if_due()
            if os.lseek(self._direct.fd, 0, os.SEEK_END) > self.geometry.size_bytes:
                raise DiskChangedError(
                    "it has grown since it was opened, and its new part is unread"
                )
            return ending

    def recheck(self, sector: Extent, should_stop: Callable[[], bool]) -> bool:
        """Read a known bad sector or skipped area as far as it reads, and close that much of it.

        Returns whether all of it read. Needs no `begin`.
        """
        readable = self.readable_start(sector, should_stop)
        if readable.length_bytes:
            close_healed(self.store, self.identity.id, [readable], self.listener)
        return readable == sector

    def readable_start(self, wanted: Extent, should_stop: Callable[[], bool]) -> Extent:
        """Read outside any pass, but as carefully, until a read fails or would hang."""
        try:
            return self._readable_start(wanted, self._take_thread(should_stop))
        except CoverageVoidError as error:
            self._distrust_verify(error)
            return self.readable_start(wanted, should_stop)

    def _readable_start(self, wanted: Extent, should_stop: Callable[[], bool]) -> Extent:
        def between_reads() -> None:
            if should_stop():
                raise StopRequested

        self.gate.between_reads = between_reads
        if wanted.end_bytes > self.geometry.size_bytes:  # The disk has shrunk since.
            return Extent(wanted.offset_bytes, 0)
        reader, span = self.careful_reader, self.span(wanted.offset_bytes, wanted.end_bytes)
        end = span.offset_bytes
        with suppress(StopRequested), reader.watched():
            while end < span.end_bytes:
                rest = Extent.between(end, span.end_bytes)
                if first_overlap(reader.hanging, rest):
                    break
                extent, result = reader.read(rest, follow_up=True)
                if result is not ReadResult.OK:
                    break
                end = extent.end_bytes
        return Extent.between(span.offset_bytes, end).clipped(wanted)

    def known_bad(self) -> list[Extent]:
        return merge_extents(self.store.findings.open_extents(self.identity.id, READ_FAILURE_KINDS))

    def _take_thread(self, should_stop: Callable[[], bool]) -> Callable[[], bool]:
        """Ready the calling thread to read. What is returned must be asked between its reads."""
        use_low_priority()
        self._claim.dismiss_callers()

        def gives_way_then_stops() -> bool:
            self._last_close.give_way(should_stop)
            return should_stop()

        return gives_way_then_stops

    def _make_ready(self) -> None:
        around = self._surroundings
        disks = disks_under(self._paths, around.roots)
        retry_limit = around.retry_limit if self.options.raise_timeout else None
        for notice in make_ready(disks, retry_limit, in_group=around.in_group):
            if notice.warns:
                self.timeout_warning = notice.text
            self.listener(notice)
        self._timeout_seconds = shortest_timeout(disks)

    def _register(self) -> None:
        identity, disks = self.identity, self.store.disks
        with self.store.transaction(durable=False):
            disks.seen(
                identity.id,
                str(self.device.absolute()),
                self.geometry.size_bytes,
                time.time(),
                model=identity.model,
                serial=identity.serial,
            )
            disks.set_geometry(identity.id, self.geometry)

    def _choose_reader(self) -> Reader:
        if self.options.method == READ:
            return self._direct
        reason = self.store.disks.value(self.identity.id, _VERIFY_DISTRUSTED_KEY)
        try:
            if not reason:
                return open_verifier(self._direct, self.known_bad, self._surroundings.roots)
        except VerifyUnsupportedError as error:
            reason = str(error)
        self.verify_refusal = f"{reason}; using reads instead"
        self.listener(Notice(self.verify_refusal))
        return self._direct

    def _open_gate(self, reader: Reader) -> None:
        options, around = self.options, self._surroundings
        self.method = READ if reader is self._direct else VERIFY
        pacer = make_pacer(
            options.throttle,
            options.max_slowdown,
            self._paths,
            grace=options.grace,
            poller=around.poller,
            roots=around.roots,
            counted_reads=self.method == READ,
        )
        self._learning = PacerKeeper(pacer, self.store, self.identity.id)
        self._queue = QueueWatch(self._paths, around.roots, counted_reads=self.method == READ)
        self.gate = Gate(reader, pacer, options, around.host_limit, self._queue)
        self.careful_reader = CarefulReader(
            self.gate,
            self.store,
            self.identity.id,
            lambda event: self.listener(event),
            self._timeout_seconds,
        )

    def _close_gate(self) -> None:
        self._learning.save()
        self.gate.pacer.close()
        self._queue.close()

    def _distrust_verify(self, cause: CoverageVoidError) -> None:
        disk_id, store = self.identity.id, self.store
        with store.transaction():
            if self._begun:
                store.passes.save(self.record)
            store.passes.void(disk_id, VERIFY, SCRUB, self.geometry.size_bytes)
            store.disks.set_value(disk_id, COVERAGE_KEY, None)
            store.disks.set_value(disk_id, _VERIFY_DISTRUSTED_KEY, str(cause))
        self.verify_refusal = f"{cause}; its VERIFY coverage is void, so starting over with reads"
        self.listener(Notice(self.verify_refusal))
        self._close_gate()
        self._open_gate(self._direct)
        if self._begun:
            self.begin(self.record.plan.layout.span, self.record.purpose)
