"""The commands of the README and the operating page, as written, on a mirror with a bad sector."""

import re

import pytest

from tests.support import REPO
from tests.vm.stacks import plant, sector_under
from tests.vm.test_repair import CHECKSUM, filled_array

# Until the repair, these report damage.
DAMAGE = ("scrubctl status", "scrubctl show", "scrubctl errors", "scrubctl locate", "scrubctl scan")


def commands(page):
    blocks = re.findall(r"```sh\n(.*?)```", (REPO / page).read_text(), re.DOTALL)
    lines = (line.partition("#")[0].strip() for block in blocks for line in block.splitlines())
    # The harness has done the building and installing.
    return [line for line in lines if line and not re.match("make|sudo apt", line)]


@pytest.mark.thorough
def test_every_command_does_what_the_manual_says(guest):
    disks, checksum = filled_array(guest, 1, 2, bus="hba")
    disk, offset = sector_under(guest, disks, "/mnt/md/data")
    plant(disk, offset)
    guest.start_daemon()
    guest.wait_for_log("pass_complete", 2)

    repaired = False
    for line in commands("README.md") + commands("docs/operating.md"):
        command = line.replace("sdb", disk.name)
        user = "root" if command.startswith("sudo ") else "nobody"
        result = guest.run(f"runuser -u {user} -- {command.removeprefix('sudo ')}", status=None)
        print(f"$ {command}\n{result.stdout}{result.stderr}")
        damage = not repaired and (any(name in line for name in DAMAGE) or "--dry-run" in line)
        assert result.returncode == int(damage), line
        repaired |= line.endswith("repair /dev/sdb")
    assert repaired and guest.run(CHECKSUM).stdout == checksum
