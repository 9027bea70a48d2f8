"""The unit's sandbox is tight, and what the daemon needs still works inside it."""

import json
import re

from scrubd.units import MIB

RECEIVER = """
import socket
with socket.create_server(("127.0.0.1", 8000)) as server, open("/root/received", "wb", 0) as log:
    while True:
        with server.accept()[0] as client:
            client.sendall(b"HTTP/1.0 204 No Content\\r\\n\\r\\n")
            while data := client.recv(65536):
                log.write(data)
"""
# The hook is a child of the daemon, so what it can do is what the daemon can do.
HOOK = """#!/bin/sh
cd /var/lib/scrubd; cat > event
for place in /etc /usr /home /mnt/home /proc/sys/kernel/domainname; do
    [ -w "$place" ] && echo "$place"
done > writable
(: > /dev/md0) 2> md-for-writing
smartctl -i -d megaraid,0 {member} > megaraid
ionice -c 3 ionice > ionice
systemd-run --pipe --wait --quiet --collect tee /root/outside < event
curl -sS --data-binary @event http://localhost:8000/
"""
CONFIG = """
[hook]
command = ["/usr/local/bin/hook"]
events = ["healed"]
timeout = "5min"
[defaults]
auto_repair = true
[[disk]]
path = "{archive}"
sidecar = "/srv/sidecars/archive"
"""
DROP_IN = "/etc/systemd/system/scrubd.service.d/override.conf"


def test_the_exposure_is_at_most_3(guest):
    summary = guest.run("systemd-analyze security scrubd").stdout.splitlines()[-1]
    assert float(re.search(r"scrubd.service: ([\d.]+)", summary)[1]) <= 3.0


def test_locating_repair_the_hook_and_a_sidecar_work_inside_the_sandbox(guest):
    first, second, archive = guest.add_disks(3, 32 * MIB, "hba")
    marker = b"a private file's only block".ljust(4096)
    guest.run(
        f"""
        mdadm --create /dev/md0 --run --level 1 --assume-clean --raid-devices 2 \
            {first.device} {second.device}
        echo "0 40960 linear /dev/md0 2048" | dmsetup create home
        mkfs.ext4 -q -b 4096 /dev/mapper/home
        mkdir -p /mnt/home; mount /dev/mapper/home /mnt/home; mount --bind /mnt/home /home
        install -d -o nobody -m 700 /home/user; cat > /home/user/letter; sync
        rm -rf /srv/sidecars; mkdir /srv/sidecars
        scrubctl protect {archive.device} --sidecar /srv/sidecars/archive --throttle none
        """,
        stdin=marker,
    )
    offset = first.drive.file.read_bytes().index(marker)
    first.drive.clear_log()
    guest.write(DROP_IN, "[Service]\nReadWritePaths=/srv/sidecars\n")
    guest.run("systemctl daemon-reload")
    first.drive.plant_bad(offset, 512)
    guest.write("/usr/local/bin/hook", HOOK.format(member=second.device), 0o755)
    guest.write("/root/receiver.py", RECEIVER)
    receiver = guest.run("python3 -IS receiver.py & echo $!").stdout
    try:
        guest.start_daemon(CONFIG.format(archive=archive.by_id))
        guest.wait_for("grep -qs healed /root/received")
        guest.wait_for_log("event=pass_complete", times=3)
        errors = guest.json("scrubctl errors --all --json")["errors"]
        disks = guest.json("scrubctl status --json")["disks"]
    finally:
        guest.run(f"kill {receiver}")

    (protected,) = (disk for disk in disks if disk["serial"] == archive.serial)
    assert (protected["warnings"], protected["parity"]["protected_share"]) == ([], 1)
    (error,) = (error for error in errors if error["kind"] == "unreadable")
    assert (error["offset_bytes"], error["healed_at"] is None) == (offset, False)
    assert "/home/user/letter" in error["location"]["summary"]
    assert any(
        request.op == "write" and request.offset <= offset < request.offset + request.length
        for request in first.drive.requests()
    )
    event = json.loads(guest.read("/root/received").partition(b"\r\n\r\n")[2])
    assert event["extents"] == [{"offset_bytes": offset, "length_bytes": 512}]
    assert json.loads(guest.read("/root/outside")) == event

    def found(name):
        return guest.read(f"/var/lib/scrubd/{name}").decode()

    assert found("writable") == ""
    assert "not permitted" in found("md-for-writing")
    assert found("ionice") == "idle\n"
    # There is no such controller here, but smartctl gets as far as asking for one.
    assert "/dev/megaraid_sas_ioctl_node" in found("megaraid")
