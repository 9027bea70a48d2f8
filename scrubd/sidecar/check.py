"""Comparing a disk with its sidecar. Neither is changed."""

import msgspec

from scrubd.engine.job import Job
from scrubd.errors import ScrubdError
from scrubd.extents import Extent, extend_last
from scrubd.sidecar.assembler import Assembler
from scrubd.sidecar.changes import MOST_OPEN_RANGES, ChangeLog
from scrubd.sidecar.file import Sidecar
from scrubd.sidecar.segment import Segment

_TALLY_KEY = "check"


class Tally(msgspec.Struct):
    """What a check has learnt besides findings, stored so that it resumes with nothing lost."""

    pass_id: int
    checked_until_bytes: int = 0
    unprotected: list[Extent] = []
    damaged_parity: list[Extent] = []
    unrecoverable: list[Extent] = []


class Checker(Assembler):
    def __init__(self, job: Job, sidecar: Sidecar, *, restart: bool) -> None:
        header = sidecar.header
        stored = job.store.disks.value(job.identity.id, _TALLY_KEY)
        tally = msgspec.convert(stored, Tally) if stored else None
        purpose = f"check:{header.key.hex()[:16]}:{sidecar.inode}"
        job.begin(header.span, purpose, restart=restart)
        if tally is None or tally.pass_id != job.record.id:
            tally = Tally(job.record.id, header.span.offset_bytes)
        super().__init__(job, sidecar, header.index_at(tally.checked_until_bytes))
        self.tally = tally
        self._changes = ChangeLog(job, header)

    def take(self, segment: Segment) -> None:
        tally, record = self.tally, self.sidecar.read_record(segment.index)
        if self._changes.full or len(tally.unrecoverable) > MOST_OPEN_RANGES:
            raise ScrubdError(
                f"over {MOST_OPEN_RANGES:,} ranges differ, so the sidecar is stale; "
                "if the disk is as it should be, use `scrubctl protect --refresh`"
            )
        if record is None:
            extend_last(tally.unprotected, [segment.extent])
            extend_last(tally.unrecoverable, segment.unreadable)
        else:
            diagnosis = segment.mend(record, segment.changed_blocks(record))
            self._changes.replace(segment.index, diagnosis.changed)
            extend_last(tally.unrecoverable, diagnosis.lost)
            if segment.damaged_parity(record):
                extend_last(tally.damaged_parity, [segment.extent])
        tally.checked_until_bytes = segment.extent.end_bytes

    def flush(self) -> None:
        store = self.job.store
        with store.transaction(durable=False):
            store.disks.set_value(self.job.identity.id, _TALLY_KEY, msgspec.to_builtins(self.tally))
