"""A wheel and a git URL, each installed into an environment of its own, as pipx does it."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from scrubd.units import MIB
from tests.support import REPO, require_tool


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    """A copy of the files that git would publish, committed or not."""
    git = require_tool("git", "git")
    listing = run(git, "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=REPO)
    for name in filter(None, listing.split("\0")):
        if (REPO / name).is_file():
            (tmp_path / "source" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(REPO / name, tmp_path / "source" / name)
    return tmp_path / "source"


def as_wheel(source):
    # `build` makes the wheel from the source archive, so this tries that too.
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", source.parent, source)
    return next(source.parent.glob("*.whl"))


def as_git_url(source):
    identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run("git", *identity, *step, cwd=source)
    return f"git+file://{source}"


@pytest.mark.parametrize("publish", [as_wheel, as_git_url])
def test_it_installs_and_works_outside_the_checkout(publish, source, tmp_path):
    home = tmp_path / "my venv"
    venv.create(home, symlinks=True)
    # Libraries are borrowed from this environment, so that the test needs no network. Its own
    # .pth files are not followed, and so the editable checkout stays out of sight.
    (site,) = home.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python, scrubctl = home / "bin/python", home / "bin/scrubctl"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    run(python, "-m", "pip", "install", "--ignore-installed", *offline, publish(source), cwd=home)
    shutil.rmtree(source)
    assert run(python, "-c", "import scrubd; print(scrubd.__file__)", cwd=home).startswith(
        str(site)
    )

    image = tmp_path / "disk.img"
    image.write_bytes(b"x" * 4 * MIB)
    report = json.loads(run(scrubctl, "scan", image, "--state-dir", "state", "--json", cwd=home))
    assert (report["complete"], report["verified_bytes"]) == (True, 4 * MIB)

    run(scrubctl, "install-unit", "--root", tmp_path / "root", cwd=home)
    unit = (tmp_path / "root/etc/systemd/system/scrubd.service").read_text()
    assert f'ExecStart="{home}/bin/scrubd" --config /etc/scrubd/scrubd.toml\n' in unit
    run(home / "bin/scrubd", "--config", tmp_path / "root/etc/scrubd/scrubd.toml", "--check")
