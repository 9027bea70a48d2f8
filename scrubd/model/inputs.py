"""What the live risk model is told. Plain values; None means unknown."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class DiskInputs:
    id: str
    size_bytes: int | None = None
    # The mean age of what has ever been read, and the share that never has: the pair that
    # policy.coverage.mean_age returns. With no age, the whole disk counts as never read.
    coverage_age_seconds: float | None = None
    never_read_share: float = 0.0
    power_on_seconds: float | None = None
    # None: no scrubs are scheduled.
    scrub_interval_seconds: float | None = None
    # From the start of a pass to its end, as achieved.
    pass_seconds: float | None = None
    observed_seconds: float | None = None
    # From model.events.event_ages.
    event_ages_seconds: tuple[float, ...] = ()
    unrepaired_sectors: int | None = None
    # Recent growth in reallocated, pending or uncorrectable sectors.
    smart_growth: int | None = None
    smart_failing: bool | None = None
    read_bytes_per_second: float | None = None
    # The share of the disk under fresh sidecar parity.
    protected_share: float | None = None
    # Disks with the same number hold the same data; matters only where `copies` is set.
    mirror_set: int | None = None


@dataclass(frozen=True)
class HostHistory:
    """What all of a host's disks have shown, which updates the field figures."""

    disk_seconds: float = 0.0
    disks_with_errors: int = 0
    disk_failures: int | None = None

    @classmethod
    def of(cls, disks: Sequence[DiskInputs]) -> "HostHistory":
        return cls(
            sum(disk.observed_seconds or 0.0 for disk in disks),
            sum(bool(disk.event_ages_seconds) for disk in disks),
        )


@dataclass(frozen=True)
class GroupInputs:
    name: str
    # The working members that are watched, in slot order. Any others count as never scrubbed.
    disks: tuple[DiskInputs, ...]
    # How many members the group has when whole; by default, `disks` and the missing.
    members: int | None = None
    # When whole. None: unknown redundancy.
    failures_tolerated: int | None = None
    missing_members: int = 0
    # For striped mirrors, such as RAID 10: how many members hold each block.
    copies: int | None = None
    # By default, that of this group's disks.
    host: HostHistory | None = None
