"""Runs in the guest: takes commands from the host on virtio serial ports, a JSON line each."""

import glob
import json
import os
import subprocess
import threading
import time
from base64 import b64decode, b64encode

ENVIRONMENT = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin", "HOME": "/root", "LANG": "C.UTF-8"}


def execute(request, port, lock):
    # Files rather than pipes, so that a command may leave a process in the background.
    stdin, stdout, stderr = (open(os.memfd_create("io"), "w+b") for _ in range(3))  # noqa: SIM115
    with stdin, stdout, stderr:
        stdin.write(b64decode(request["stdin"]))
        stdin.seek(0)
        shell = ["/bin/bash", "-e", "-o", "pipefail", "-c", request["command"]]
        status = subprocess.call(
            shell, stdin=stdin, stdout=stdout, stderr=stderr, env=ENVIRONMENT, cwd="/root"
        )
        reply = {"id": request["id"], "status": status}
        for name, stream in (("stdout", stdout), ("stderr", stderr)):
            stream.seek(0)
            reply[name] = b64encode(stream.read()).decode()
    unsent = memoryview(f"\n{json.dumps(reply)}\n".encode())
    with lock:
        while unsent:
            unsent = unsent[os.write(port, unsent) :]


def serve(path):
    port, lock = os.open(path, os.O_RDWR), threading.Lock()
    with open(port, "rb", buffering=1 << 16) as lines:
        while True:
            try:
                request = json.loads(lines.readline())
            except ValueError:  # Nobody is connected, or somebody left in mid-line.
                time.sleep(0.5)
            else:
                threading.Thread(target=execute, args=(request, port, lock)).start()


if __name__ == "__main__":
    while len(ports := glob.glob("/dev/vport*")) < 3:
        time.sleep(0.1)
    for each in ports:
        threading.Thread(target=serve, args=(each,)).start()
    threading.Event().wait()
