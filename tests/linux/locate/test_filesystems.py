"""Locating on real filesystems. The witness is a search of the raw image for the file's bytes."""

import os
import re
import shutil

import pytest

from scrubd.errors import UsageError
from scrubd.extents import Extent
from scrubd.linux.locate import Filesystem, locate, locate_many
from scrubd.linux.locate.owners import sole_owner
from scrubd.units import MIB
from tests.filesystems import blank_image, make_ext4, mounted, offset_of, tool, write_known_file

FREE = 15 * MIB


def owners(device, *offsets, **options):
    locations = locate_many(device, [Extent(offset, 512) for offset in offsets], **options)
    return [(owner.kind, owner.path) for location in locations for owner in location.owners]


def inode_table(image):
    return int(re.search(r"Inode table at (\d+)", tool("dumpe2fs", image).stdout)[1]) * 4096


@pytest.mark.parametrize("block_bytes", [1024, 4096])
def test_unmounted_ext4(tmp_path, block_bytes):
    image = make_ext4(tmp_path, block_bytes=block_bytes)
    assert owners(
        image, offset_of(image), offset_of(image, b"cat.jpg") // 512 * 512, 1024, FREE
    ) == [
        ("file", "/photos/cat.jpg"),
        ("directory", "/photos"),
        ("metadata", None),
        ("free", None),
    ]


def test_mounted_ext4(tmp_path, lab_drive):
    image = make_ext4(tmp_path)
    journal = int(tool("debugfs", "-R", "bmap <8> 5", image).stdout) * 4096
    places = [offset_of(image), offset_of(image, b"cat.jpg") // 512 * 512]
    places += [inode_table(image), journal, FREE]
    drive = lab_drive(16 * MIB, contents=image)
    drive.plant_bad(places[0], 512)
    with mounted(drive.device, tmp_path / "mount point") as root:
        assert owners(drive.device, *places) == [
            ("file", f"{root}/photos/cat.jpg"),
            ("directory", f"{root}/photos"),
            ("metadata", None),
            ("metadata", None),
            ("free", None),
        ]
        (root / "photos/cat.jpg").rename(root / "dog.jpg")
        assert owners(drive.device, places[0]) == [("file", f"{root}/dog.jpg")]
        # The image itself is not mounted, but its journal is in use.
        assert owners(image, places[0]) == [("unknown", None)]


def test_mounted_ext4_without_debugfs(tmp_path, lab_drive, monkeypatch):
    image = make_ext4(tmp_path)
    drive, which = lab_drive(16 * MIB, contents=image), shutil.which
    with mounted(drive.device, tmp_path / "mnt") as root:
        monkeypatch.setattr(
            shutil, "which", lambda n, **k: None if n == "debugfs" else which(n, **k)
        )
        assert owners(drive.device, offset_of(image)) == [("file", f"{root}/photos/cat.jpg")]


@pytest.mark.parametrize("rmapbt", [0, 1])
def test_xfs_names_every_file_that_shares_a_block(tmp_path, lab_drive, rmapbt):
    image = blank_image(tmp_path / "xfs.img", 300 * MIB)
    tool("mkfs.xfs", "-q", "-m", f"rmapbt={rmapbt},reflink=1", image)
    drive = lab_drive(300 * MIB, contents=image, logged=False)
    with mounted(drive.device, tmp_path / "mnt") as root:
        write_known_file(root / "a/first")
        os.mkfifo(root / "fifo")
        tool("cp", "--reflink=always", root / "a/first", root / "second")
        tool("sync", "-f", root)
        place = offset_of(image)
        os.utime(root / "second", (0, 0))
        both = [("file", f"{root}/a/first"), ("file", f"{root}/second")]
        assert sorted(owners(drive.device, place)) == both
        assert (root / "second").stat().st_atime == 0
        assert owners(drive.device, 290 * MIB) == [("free", None)]
        assert owners(drive.device, 0) == [("metadata" if rmapbt else "unknown", None)]
    assert "only while it is mounted" in locate(drive.device, Extent(place, 512)).summary


def test_a_sector_that_spans_several_blocks_names_all_their_owners(tmp_path):
    image = make_ext4(tmp_path, block_bytes=1024)
    last = int(tool("debugfs", "-R", "bmap /photos/cat.jpg 80", image).stdout)
    found = locate(image, Extent(last * 1024, 4096)).owners
    assert [owner.kind for owner in found] == ["file", "free"]


def test_an_odd_name_stays_text(tmp_path):
    image = make_ext4(tmp_path, os.fsdecode(b"two\nlines\t\x1b[2J\xff"))
    location = locate(image, Extent(offset_of(image), 512))
    assert location.owners[0].path == "/two\nlines\t\x1b[2J\\xff"
    assert location.summary.isprintable()


@pytest.mark.parametrize("options", [{"timeout_seconds": 0}, {"should_stop": lambda: True}])
def test_an_unfinished_search_is_unknown(tmp_path, options):
    image = make_ext4(tmp_path)
    assert owners(image, offset_of(image), FREE, **options) == [("unknown", None)] * 2


def test_other_contents(tmp_path):
    image = blank_image(tmp_path / "disk.img")
    assert owners(image, MIB) == [("unknown", None)]
    tool("mkswap", image)
    assert owners(image, MIB) == [("swap", None)]
    with pytest.raises(UsageError, match="not within"):
        locate(image, Extent(16 * MIB, 512))


def test_pools_are_named_with_their_command():
    def command(kind, label):
        return sole_owner(Filesystem(kind, "/dev/sdx1", label=label)).command

    assert command("zfs_member", "tank") == ("zpool", "scrub", "tank")
    assert command("zfs_member", "-s") is None
    assert command("btrfs", "-s") == ("btrfs", "scrub", "start", "/dev/sdx1")
