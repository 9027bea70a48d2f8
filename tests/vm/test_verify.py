"""VERIFY, sense data and zones on the kernel's own SCSI emulator, and on QEMU's drives."""

import json

import pytest

from scrubd.units import MIB
from tests.vm.stacks import plant

BAD = {"offset_bytes": 0x1234 * 512, "length_bytes": 10 * 512}  # Fixed by scsi_debug's opts=2.


def scsi_debug(guest, options):
    name = guest.run(f"""
        modprobe scsi_debug {options}; udevadm settle
        ls /sys/bus/pseudo/drivers/scsi_debug/adapter0/host*/target*/*/block
    """).stdout.strip()
    return f"/dev/{name}"


def test_enodata_is_a_medium_error_and_a_lie_about_it_is_caught(guest):
    device = scsi_debug(guest, "dev_size_mb=16 opts=2")
    dd = guest.run(f"dd if={device} iflag=direct skip={0x1234} count=1 of=/dev/null", status=1)
    assert "No data available" in dd.stderr
    scan = f"scrubctl scan {device} --throttle none --json"
    assert guest.json(scan, status=1)["unreadable"] == [BAD]

    guest.run(f"sg_verify --16 --lba={0x1234} {device}")  # The drive does lie.
    result = guest.run(f"{scan} --method verify", status=1)
    assert "reports VERIFY success" in result.stderr
    assert json.loads(result.stdout)["unreadable"] == [BAD]
    assert json.loads(result.stdout)["verified_bytes"] == 16 * MIB


def test_a_512e_drive_counts_physical_sectors_even_from_a_misaligned_partition(guest):
    device = scsi_debug(guest, "dev_size_mb=16 opts=2 physblk_exp=3")
    guest.run(f"echo 63, | sfdisk -q {device}; udevadm settle")
    for path, start_sector in ((device, 0), (f"{device}1", 63)):
        report = guest.json(f"scrubctl scan {path} --throttle none --json", status=1)
        offset = (0x1230 - start_sector) * 512
        assert report["unreadable"] == [{"offset_bytes": offset, "length_bytes": 8192}]
        assert report["unreadable_sectors"] == 2


@pytest.mark.thorough
def test_a_liar_with_no_known_errors_is_caught_by_its_speed(guest):
    disk = guest.add_disk()
    plant(disk, 40 * MIB)
    result = guest.run(f"scrubctl scan {disk.device} --throttle none --method verify --json", 1)
    assert "faster than its medium" in result.stderr
    assert json.loads(result.stdout)["unreadable"][0]["offset_bytes"] == 40 * MIB


@pytest.mark.thorough
def test_reads_past_write_pointers_are_not_verified_media(guest):
    device = scsi_debug(guest, "zbc=managed dev_size_mb=32 zone_size_mb=4 zone_nr_conv=1")
    guest.run(f"dd if=/dev/zero of={device} oflag=direct bs=1M seek=8 count=1")
    report = guest.json(f"scrubctl scan {device} --throttle none --json")
    assert (report["complete"], report["verified_bytes"]) == (True, 5 * MIB)
