"""The guest's disks themselves, with dd as the witness."""


def read_sector(disk, offset):
    return f"dd if={disk.device} iflag=direct,skip_bytes skip={offset} bs=512 count=1 status=none"


def test_disks_on_each_bus_fail_and_heal(guest):
    for bus in ("sata", "scsi", "nvme"):
        disk, bad = guest.add_disk(bus=bus), 10 << 20
        disk.drive.plant_bad(bad, 512)
        guest.run(read_sector(disk, bad), status=1)
        guest.run(f"dd of={disk.device} oflag=direct,seek_bytes seek={bad}", stdin=b"x" * 512)
        assert guest.run(read_sector(disk, bad)).stdout == "x" * 512
        assert ("write", bad, 512, True) in [request[:4] for request in disk.drive.requests()]
