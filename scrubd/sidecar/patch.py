"""The patch format: JSON lines, appended as recovery goes, so that it is also its journal.

An undo file is a patch too. docs/parity.md gives the format.
"""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, Self

import msgspec

from scrubd.errors import UsageError
from scrubd.extents import Extent
from scrubd.linux.files import sync_directory, writing
from scrubd.units import MIB

FORMAT_VERSION = 1
MAX_PIECE_BYTES = MIB
_MAX_LINE_BYTES = 2 * MIB


class Heading(msgspec.Struct, frozen=True, tag="scrubd-patch"):
    format_version: int
    disk_id: str
    disk_size_bytes: int
    # The sidecar that it came from; empty for an undo file.
    source: str = ""


class Piece(msgspec.Struct, frozen=True, tag="data"):
    offset_bytes: int
    data: bytes
    sha256: str
    # The SHA-256 of what was there; None if that could not be read.
    replaces: str | None

    @classmethod
    def of(cls, offset_bytes: int, data: bytes, old: bytes | None) -> Self:
        return cls(offset_bytes, data, sha256(data), None if old is None else sha256(old))

    @property
    def extent(self) -> Extent:
        return Extent(self.offset_bytes, len(self.data))


class Remark(msgspec.Struct, frozen=True, tag="remark"):
    kind: Literal["unrecoverable", "stale", "unprotected"]
    offset_bytes: int
    length_bytes: int


class Reached(msgspec.Struct, frozen=True, tag="reached"):
    """All above this line is flushed, and covers the disk up to this byte."""

    offset_bytes: int


Line = Heading | Piece | Remark | Reached


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def read_patch(path: Path, *, torn_tail: bool = False) -> Iterator[tuple[Line, int]]:
    """Each line with the file offset of its end. `torn_tail` stops quietly at a bad line."""
    try:
        with path.open("rb") as file:
            for number, text in enumerate(iter(lambda: file.readline(_MAX_LINE_BYTES), b""), 1):
                line = _decode(text)
                if number == 1:
                    _check_heading(line, path)
                if line is None and torn_tail:
                    return
                if line is None:
                    raise UsageError(f"{path}, line {number}: damaged; make the patch again")
                yield line, file.tell()
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}; check the path") from error


def _decode(text: bytes) -> Line | None:
    try:
        line: Line = msgspec.json.decode(text, type=Line)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return None
    sound = not isinstance(line, Piece) or (line.data and sha256(line.data) == line.sha256)
    return line if sound and text.endswith(b"\n") else None


def _check_heading(line: Line | None, path: Path) -> None:
    if not isinstance(line, Heading):
        raise UsageError(f"{path} is not a patch as scrubd wrote it; check the path")
    if line.format_version != FORMAT_VERSION:
        raise UsageError(f"{path} has patch format {line.format_version}; upgrade scrubd")


class PatchWriter:
    """Goes on from the last `Reached` of an existing file, which must have the same heading."""

    def __init__(self, path: Path, heading: Heading) -> None:
        self.path = path
        self.reached_bytes: int | None = None
        keep_bytes = 0
        for line, end in read_patch(path, torn_tail=True) if _has_contents(path) else ():
            if isinstance(line, Heading) and line != heading:
                raise UsageError(f"{path} is left from another disk or sidecar; delete it")
            if isinstance(line, Reached):
                self.reached_bytes, keep_bytes = line.offset_bytes, end
        with writing(path):
            self._file = os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "ab", 0)
            self._file.truncate(keep_bytes)
            self._file.seek(keep_bytes)
            sync_directory(path.parent)
        if not keep_bytes:
            self.add(heading)

    def add(self, line: Line) -> None:
        text = memoryview(msgspec.json.encode(line) + b"\n")
        with writing(self.path):
            while text:
                text = text[self._file.write(text) :]

    def commit(self, reached_bytes: int) -> None:
        if reached_bytes != self.reached_bytes:
            with writing(self.path):
                os.fdatasync(self._file.fileno())
                self.add(Reached(reached_bytes))
                os.fdatasync(self._file.fileno())
            self.reached_bytes = reached_bytes

    def close(self) -> None:
        self._file.close()


def _has_contents(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0
