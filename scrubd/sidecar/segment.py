"""One segment as read from the disk: making its record, and judging it against one."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from scrubd.codes.schemes import BLOCK_BYTES, DIGEST_BYTES
from scrubd.codes.signature import SIGNATURE_BYTES, Rows, sign_rows
from scrubd.extents import Extent, first_overlap, merge_extents
from scrubd.sidecar.file import Record
from scrubd.sidecar.header import Header


@dataclass
class Diagnosis:
    """Ranges of the disk. `changed` and the segment's `unreadable` are each mended or `lost`."""

    changed: list[Extent] = field(default_factory=list)
    rebuilt: list[Extent] = field(default_factory=list)
    lost: list[Extent] = field(default_factory=list)
    # More has changed than the code can rebuild, which writes do and decay seldom does.
    stale: bool = False


class Segment:
    """Holds one segment at a time, in one buffer."""

    def __init__(self, header: Header, sector_bytes: int) -> None:
        self._header, self._sector_bytes = header, min(sector_bytes, BLOCK_BYTES)
        self._blocks = header.scheme.data_blocks
        self._rows = np.zeros((self._blocks + header.scheme.parity_blocks, BLOCK_BYTES), np.uint8)
        self._bytes = self._rows.reshape(-1)
        self.begin(0)

    def begin(self, index: int) -> None:
        self.index, self.extent = index, self._header.segment(index)
        self.unreadable: list[Extent] = []
        self._code = self._header.scheme.code_for(index, self._header.segment_count)
        self._bytes[self.extent.length_bytes : self._header.segment_bytes] = 0

    def view(self, extent: Extent) -> Rows:
        start = extent.offset_bytes - self.extent.offset_bytes
        return self._bytes[start : start + extent.length_bytes]

    def mark_unreadable(self, extent: Extent) -> None:
        self.view(extent)[:] = 0
        self.unreadable = merge_extents([*self.unreadable, extent])

    def make_record(self) -> Record:
        data, blank = self._rows[: self._blocks], np.zeros(self._blocks, bool)
        blank[list(self._unreadable_blocks())] = True
        data[blank] = 0
        self._code.encode(self._rows)
        digests = np.frombuffer(b"".join(map(_digest, data)), np.uint8)
        return Record(sign_rows(data), digests, blank, self._rows[self._blocks :])

    def changed_blocks(self, record: Record) -> set[int]:
        differs = (sign_rows(self._rows[: self._blocks]) != record.signatures).any(axis=1)
        return set(np.flatnonzero(differs & ~record.blank).tolist()) - self._unreadable_blocks()

    def damaged_parity(self, record: Record) -> set[int]:
        """Parity rows that do not follow from the data's signatures. No data is needed."""
        derived = np.zeros((len(self._rows), SIGNATURE_BYTES), np.uint8)
        derived[: self._blocks] = record.signatures
        self._code.encode(derived)
        differs = (sign_rows(record.parity) != derived[self._blocks :]).any(axis=1)
        return set((self._blocks + np.flatnonzero(differs)).tolist())

    def mend(self, record: Record, changed: set[int]) -> Diagnosis:
        """Put right, in the buffer, each block whose rebuilt form has the recorded SHA-256.

        A stale segment is left wholly as read: an unreadable block in it may have been rewritten
        too, and parity would bring back what it held before.
        """
        if not changed and not self.unreadable:
            return Diagnosis()
        blank = set(np.flatnonzero(record.blank).tolist())
        wanted = changed | (self._unreadable_blocks() - blank)
        erased = wanted | self.damaged_parity(record)
        rebuilt: dict[int, Rows] = {}
        if not changed & self._code.beyond_repair(erased):
            touched = sorted(wanted | blank)
            as_read = self._rows[touched]
            self._rows[list(blank)], self._rows[self._blocks :] = 0, record.parity
            for block in wanted - self._code.decode(self._rows, erased):
                if _digest(self._rows[block]) == record.digests[block].tobytes():
                    rebuilt[block] = self._rows[block].copy()
            self._rows[touched] = as_read
        if changed - rebuilt.keys():
            extents = merge_extents(map(self._block_extent, changed))
            return Diagnosis(extents, [], merge_extents([*extents, *self.unreadable]), stale=True)
        return self._adopt(rebuilt)

    def _adopt(self, rebuilt: dict[int, Rows]) -> Diagnosis:
        """Comparing a block with its rebuilt self pins a change to the sector."""
        changed, restored = [], []
        for block, row in rebuilt.items():
            whole = self._block_extent(block)
            for start in range(0, whole.length_bytes, self._sector_bytes):
                sector = Extent(whole.offset_bytes + start, self._sector_bytes).clipped(whole)
                if first_overlap(self.unreadable, sector):
                    restored.append(sector)
                elif (self.view(sector) != row[start : start + sector.length_bytes]).any():
                    changed.append(sector)
            self._rows[block] = row
        gone = merge_extents(map(self._block_extent, self._unreadable_blocks() - rebuilt.keys()))
        lost = [bad.clipped(run) for run in gone for bad in self.unreadable if bad.overlaps(run)]
        return Diagnosis(merge_extents(changed), merge_extents(restored), lost)

    def _block_extent(self, block: int) -> Extent:
        start = self.extent.offset_bytes + block * BLOCK_BYTES
        return Extent(start, BLOCK_BYTES).clipped(self.extent)

    def _unreadable_blocks(self) -> set[int]:
        base = self.extent.offset_bytes
        return {
            block
            for bad in self.unreadable
            for block in range(
                (bad.offset_bytes - base) // BLOCK_BYTES,
                (bad.end_bytes - 1 - base) // BLOCK_BYTES + 1,
            )
        }


def _digest(block: Rows) -> bytes:
    return hashlib.sha256(block.data).digest()[:DIGEST_BYTES]
