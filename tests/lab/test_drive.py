"""The lab drive itself, with dd as the witness."""

import math
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from scrubd.units import MIB, TB
from tests.lab import LabDrive, LabServer
from tests.support import REPO, wait_until


def dd_command(drive, offset, length):
    source = [f"if={drive.device}", "iflag=direct,skip_bytes", f"skip={offset}"]
    return ["dd", *source, f"bs={length}", "count=1", "status=none"]


def dd_read(drive, offset, length=512):
    result = subprocess.run(dd_command(drive, offset, length), capture_output=True)
    return None if result.returncode else result.stdout


def dd_write(drive, offset, data):
    target = [f"of={drive.device}", "oflag=direct,seek_bytes", f"seek={offset}"]
    subprocess.run(["dd", *target, f"bs={len(data)}", "status=none"], input=data, check=True)


@pytest.mark.parametrize("sector", [512, 4096])
def test_a_bad_sector_fails_alone_and_is_logged(lab_drive, sector):
    drive, bad = lab_drive(20 * TB, sector), 19 * TB
    drive.plant_bad(bad, sector)
    results = [dd_read(drive, bad + step * sector, sector) for step in (-1, 0, 1)]
    assert results == [bytes(sector), None, bytes(sector)]
    assert ("read", bad, sector, False) in [request[:4] for request in drive.requests()]


def test_a_write_heals_what_it_covers_and_reaches_the_contents(lab_drive, tmp_path):
    contents = tmp_path / "contents"
    contents.write_bytes(b"a" * MIB)
    drive = lab_drive(MIB, contents=contents)
    drive.plant_bad(512, 1024)
    dd_write(drive, 512, b"b" * 512)
    assert dd_read(drive, 0, 1024) == b"a" * 512 + b"b" * 512 == contents.read_bytes()[:1024]
    assert dd_read(drive, 1024) is None
    drive.heal(1024, 512)
    assert dd_read(drive, 1024) == b"a" * 512


def test_flaky_and_dying(lab_drive):
    drive = lab_drive(TB)
    drive.plant_flaky(5 * MIB, 512, failures=2)
    assert [bool(dd_read(drive, 5 * MIB)) for _ in range(3)] == [False, False, True]
    drive.die()
    assert dd_read(drive, 0) is None
    drive.revive()
    assert dd_read(drive, 0)


def test_a_hung_drive_does_not_stall_its_neighbour(lab_drive):
    lab_drive(MIB)  # Skips the test where there can be no server.
    with LabServer() as server, LabDrive(MIB, server=server) as hung:
        hung.hang()
        reader = subprocess.Popen(dd_command(hung, 0, 512), stdout=subprocess.DEVNULL)
        wait_until(lambda: int(Path("/sys/block", hung.device.name, "stat").read_text().split()[8]))
        with LabDrive(MIB, server=server) as neighbour:
            assert dd_read(neighbour, 0)
        assert reader.poll() is None
        hung.release()
        assert reader.wait() == 0


def test_timing_follows_the_model(lab_drive):
    drive = lab_drive(4 * TB, timed=True)
    drive.plant_slow(TB, 512, 0.05)
    dd_read(drive, 0, 4096)
    dd_read(drive, TB, 4096)
    last = drive.requests()[-1]
    expected = 0.05 + 0.001 + 0.007 * math.sqrt(1 / 4) + 0.00417
    assert last.finished - last.started == pytest.approx(expected, abs=2e-4)


@pytest.mark.timeout(60)
def test_closing_a_server_does_not_depend_on_a_signal(lab_drive):
    lab_drive(MIB)
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])  # The server inherits it.
    try:
        with LabServer() as server:
            assert server.mountpoint.is_mount()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    assert (server.process.returncode, server.mountpoint.exists()) == (0, False)


def test_a_terminated_server_unmounts(lab_drive):
    lab_drive(MIB)
    with LabServer() as server:
        server.process.terminate()
        assert (server.process.wait(60), server.mountpoint.exists()) == (0, False)


def test_nothing_is_left_when_the_owner_is_killed_reading_a_hung_drive(lab_drive):
    lab_drive(MIB)
    script = (
        "from tests.lab import LabDrive\n"
        "drive = LabDrive(1 << 20).__enter__()\n"
        "drive.hang()\n"
        "print(drive.device.name, drive.file.parent, flush=True)\n"
        "open(drive.device, 'rb').read(1)\n"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=REPO, stdout=subprocess.PIPE, text=True
    ) as owner:
        name, mountpoint = owner.stdout.readline().split()
        wait_until(lambda: int(Path("/sys/block", name, "stat").read_text().split()[8]))
        owner.kill()
    wait_until(lambda: not Path(mountpoint).exists())
    wait_until(lambda: mountpoint not in subprocess.check_output(["losetup"], text=True))
