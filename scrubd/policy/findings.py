"""What a read can say, and what a scrub can find."""

from enum import Enum, StrEnum, auto
from typing import NamedTuple

from scrubd.extents import Extent


class ReadResult(Enum):
    OK = auto()
    MEDIUM = auto()  # The drive itself blames the medium.
    AMBIGUOUS = auto()  # EIO: the medium, or the link.
    INTEGRITY = auto()  # The data came back, but failed its protection information.


class Kind(StrEnum):
    UNREADABLE = "unreadable"
    SUSPECT = "suspect"  # Failed protection information.
    RECOVERED = "recovered"  # Failed, then read on a retry.
    SLOW = "slow"
    CHANGED = "changed"  # Reads, but no longer matches its signature.


READ_FAILURE_KINDS = (Kind.UNREADABLE, Kind.SUSPECT)
DAMAGE_KINDS = (*READ_FAILURE_KINDS, Kind.CHANGED)
WARNING_KINDS = (Kind.RECOVERED, Kind.SLOW)


class Finding(NamedTuple):
    kind: Kind
    extent: Extent
