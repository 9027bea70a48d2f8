"""Helpers for tests that meet the machine or run the installed commands."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

REPO = Path(__file__).resolve().parent.parent
SHARED = REPO.parent / "shared"
SCRUBCTL = str(Path(sys.executable).with_name("scrubctl"))
SCRUBD = str(Path(sys.executable).with_name("scrubd"))


def require(condition, reason):
    """Skip for want of something on this machine; SCRUBD_NO_SKIPS=1 makes that a failure."""
    if condition:
        return
    if os.environ.get("SCRUBD_NO_SKIPS") == "1":
        pytest.fail(f"may not be skipped: {reason}")
    pytest.skip(reason)


def require_tool(name, package):
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/sbin")
    require(path, f"needs {name}: install the package {package}")
    return path


def scrubctl(*args, timeout=120, **kwargs):
    result = subprocess.run(
        [SCRUBCTL, *map(str, args)], capture_output=True, text=True, timeout=timeout, **kwargs
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


def scrubctl_json(*args, status=0, **kwargs):
    result = scrubctl(*args, "--json", **kwargs)
    assert result.returncode == status, result.stderr + result.stdout
    return json.loads(result.stdout)


def wait_until(check, timeout=60):
    """The first true value of `check()`."""
    deadline = time.monotonic() + timeout
    while not (value := check()):
        assert time.monotonic() < deadline, f"still not true after {timeout} s"
        time.sleep(0.05)
    return value
