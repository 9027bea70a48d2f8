"""Installs the systemd unit for a copy of scrubd that no system package manages."""

import os
import re
import stat
import tempfile
from importlib import metadata
from pathlib import Path

from scrubd.errors import UsageError
from scrubd.paths import DEFAULT_CONFIG

UNIT = Path("/etc/systemd/system/scrubd.service")
PACKAGED_UNITS = (
    Path("/lib/systemd/system/scrubd.service"),
    Path("/usr/lib/systemd/system/scrubd.service"),
)
PACKAGE_DIR = Path(__file__).resolve().parents[1]
INSTALL_ADVICE = (
    "install it with `sudo PIPX_HOME=/opt/pipx PIPX_BIN_DIR=/usr/local/bin pipx install`"
)
# The unit's PrivateTmp hides these from the daemon.
_HIDDEN = (Path("/tmp"), Path("/var/tmp"))


def _shipped(path_in_checkout: str) -> str:
    in_wheel = PACKAGE_DIR / "data" / Path(path_in_checkout).name
    return (in_wheel if in_wheel.exists() else PACKAGE_DIR.parent / path_in_checkout).read_text(
        "utf-8"
    )


def installed_daemon() -> Path:
    """The `scrubd` program that was installed with this code."""
    for distribution in metadata.distributions(name="scrubd"):
        for file in distribution.files or []:
            if file.parts[-2:] == ("bin", "scrubd"):
                return Path(str(file.locate())).resolve()
    raise UsageError(
        "this copy of scrubd was not installed by pip or pipx. The Debian package has its own "
        "unit: start that with `systemctl enable --now scrubd`"
    )


def render(daemon: Path) -> str:
    """The shipped unit, running `daemon`."""
    if not str(daemon).isprintable() or set(str(daemon)) & set("\"'\\$"):
        raise UsageError(
            f"systemd cannot run {daemon}, whose path has a quote, backslash, dollar or control "
            f"character; {INSTALL_ADVICE}"
        )
    quoted = '"' + str(daemon).replace("%", "%%") + '"'
    unit = _shipped("systemd/scrubd.service")
    unit = unit.replace("=/usr/sbin/scrubd ", f"={quoted} ")
    # Only the Debian package has manual pages, and only here may the program be on /home.
    return re.sub(r"(?m)^Documentation=.*", lambda _: f"RequiresMountsFor={quoted}", unit)


def concerns(daemon: Path) -> list[str]:
    """Reasons why root's service should not, or could not, run this copy."""
    found = []
    places = [daemon, PACKAGE_DIR]
    if any(place.is_relative_to(hidden) for place in places for hidden in _HIDDEN):
        found.append(f"the service cannot see /tmp or /var/tmp, where scrubd is; {INSTALL_ADVICE}")
    for path in (each for place in places for each in (place, *place.parents)):
        about = path.stat()
        shared = about.st_mode & stat.S_IWOTH and not about.st_mode & stat.S_ISVTX
        if about.st_uid != 0 or shared:
            found.append(f"whoever can change {path} could run code as root; {INSTALL_ADVICE}")
            break
    return found


def install(daemon: Path, root: Path) -> list[str]:
    """Write the unit, and a configuration unless there is one. Returns what was done."""
    unit_text, config_text = render(daemon), _shipped("etc/scrubd.toml")
    unit, config = (root / path.relative_to("/") for path in (UNIT, DEFAULT_CONFIG))
    for packaged in (root / path.relative_to("/") for path in PACKAGED_UNITS):
        if packaged.exists():
            raise UsageError(f"a system package provides {packaged}; use it, or remove the package")
    if unit.is_symlink():
        raise UsageError(f"{unit} is a link; run `systemctl unmask scrubd`, or remove it")
    previous_umask = os.umask(0o022)
    try:
        return [
            _install_config(config, config_text.encode()),
            *_install_unit(unit, unit_text.encode()),
        ]
    except OSError as error:
        raise UsageError(
            f"cannot write {error.filename or root}: {error.strerror}; "
            "run this as root, or choose another place with --root"
        ) from error
    finally:
        os.umask(previous_umask)


def _install_config(path: Path, content: bytes) -> str:
    if os.path.lexists(path):
        return f"Kept {path}"
    _write(path, content)
    return f"Wrote {path}"


def _install_unit(path: Path, content: bytes) -> list[str]:
    done = []
    if path.exists():
        if (old := path.read_bytes()) == content:
            return [f"{path} is up to date"]
        copy, number = path.with_suffix(".service.old"), 1
        while os.path.lexists(copy):
            number += 1
            copy = path.with_suffix(f".service.old{number}")
        _write(copy, old)
        done.append(f"Saved the previous unit as {copy}")
    _write(path, content)
    return [*done, f"Wrote {path}"]


def _write(path: Path, content: bytes) -> None:
    """All of it or none of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".scrubd-") as work:
        draft = Path(work, path.name)
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
