"""Building storage stacks in the guest, and finding a file's sectors by watching the drives."""

import errno

MKFS_EXT4 = "mkfs.ext4 -q -b 4096 -E nodiscard,lazy_journal_init=1"
MOUNT_EXT4 = "mount -o noinit_itable"


def make_array(guest, level, members, options="--chunk=64"):
    """Blank members are already in sync."""
    guest.run(f"""
        mdadm --create /dev/md0 --run --quiet --assume-clean --level={level} \\
            {"" if level == 1 else options} --raid-devices={len(members)} {" ".join(members)}
        udevadm settle
    """)


def fill(guest, directory, mebibytes=1):
    """Write `directory`/data, and return its checksum."""
    return guest.run(f"""
        head -c {mebibytes}M /dev/urandom | tee {directory}/data | md5sum; sync -f {directory}
    """).stdout


def sector_under(guest, disks, path, block=37):
    """The disk and offset that serve a 4 KiB block of a file, as the drives themselves saw it."""
    for disk in disks:
        disk.drive.clear_log()
    guest.run(f"dd if={path} iflag=direct bs=4096 skip={block} count=1 of=/dev/null")
    (place,) = [
        (disk, request.offset)
        for disk in disks
        for request in disk.drive.requests()
        if request.op == "read"
    ]
    return place


def plant(disk, *offsets):
    for offset in offsets:
        disk.drive.plant_bad(offset, 512, error=errno.ENODATA)


def scan(guest, disk, options=""):
    """The offsets that a scan finds unreadable."""
    report = guest.json(f"scrubctl scan {disk.device} --throttle none --json {options}", status=1)
    return [extent["offset_bytes"] for extent in report["unreadable"]]
