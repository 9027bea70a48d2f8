"""From a planted bad sector to its file, through real partitions, md, LVM and LUKS."""

from pathlib import Path

import pytest

from scrubd.units import MIB
from tests.vm.stacks import MKFS_EXT4, MOUNT_EXT4, fill, make_array, plant, scan, sector_under


def chain(location):
    return [layer["kind"] for layer in location["layers"]]


def owner(location):
    (only,) = location["owners"]
    return only["kind"], only["path"]


def test_ext4_xfs_and_luks_on_partitions(guest):
    disk = guest.add_disk(384 * MIB)
    ext4, xfs, luks = (f"{disk.device}{number}" for number in (1, 2, 3))
    guest.run(f"""
        printf 'label: gpt\\n,16M\\n,300M\\n,24M\\n' | sfdisk -q {disk.device}; udevadm settle
        {MKFS_EXT4} {ext4}; mkfs.xfs -qK {xfs}
        printf secret > /run/key
        cryptsetup luksFormat -q --type luks1 --pbkdf-force-iterations 1000 {luks} /run/key
        cryptsetup open --key-file /run/key {luks} vault; {MKFS_EXT4} /dev/mapper/vault
        mkdir -p /mnt/{{ext4,xfs,luks}}
        {MOUNT_EXT4} {ext4} /mnt/ext4; mount {xfs} /mnt/xfs
        {MOUNT_EXT4} /dev/mapper/vault /mnt/luks
    """)
    in_files = []
    for name in ("ext4", "xfs", "luks"):
        fill(guest, f"/mnt/{name}")
        in_files.append(sector_under(guest, [disk], f"/mnt/{name}/data")[1])
    luks_header, xfs_free, outside = 317 * MIB + 8192, 310 * MIB, 370 * MIB
    planted = [*in_files, luks_header, xfs_free, outside]
    plant(disk, *planted)
    assert scan(guest, disk) == sorted(planted)

    locations = guest.json(f"scrubctl locate {disk.device} --json", status=1)["locations"]
    found = {location["offset_bytes"]: location for location in locations}
    assert [owner(found[offset]) for offset in planted] == [
        ("file", "/mnt/ext4/data"),
        ("file", "/mnt/xfs/data"),
        ("file", "/mnt/luks/data"),
        ("metadata", None),
        ("free", None),
        ("unpartitioned", None),
    ]
    assert chain(found[in_files[2]]) == ["disk", "partition", "crypt"]

    # The list is in the blocks of the filesystem, not of the disk.
    fsck = guest.run(f"""
        scrubctl export {disk.device} --format badblocks --filesystem {ext4} > /run/list
        umount /mnt/ext4; e2fsck -fy -l /run/list {ext4} || [ $? = 1 ]
    """)
    assert "File /data " in fsck.stdout


def test_ext4_on_lvm_on_md(guest):
    disks = guest.add_disks(3, 32 * MIB)
    make_array(guest, 5, [disk.device for disk in disks])
    # The volume's second half comes first on the array.
    guest.run(f"""
        vgcreate -q vg /dev/md0; lvcreate -qy -Zn -Wn -n lv -l 2 vg /dev/md0:6-7
        lvextend -q -l +3 vg/lv /dev/md0:1-3
        {MKFS_EXT4} /dev/vg/lv; mkdir -p /mnt/lv; {MOUNT_EXT4} /dev/vg/lv /mnt/lv
    """)
    fill(guest, "/mnt/lv", 6)
    disk, offset = sector_under(guest, disks, "/mnt/lv/data", block=1500)
    plant(disk, offset)
    assert scan(guest, disk) == [offset]
    (location,) = guest.json(f"scrubctl locate {disk.device} --json", status=1)["locations"]
    assert location["summary"] == (
        "raid5 /dev/md0 > lvm /dev/mapper/vg-lv > ext4 at /mnt/lv > file /mnt/lv/data"
    )


@pytest.mark.thorough
def test_layouts_agree_with_the_kernel(guest):
    guest.copy_in(Path(__file__).with_name("layouts_in_guest.py"), "/root/layouts.py")
    results = guest.json("PYTHONPATH=/usr/lib/scrubd python3 /root/layouts.py")
    assert len(results) == 14
    for name, (located, misplaced) in results.items():
        assert (located, misplaced) == (1.0, 0), name
