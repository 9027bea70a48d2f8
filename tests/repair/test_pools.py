"""Handing over to ZFS, with a script in the place of zpool."""

import pytest

from scrubd.extents import Extent
from scrubd.repair.pools import hand_over

ONE, TWO = Extent(0, 512), Extent(512, 512)


@pytest.fixture
def zpool(tmp_path, monkeypatch):
    script = tmp_path / "zpool"
    script.write_text('#!/bin/sh\necho "$@" >> "$0.log"\n')
    script.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    return script


def scrub(zpool, *extents, dry_run=False):
    return hand_over(("zpool", "scrub", "tank"), "disk", extents, zpool.parent, dry_run)


def test_only_new_damage_starts_another_scrub(zpool):
    log = zpool.with_suffix(".log")
    assert scrub(zpool, ONE, dry_run=True).status == "would-repair"
    assert not log.exists()
    assert [scrub(zpool, ONE).status for _ in range(2)] == ["handed-over"] * 2
    assert log.read_text() == "scrub tank\n"
    scrub(zpool, ONE, TWO)
    assert log.read_text() == "scrub tank\n" * 2


def test_a_refusal_is_passed_on(zpool):
    zpool.write_text("#!/bin/sh\necho currently resilvering >&2; exit 1\n")
    verdict = scrub(zpool, ONE)
    assert (verdict.status, "currently resilvering" in verdict.detail) == ("refused", True)
