"""Writing our own files so that they last, with errors that name the file."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scrubd.errors import ScrubdError, UsageError
from scrubd.units import format_size


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ScrubdError(
            f"cannot write {path}: {error.strerror}; check its free space and permissions"
        ) from error


def write_all(fd: int, data: bytes | memoryview, offset_bytes: int, path: Path) -> None:
    view = memoryview(data)
    with writing(path):
        while view:
            count = os.pwrite(fd, view, offset_bytes)
            view, offset_bytes = view[count:], offset_bytes + count


def sync_directory(directory: Path) -> None:
    fd = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


def publish(finished: Path, path: Path) -> None:
    """Give a file that is whole and flushed its real name."""
    with writing(path):
        finished.replace(path)
        sync_directory(path.parent)


def require_room(path: Path, size_bytes: int) -> None:
    """Refuse at once what would fill the filesystem hours from now."""
    if not path.parent.is_dir():
        raise UsageError(f"cannot write {path}; create the directory {path.parent} first")
    needed = size_bytes - (path.stat().st_size if path.is_file() else 0)
    if needed > (free := shutil.disk_usage(path.parent).free):
        raise UsageError(
            f"{path} needs {format_size(needed)}, but only {format_size(free)} is free; "
            "make room, or choose another place"
        )
