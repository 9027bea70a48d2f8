"""The control socket, the metrics port and systemd's notifications."""

import grp
import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support import require

AS_USER = """
import os, socket, sys
os.setgroups([int(group) for group in sys.argv[3:]]); os.setgid(65534); os.setuid(65534)
client = socket.socket(socket.AF_UNIX); client.connect(sys.argv[1])
client.sendall(b'{"version": 1, "command": "%b"}\\n' % sys.argv[2].encode())
print(client.makefile().readline())
"""


def test_changes_need_root_or_the_control_group(daemon):
    require(os.geteuid() == 0, "needs root, to connect as another user")
    running = daemon(control_group="disk")

    def as_user(command, *groups):
        arguments = [sys.executable, "-c", AS_USER, running.socket, command, *map(str, groups)]
        return json.loads(subprocess.check_output(arguments))

    assert "result" in as_user("status")
    for command in ("pause", "resume", "start", "forget"):
        assert "needs root" in as_user(command, 12345)["error"]
    assert "result" in as_user("pause", grp.getgrnam("disk").gr_gid)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (b"\xff\x00 nonsense\n", "one line of JSON"),
        (b"[" * 8000 + b"\n", "one line of JSON"),
        (b"x" * 9000, "8192 bytes at most"),
        (b'{"version": 2, "command": "status"}\n', "protocol 1"),
        (b'{"version": 1, "command": "format"}\n', "no command 'format'"),
        (b'{"version": 1, "command": "errors", "disk": "\'; DROP--\\ud800"}\n', "no disk is known"),
    ],
    ids=range(6),
)
def test_a_bad_request_gets_a_reason(daemon, request_, message):
    running = daemon()
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(running.socket))
        client.sendall(request_)
        assert message in json.loads(client.makefile().readline())["error"]
    assert "trace=" not in running.log


def test_stalled_clients_block_neither_status_nor_scrapes(daemon):
    running = daemon()
    ends = [(socket.AF_UNIX, str(running.socket)), (socket.AF_INET, ("127.0.0.1", running.port))]
    with ExitStack() as stalled:
        for family, address in ends * 100:
            client = stalled.enter_context(socket.socket(family))
            client.connect(address)
        assert running.ask("status")["disks"] == []
        assert running.metric("scrubd_disks") == 0
        assert running.stop() == 0
    assert not running.socket.exists()


def test_systemd_hears_of_start_life_reload_and_stop(daemon, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(name := f"\0scrubd-test-{os.getpid()}")
        systemd.settimeout(30)
        running = daemon(environment=os.environ | {"NOTIFY_SOCKET": "@" + name[1:]})

        def next_besides_pings():
            while (word := systemd.recv(4096).split()[0]) == b"WATCHDOG=1":
                pass
            return word

        assert next_besides_pings() == b"READY=1"
        assert systemd.recv(4096).startswith(b"WATCHDOG=1\nSTATUS=Watching 0 disks")
        running.reload()
        assert [next_besides_pings(), next_besides_pings()] == [b"RELOADING=1", b"READY=1"]
        running.process.terminate()
        assert next_besides_pings() == b"STOPPING=1"
