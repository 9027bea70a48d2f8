import os
from pathlib import Path

import pytest

from scrubd.errors import UsageError
from scrubd.linux import unit
from tests.support import REPO, SCRUBD, require, scrubctl

UNIT, CONFIG = "etc/systemd/system/scrubd.service", "etc/scrubd/scrubd.toml"


def install(root):
    return scrubctl("install-unit", "--root", root, umask=0o077)


def test_only_the_program_differs_from_the_shipped_unit(tmp_path):
    assert install(tmp_path).returncode == 0
    written = (tmp_path / UNIT).read_text()
    shipped = (REPO / "systemd/scrubd.service").read_text()
    daemon = Path(SCRUBD).resolve()
    assert set(written.splitlines()) - set(shipped.splitlines()) == {
        f'ExecStart="{daemon}" --config /etc/scrubd/scrubd.toml',
        f'ExecReload="{daemon}" --config /etc/scrubd/scrubd.toml --check',
        f'RequiresMountsFor="{daemon}"',
    }
    assert len(written.splitlines()) == len(shipped.splitlines())
    assert (tmp_path / CONFIG).read_bytes() == (REPO / "etc/scrubd.toml").read_bytes()
    assert {(tmp_path / name).stat().st_mode & 0o777 for name in (UNIT, CONFIG)} == {0o644}


def test_print_writes_nothing(tmp_path):
    assert "Type=notify" in scrubctl("install-unit", "--print", "--root", tmp_path).stdout
    assert not list(tmp_path.iterdir())


def test_no_edit_is_lost(tmp_path):
    install(tmp_path)
    fresh = (tmp_path / UNIT).read_text()
    (tmp_path / CONFIG).write_text("# mine")
    for edit in ("first", "second"):
        (tmp_path / UNIT).write_text(edit)
        install(tmp_path)
    assert "up to date" in install(tmp_path).stdout
    assert (tmp_path / CONFIG).read_text() == "# mine"
    kept = [path.read_text() for path in sorted((tmp_path / UNIT).parent.iterdir())]
    assert kept == [fresh, "first", "second"]


@pytest.mark.parametrize(
    ("link", "advice"),
    [
        (UNIT, "unmask"),
        ("lib/systemd/system/scrubd.service", "remove the package"),
        ("etc", "--root"),
    ],
)
def test_an_obstacle_is_named_and_left_alone(tmp_path, link, advice):
    obstacle, root = tmp_path / "obstacle", tmp_path / "root"
    obstacle.touch()
    (root / link).parent.mkdir(parents=True)
    (root / link).symlink_to(obstacle)
    result = install(root)
    assert (result.returncode, obstacle.read_text()) == (2, "")
    assert advice in result.stderr
    assert not (root / CONFIG).exists()


def test_a_path_stays_a_path():
    assert 'ExecStart="/opt/100%% mine/scrubd" ' in unit.render(Path("/opt/100% mine/scrubd"))
    for name in ("a\nUser=nobody", 'a"b', "a\\b", "$HOME"):
        with pytest.raises(UsageError, match="systemd cannot run"):
            unit.render(Path("/opt", name, "scrubd"))


def test_a_program_that_another_user_can_change_gets_a_warning(tmp_path):
    require(os.geteuid() == 0, "needs root")
    daemon = tmp_path / "scrubd"
    daemon.touch()
    os.chown(daemon, 12345, 0)
    assert f"whoever can change {daemon} could run code as root" in unit.concerns(daemon)[-1]
