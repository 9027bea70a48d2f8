"""What a test can do to the running guest."""

import json
import shlex
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from scrubd.units import MIB
from tests.lab import LabDrive, LabServer
from tests.vm import channels
from tests.vm.disks import BUSES

CONFIG = "/etc/scrubd/scrubd.toml"
JOURNAL = "journalctl -u scrubd -o cat --since @$(cat /root/test-began 2> /dev/null || echo 0)"
BOOT_ID = "cat /proc/sys/kernel/random/boot_id"
# Emulation on a loaded machine can be twenty times slower than on a quiet one.
PATIENCE_SECONDS = 280
CLEAN_UP = f"""
    systemctl stop scrubd || true
    rm -rf /var/lib/scrubd/*
    if rm -r /etc/systemd/system/scrubd.service.d 2> /dev/null; then systemctl daemon-reload; fi
    cp /usr/lib/scrubd/scrubd/data/scrubd.toml {CONFIG} || true
    findmnt -rno TARGET | sed -nE '/^.(mnt|home)/p' | tac | xargs -r umount -l
    if compgen -G '/sys/block/dm-*'; then dmsetup remove_all --force; fi
    for array in /sys/block/md*; do
        [ ! -e "$array" ] || mdadm --stop "/dev/${{array##*/}}" || true
    done
    [ ! -e /sys/module/scsi_debug ] || modprobe --wait 30000 -r scsi_debug
"""


class Guest:
    def __init__(self, home):
        self.home = home
        self.disks = []

    def __enter__(self):
        self._agent = channels.Agent(self.home)
        self._drives, self._server = ExitStack(), None
        return self

    def __exit__(self, *_):
        self._drives.close()
        self._agent.close()

    def execute(self, command, stdin=b"", timeout=PATIENCE_SECONDS):
        """Like `run`, but with output as bytes and nothing checked."""
        return self._agent.execute(command, stdin, timeout)

    def run(self, command, status=0, stdin=b"", timeout=PATIENCE_SECONDS):
        """Run a bash script (-e, pipefail) as root; gives a CompletedProcess holding text.

        Its exit status must be `status`, unless that is None.
        """
        result = self.execute(command, stdin, timeout)
        result.stdout = result.stdout.decode(errors="replace")
        result.stderr = result.stderr.decode(errors="replace")
        report = f"{command}\nexited {result.returncode}:\n{result.stdout}{result.stderr}"
        assert status in (None, result.returncode), report
        assert "Traceback (most recent" not in result.stderr, report
        return result

    def json(self, command, status=0):
        result = self.run(command, status)
        assert result.stdout, f"{command} printed nothing:\n{result.stderr}"
        return json.loads(result.stdout)

    def wait_for(self, condition, timeout=120):
        """Wait until a shell condition holds. It is polled inside the guest, which is cheap."""
        loop = f"until {condition}; do [ $SECONDS -lt {timeout} ]; sleep 0.2; done"
        return self.run(loop, timeout=timeout + PATIENCE_SECONDS)

    def write(self, path, content, mode=0o644):
        data = content.encode() if isinstance(content, str) else content
        self.run(f"install -D -m {mode:o} /dev/stdin {shlex.quote(str(path))}", stdin=data)

    def read(self, path):
        result = self.execute(f"cat {shlex.quote(str(path))}")
        assert result.returncode == 0, result.stderr
        return result.stdout

    def copy_in(self, source, path):
        self.write(path, Path(source).read_bytes(), Path(source).stat().st_mode & 0o777)

    def monitor(self, command, **arguments):
        return channels.monitor(self.home, command, **arguments)

    def add_disks(self, count, size_bytes=64 * MIB, bus="scsi", spinning=True, sector_bytes=512):
        """Make blank lab drives that keep what is written, and plug them in.

        `bus` is a key of BUSES. SATA disks are 64 MiB; at most two spin and one does not.
        """
        self._server = self._server or self._drives.enter_context(LabServer())
        for _ in range(count):
            contents = self.home / f"contents-{time.monotonic_ns()}"
            with contents.open("wb") as file:
                file.truncate(size_bytes)
            drive = LabDrive(size_bytes, sector_bytes, False, contents, False, server=self._server)
            self.disks.append(BUSES[bus](self, self._drives.enter_context(drive), spinning))
            contents.unlink()
        self.plug(*self.disks[-count:])
        return self.disks[-count:]

    def add_disk(self, *args, **kwargs):
        return self.add_disks(1, *args, **kwargs)[0]

    def plug(self, *disks):
        """Connect unplugged disks, and wait until udev has named them."""
        for disk in disks:
            disk.attach()
        self._learn_names(disks)

    def unplug(self, *disks):
        """Pull disks out, whoever is using them."""
        for disk in disks:
            disk.detach()
        if disks:
            self.wait_for(" && ".join(f"[ ! -L {disk.by_id} ]" for disk in disks))

    def _learn_names(self, disks):
        links = " ".join(disk.by_id for disk in disks)
        if links:
            self.wait_for(" && ".join(f"[ -e {disk.by_id} ]" for disk in disks))
            names = self.run(f"udevadm settle; readlink -f {links}").stdout.split()
            for disk, name in zip(disks, names, strict=True):
                disk.device = name

    def install(self, package):
        """Install or upgrade to a .deb of this machine's, leaving the daemon stopped."""
        self.copy_in(package, "/root/scrubd.deb")
        self.write("/usr/sbin/policy-rc.d", "#!/bin/sh\nexit 101\n", 0o755)
        self.run("""
            trap 'rm /usr/sbin/policy-rc.d' EXIT
            dpkg --force-confnew --install /root/scrubd.deb
        """)

    def start_daemon(self, config=None):
        """(Re)start the shipped unit, with this configuration or the one in place."""
        if config is not None:
            self.write(CONFIG, config)
        self.run("systemctl reset-failed; systemctl restart scrubd")

    def journal(self):
        """The daemon's log since the last clean-up."""
        return self.run(JOURNAL).stdout

    def wait_for_log(self, text, times=1):
        self.wait_for(f"[ $({JOURNAL} | grep -cF {shlex.quote(text)}) -ge {times} ]")

    def wait_for_boot(self, previous_boot=None):
        deadline = time.monotonic() + 2 * PATIENCE_SECONDS
        while time.monotonic() < deadline:
            with suppress(TimeoutError):
                if self.run(BOOT_ID, status=None, timeout=3).stdout not in ("", previous_boot):
                    self.run("systemctl is-system-running --wait", status=None)
                    return
                time.sleep(0.5)
        raise AssertionError(f"no boot:\n{(self.home / 'console.log').read_text()[-4000:]}")

    def reboot(self, power_cut=False):
        """Plugged disks stay, perhaps under new names. The unit is enabled, so it starts."""
        boot = self.run(BOOT_ID).stdout
        if power_cut:
            self.monitor("system_reset")
        else:
            self.run("(sleep 0.2; systemctl reboot) &")
        self.wait_for_boot(boot)
        self._learn_names([disk for disk in self.disks if disk.plugged])

    def clean_up(self):
        """Stop the daemon, forget its state, undo what is mounted under /mnt, remove all disks."""
        for disk in self.disks:
            disk.drive.release()
        try:
            self.run(CLEAN_UP + "echo $EPOCHREALTIME > /root/test-began")
        finally:
            disks, self.disks = self.disks, []
            self.unplug(*(disk for disk in disks if disk.plugged))
            self._drives.close()
            self._server = None
