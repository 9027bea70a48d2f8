"""Rebuilding what a disk has lost, into a patch and perhaps an image. The disk is only read."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from scrubd.engine.job import Job
from scrubd.extents import Extent, extend_last, first_overlap
from scrubd.linux.files import require_room, write_all, writing
from scrubd.sidecar.assembler import Assembler
from scrubd.sidecar.file import Sidecar
from scrubd.sidecar.patch import (
    FORMAT_VERSION,
    MAX_PIECE_BYTES,
    Heading,
    PatchWriter,
    Piece,
    Remark,
    read_patch,
)
from scrubd.sidecar.segment import Segment

# Past this many, a stale segment's losses are listed as one range.
_MOST_RANGES_PER_SEGMENT = 64
LISTS = ("rebuilt", "reverted", "unrecoverable", "stale", "unprotected")


class Recoverer(Assembler):
    def __init__(self, job: Job, sidecar: Sidecar, journal: Path, image: Path | None) -> None:
        header, self._image = sidecar.header, image
        span = header.span
        source = f"{header.key.hex()[:16]}:{sidecar.inode}"
        with ExitStack() as files:
            if image:
                if not image.exists():
                    journal.unlink(missing_ok=True)
                require_room(image, span.length_bytes)
                with writing(image):
                    self._image_fd = os.open(image, os.O_WRONLY | os.O_CREAT, 0o600)
                files.callback(os.close, self._image_fd)
            heading = Heading(FORMAT_VERSION, job.identity.id, job.geometry.size_bytes, source)
            self._patch = PatchWriter(journal, heading)
            files.callback(self._patch.close)
            self.reached_bytes = self._patch.reached_bytes or span.offset_bytes
            super().__init__(job, sidecar, header.index_at(self.reached_bytes))
            start = min(self.reached_bytes, header.segment(header.segment_count - 1).offset_bytes)
            job.begin(Extent.between(start, span.end_bytes), "recover", restart=True)
            self.close = files.pop_all().close

    def take(self, segment: Segment) -> None:
        record, add = self.sidecar.read_record(segment.index), self._patch.add
        if record is None:
            add(Remark("unprotected", *segment.extent))
            lost = segment.unreadable
        else:
            changed = segment.changed_blocks(record)
            as_read = segment.view(segment.extent).copy() if changed or segment.unreadable else None
            diagnosis = segment.mend(record, changed)
            lost = diagnosis.lost
            if diagnosis.stale:
                add(Remark("stale", *segment.extent))
                if len(lost) > _MOST_RANGES_PER_SEGMENT:
                    lost = [Extent.between(lost[0].offset_bytes, lost[-1].end_bytes)]
            elif as_read is not None:
                for piece in _pieces(sorted(diagnosis.rebuilt + diagnosis.changed)):
                    start = piece.offset_bytes - segment.extent.offset_bytes
                    old = as_read[start : start + piece.length_bytes].tobytes()
                    unread = first_overlap(segment.unreadable, piece)
                    data = segment.view(piece).tobytes()
                    add(Piece.of(piece.offset_bytes, data, None if unread else old))
        for extent in lost:
            add(Remark("unrecoverable", *extent))
        if self._image:
            at = segment.extent.offset_bytes - self.sidecar.header.span.offset_bytes
            write_all(self._image_fd, segment.view(segment.extent).data, at, self._image)
        self.reached_bytes = segment.extent.end_bytes

    def flush(self) -> None:
        if self._image:
            with writing(self._image):
                os.fdatasync(self._image_fd)
        self._patch.commit(self.reached_bytes)


def summarise(patch: Path) -> dict[str, list[Extent]]:
    """The extents of each of LISTS in a patch, finished or not."""
    lists: dict[str, list[Extent]] = {name: [] for name in LISTS}
    for line, _ in read_patch(patch, torn_tail=True):
        if isinstance(line, Piece):
            extend_last(lists["rebuilt" if line.replaces is None else "reverted"], [line.extent])
        elif isinstance(line, Remark):
            extend_last(lists[line.kind], [Extent(line.offset_bytes, line.length_bytes)])
    return lists


def _pieces(extents: list[Extent]) -> Iterator[Extent]:
    for extent in extents:
        for start in range(extent.offset_bytes, extent.end_bytes, MAX_PIECE_BYTES):
            yield Extent(start, MAX_PIECE_BYTES).clipped(extent)
