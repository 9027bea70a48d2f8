"""Everyday slips get their cause and their fix."""

import subprocess

import pytest

from tests.daemon.running import Daemon
from tests.support import SCRUBD, scrubctl


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [
        (["scna"], "Did you mean 'scan'?"),
        (["status", "--socket", "x"], "goes before the command"),
    ],
)
def test_a_slip_on_the_command_line(arguments, fix):
    result = scrubctl(*arguments)
    assert result.returncode == 2 and fix in result.stderr


def test_a_state_directory_that_is_a_file(tmp_path):
    (image := tmp_path / "image").write_bytes(bytes(4096))
    assert "it is a file" in scrubctl("scan", image, "--state-dir", image).stderr


def test_mistyped_paths_in_the_configuration_are_named(tmp_path):
    (image := tmp_path / "image").write_bytes(bytes(4096))
    absent, member, sidecar, hook = (str(tmp_path / f"typo{index}") for index in range(4))
    with Daemon(
        [{"path": image, "sidecar": sidecar}, absent],
        groups=[{"name": "pair", "disks": [image, member], "tolerates": 1}],
        hook={"command": [hook]},
        defaults={"throttle": "none"},
    ) as running:
        command = [SCRUBD, "--config", running.config, "--check"]
        notes = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        assert all(path in notes for path in (absent, member, sidecar, hook))
        running.wait_for(image, passes_completed=1)
        assert f"pair: {member} is no watched disk" in running.ctl("status").stdout
        assert "take its [[disk]] out" in running.ctl("forget", absent).stderr
