"""`scrubctl repair` and `locate` on a lab drive with no redundancy."""

from scrubd.units import MIB
from tests.filesystems import make_ext4, offset_of
from tests.support import scrubctl, scrubctl_json


def test_loss_is_named_nothing_is_written_and_only_a_read_heals(tmp_path, lab_drive):
    image = make_ext4(tmp_path)
    drive, in_file, free = lab_drive(16 * MIB, contents=image), offset_of(image), 15 * MIB
    target = (drive.device, "--state-dir", tmp_path / "state")
    for offset in (in_file, free):
        drive.plant_bad(offset, 512)
    scrubctl_json("scan", *target, "--throttle", "none", status=1)

    lost, harmless = scrubctl_json("repair", *target, status=1)["items"]
    assert (lost["status"], lost["detail"]) == ("no-redundancy", "part of /photos/cat.jpg is lost")
    assert harmless["detail"] == "nothing is lost: it is free space"

    def open_errors():
        found = scrubctl_json("locate", *target, status=1)["locations"]
        return [location["offset_bytes"] for location in found]

    drive.heal(free, 512)
    assert (
        "1 readable, 1 no-redundancy (dry run)" in scrubctl("repair", *target, "--dry-run").stdout
    )
    assert open_errors() == [in_file, free]
    healed = scrubctl_json("repair", *target, status=1)["healed"]
    assert healed == [{"offset_bytes": free, "length_bytes": 512}]
    assert open_errors() == [in_file]
    assert {request.op for request in drive.requests()} == {"read"}


def test_locate_takes_offsets_and_sectors(tmp_path):
    image = make_ext4(tmp_path)
    result = scrubctl("locate", image, "15MiB", "--sector", offset_of(image) // 512)
    assert result.returncode == 0
    _, free, in_file = result.stdout.splitlines()
    assert free.endswith("ext4 (not mounted) > free space")
    assert in_file.endswith("> file /photos/cat.jpg")


def test_bad_input(tmp_path):
    image = make_ext4(tmp_path)
    for arguments, complaint in [
        (("locate", image, "1TB"), "not within"),
        (("locate", tmp_path, "0"), "neither a block device nor an image"),
        (("repair", image, "--state-dir", tmp_path / "none"), "no scrubd state"),
    ]:
        result = scrubctl(*arguments)
        assert (result.returncode, complaint in result.stderr) == (2, True), result.stderr
