"""Format 1, pinned to the byte: sidecars already on disk depend on every code and library here."""

import hashlib

import numpy as np
import pytest

from scrubd.codes.schemes import scheme_within
from scrubd.errors import UsageError
from scrubd.extents import Extent
from scrubd.sidecar.file import Sidecar
from scrubd.sidecar.header import Header
from scrubd.sidecar.segment import Segment

SIZE = 5 << 20
PINNED = {
    "spc": "39641b22ef4b021b",
    "ipc": "c554f29450c4a541",
    "mds": "a8b5160e12839805",
    "cdp": "343109daafde5d19",
    "hybrid": "286513e209cc3a4b",
    "none": "c156867b40384fb5",
}


def written(path, name):
    data = np.frombuffer(hashlib.shake_128(b"data").digest(SIZE), np.uint8)
    header = Header("synthetic", SIZE, Extent(0, SIZE), scheme_within(name, size_bytes=SIZE))
    segment = Segment(header, 512)
    with Sidecar(path, writable=True, new=header) as sidecar:
        for index in range(header.segment_count):
            segment.begin(index)
            segment.view(segment.extent)[:] = data[
                segment.extent.offset_bytes : segment.extent.end_bytes
            ]
            sidecar.write_record(index, segment.make_record())
        sidecar.mark_done(header.segment_count)
    return path.read_bytes()


@pytest.mark.parametrize("name", PINNED)
def test_the_format_has_not_changed(tmp_path, name):
    assert hashlib.sha256(written(tmp_path / "sidecar", name)).hexdigest()[:16] == PINNED[name]


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    raw = bytearray(written(path := tmp_path / "sidecar", "none"))
    raw[16] = raw[4096 + 16] = 2
    path.write_bytes(raw)
    with pytest.raises(UsageError, match="format 2, from a newer scrubd"):
        Sidecar(path, writable=True)
    assert path.read_bytes() == raw
