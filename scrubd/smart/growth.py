"""What has got worse between two reports. Old totals are history; only growth is news."""

from dataclasses import dataclass, field

import msgspec

from scrubd.smart.report import BadLba, SelfTest, SmartReport

MEDIA_COUNTERS = (
    "reallocated",
    "pending",
    "offline_uncorrectable",
    "reported_uncorrect",
    "grown_defects",
    "scsi_pending_defects",
    "scsi_uncorrected_read",
    "scsi_uncorrected_write",
    "scsi_uncorrected_verify",
    "media_errors",
)
CABLE_COUNTERS = ("crc_errors",)
# Attribute 187 is a 16-bit count. Some drives keep other, changing figures above it.
REPORTED_UNCORRECT_MASK = 0xFFFF


@dataclass(frozen=True)
class Growth:
    """`media` and `cable` give the rise of each counter that rose, by its name in the report."""

    media: dict[str, int] = field(default_factory=dict)
    cable: dict[str, int] = field(default_factory=dict)
    health_failed: bool = False
    self_test_failed: bool = False
    new_bad_lbas: tuple[BadLba, ...] = ()  # Worth reading first; on a first look, all of them.

    @property
    def medium_worsened(self) -> bool:
        """Whether the next pass should come forward. A cable fault is no reason."""
        return bool(self.media) or self.health_failed or self.self_test_failed

    def __bool__(self) -> bool:
        return self.medium_worsened or bool(self.cable or self.new_bad_lbas)

    def __str__(self) -> str:
        parts = [f"{name} +{rise}" for name, rise in self.media.items()]
        parts += [f"{name} +{rise} (cable, not medium)" for name, rise in self.cable.items()]
        parts += ["health check now fails"] * self.health_failed
        parts += ["a self-test failed"] * self.self_test_failed
        parts += [f"LBAs newly named: {len(self.new_bad_lbas)}"] * bool(self.new_bad_lbas)
        return ", ".join(parts) or "no growth"


def growth(previous: SmartReport | None, current: SmartReport) -> Growth:
    """A counter that is unknown in either report has not grown: see `carry_forward`."""
    if previous is None or not _same_drive(previous, current):
        return Growth(new_bad_lbas=current.bad_lbas or ())
    known = {bad.lba for bad in previous.bad_lbas or ()}
    return Growth(
        media=_rises(previous, current, MEDIA_COUNTERS),
        cable=_rises(previous, current, CABLE_COUNTERS),
        health_failed=previous.health_passed is True and current.health_passed is False,
        self_test_failed=previous.self_tests is not None
        and bool(_failures(current) - _failures(previous)),
        new_bad_lbas=tuple(bad for bad in current.bad_lbas or () if bad.lba not in known),
    )


def carry_forward(previous: SmartReport | None, current: SmartReport) -> SmartReport:
    """The baseline for the next comparison: `current`, with its gaps filled from `previous`.

    Otherwise a quick poll between two full ones would hide what grew in the logs.
    """
    if previous is None or not _same_drive(previous, current):
        return current
    lasting = (*MEDIA_COUNTERS, *CABLE_COUNTERS, "health_passed", "bad_lbas", "self_tests")
    gaps = {name: getattr(previous, name) for name in lasting if getattr(current, name) is None}
    return msgspec.structs.replace(current, **gaps)


def _same_drive(previous: SmartReport, current: SmartReport) -> bool:
    return None in (previous.serial, current.serial) or previous.serial == current.serial


def _rises(previous: SmartReport, current: SmartReport, names: tuple[str, ...]) -> dict[str, int]:
    rises = {}
    for name in names:
        before, after = getattr(previous, name), getattr(current, name)
        if before is None or after is None:
            continue
        if name == "reported_uncorrect":
            before, after = before & REPORTED_UNCORRECT_MASK, after & REPORTED_UNCORRECT_MASK
        if after > before:
            rises[name] = after - before
    return rises


def _failures(report: SmartReport) -> set[SelfTest]:
    return {test for test in report.self_tests or () if test.passed is False}
