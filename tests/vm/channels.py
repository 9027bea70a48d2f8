"""The two sockets into a running guest: QEMU's monitor, and the agent's serial port."""

import fcntl
import json
import socket
import threading
import time
import uuid
from base64 import b64decode, b64encode
from subprocess import CompletedProcess

# Each serves one client at a time: a test run, and shells beside it.
AGENT_PORTS = 3


def _connect(path):
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(str(path))
    return connection


def monitor(home, command, **arguments):
    """Run one QMP command and give its result."""
    with _connect(home / "monitor") as connection, connection.makefile("rb") as lines:
        connection.settimeout(120)
        for name, values in (("qmp_capabilities", {}), (command, arguments)):
            connection.sendall(json.dumps({"execute": name, "arguments": values}).encode())
            reply = next(
                each for each in map(json.loads, lines) if each.keys() & {"return", "error"}
            )
            if "error" in reply:
                raise RuntimeError(f"{name}: {reply['error']['desc']}")
        return reply["return"]


class Agent:
    def __init__(self, home):
        self._received, self._lock = bytearray(), threading.Lock()
        for port in range(AGENT_PORTS):
            self._claim = open(home / f"agent{port}.lock", "w")  # noqa: SIM115
            try:
                fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self._claim.close()
            else:
                self._socket = _connect(home / f"agent{port}")
                return
        raise RuntimeError(f"{AGENT_PORTS} clients are using the guest already")

    def close(self):
        self._socket.close()
        self._claim.close()

    def execute(self, command, stdin, timeout):
        """A CompletedProcess holding bytes. On TimeoutError the command goes on in the guest."""
        request = {"id": uuid.uuid4().hex, "command": command, "stdin": b64encode(stdin).decode()}
        with self._lock:
            deadline = time.monotonic() + timeout
            self._socket.settimeout(timeout)
            self._socket.sendall(f"{json.dumps(request)}\n".encode())
            # Other lines are late replies to commands that timed out.
            while request["id"].encode() not in (line := self._line(deadline)):
                pass
        reply = json.loads(line)
        streams = b64decode(reply["stdout"]), b64decode(reply["stderr"])
        return CompletedProcess(command, reply["status"], *streams)

    def _line(self, deadline):
        while b"\n" not in self._received:
            self._socket.settimeout(max(0.001, deadline - time.monotonic()))
            if not (data := self._socket.recv(1 << 20)):
                raise ConnectionError("QEMU has exited")
            self._received += data
        line, _, self._received = self._received.partition(b"\n")
        return line
