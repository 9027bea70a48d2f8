"""Builds a synthetic /sys, /proc, /dev and /run, laid out as Linux lays them out.

    tree = FixtureTree(tmp_path)
    tree.add_disk("sda", backing=lab.device)
    tree.add_disk("sdb", transport="sas")
    tree.add_md("md0", "raid1", [tree.add_partition("sda", 1), "sdb"])
    discover(tree.roots)

Each `add_` method returns the kernel name. A node in dev/ is an empty file, or a link to `backing`.
"""

import hashlib
import itertools
import os
import shutil
import stat
from pathlib import Path

from scrubd.paths import Roots

_PCI = "pci0000:00/0000:00:1f.2"
_SCSI = "target{n}:0:0/{n}:0:0:{lun}"
_PARENTS = {
    "sata": f"{_PCI}/ata{{n}}/host{{n}}/{_SCSI}",
    "sas": f"{_PCI}/host0/port-0:{{n}}/end_device-0:{{n}}/{_SCSI}",
    "scsi": f"{_PCI}/host{{n}}/{_SCSI}",
    "iscsi": f"platform/host{{n}}/session{{n}}/{_SCSI}",
    "usb": f"{_PCI}/usb2/2-{{n}}/2-{{n}}:1.0/host{{n}}/{_SCSI}",
    "nvme": f"{_PCI}/nvme/nvme{{n}}",
    "virtio": f"{_PCI}/virtio{{n}}",
}
DERIVED = object()


def _write(directory, attributes):
    for name, value in attributes.items():
        path = directory / name
        if value is None:
            path.unlink(missing_ok=True)
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(value if isinstance(value, bytes) else os.fsencode(f"{value}\n"))


def _link(link, target):
    link.parent.mkdir(parents=True, exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(os.path.relpath(target, link.parent))


def ata_information_page(model, serial):
    def swapped(text, length):
        padded = text.encode().ljust(length)
        return bytes(padded[index ^ 1] for index in range(length))

    return (bytes(80) + swapped(serial, 20) + bytes(14) + swapped(model, 40)).ljust(572, b"\0")


class FixtureTree:
    def __init__(self, root):
        self.root = Path(root).resolve()
        self.roots = Roots.under(self.root)
        self._numbers = itertools.count(1)
        for directory in ("sys/block", "sys/class/block", "dev", "run"):
            (self.root / directory).mkdir(parents=True, exist_ok=True)
        self.reboot()

    def reboot(self):
        _write(self.roots.proc, {"sys/kernel/random/boot_id": f"boot-{next(self._numbers)}"})

    def directory(self, name):
        return (self.roots.sys / "class/block" / name).resolve()

    def device(self, name):
        return self.roots.dev / name

    def set(self, name, attributes):
        """Write attributes, such as {"md/sync_action": "check"}; None removes one."""
        _write(self.directory(name), attributes)

    def write(self, files):
        """Write files by their paths from the root, such as {"run/udev/control": ""}."""
        _write(self.root, files)

    def add_disk(
        self,
        name,
        *,
        size_bytes=None,
        transport="sata",
        vendor=None,
        model="EXAMPLE HD4000",
        serial=DERIVED,
        wwn=DERIVED,
        rotational=True,
        backing=None,
        usb_vendor="174c",
        usb_serial="BRIDGE0042",
        lun=0,
    ):
        """`backing` is an image or a block device, and gives the size and the I/O counters."""
        serial = f"SN-{name.upper()}" if serial is DERIVED else serial
        if wwn is DERIVED:
            wwn = serial and f"naa.5000c500{hashlib.sha256(serial.encode()).hexdigest()[:8]}"
        place = _PARENTS[transport].format(n=next(self._numbers), lun=lun)
        parent = self.roots.sys / "devices" / place
        directory = parent / name if transport == "nvme" else parent / "block" / name
        self._add(name, directory, size_bytes, backing)
        _link(directory / "device", parent)
        _write(directory, {"queue/rotational": int(rotational)})
        _write(parent, {"power/control": "on", "power/runtime_status": "active"})
        if transport == "virtio":
            _write(directory, {"serial": serial})
        elif transport == "nvme":
            _write(parent, {"model": model, "serial": serial, "transport": "pcie"})
            _write(directory, {"wwid": wwn and wwn.replace("naa", "eui"), "nsid": 1})
        else:
            (parent / "scsi_disk").mkdir()
            page = serial and b"\0\x80\0" + bytes([len(serial)]) + serial.encode()
            vendor = vendor or ("ATA" if transport == "sata" else "ACME")
            _write(parent, {"vendor": vendor.ljust(8), "model": model[:16].ljust(16), "wwid": wwn})
            _write(parent, {"vpd_pg80": page, "timeout": 30, "state": "running"})
            if transport == "sata":
                _write(parent, {"vpd_pg89": ata_information_page(model, serial or "")})
            if transport == "usb":
                _write(parent.parents[3], {"idVendor": usb_vendor, "serial": usb_serial})
        return name

    def add_partition(self, disk, number, *, start_bytes=1 << 20, size_bytes=1 << 30):
        name = f"{disk}{'p' if disk[-1].isdigit() else ''}{number}"
        self._add(name, self.directory(disk) / name, size_bytes, whole=False)
        self.set(name, {"partition": number, "start": start_bytes // 512})
        return name

    def add_virtual(self, name, slaves=(), *, size_bytes=None, backing=None):
        self._add(name, self.roots.sys / "devices/virtual/block" / name, size_bytes, backing)
        for slave in slaves:
            _link(self.directory(name) / "slaves" / slave, self.directory(slave))
            _link(self.directory(slave) / "holders" / name, self.directory(name))
        return name

    def add_dm(self, name, slaves, *, uuid="", alias=None, size_bytes=None):
        self.add_virtual(name, slaves, size_bytes=size_bytes)
        self.set(name, {"dm/uuid": uuid, "dm/name": alias or name})
        _link(self.roots.dev / "mapper" / (alias or name), self.device(name))
        return name

    def add_loop(self, name, file, *, offset_bytes=0):
        self.add_virtual(name, backing=file)
        self.set(name, {"loop/backing_file": file, "loop/offset": offset_bytes})
        return name

    def add_md(self, name, level, members, *, spares=(), layout=None, action="idle"):
        """None among `members` is an empty slot."""
        self.add_virtual(name, [*filter(None, members), *spares])
        md = {"level": level, "raid_disks": len(members), "array_state": "clean"}
        md |= {"layout": layout or (0x102 if level == "raid10" else 0), "chunk_size": 1 << 19}
        md["uuid"] = hashlib.sha256(name.encode()).hexdigest()[:32]
        if level not in ("raid0", "linear"):
            md |= {"degraded": members.count(None), "sync_action": action}
        for slot, member in [*enumerate(members), *(("none", spare) for spare in spares)]:
            if member:
                md[f"dev-{member}/slot"] = slot
                md[f"dev-{member}/state"] = "spare" if slot == "none" else "in_sync"
                _link(self.directory(name) / f"md/dev-{member}/block", self.directory(member))
        _write(self.directory(name) / "md", md)
        return name

    def add_link(self, name, link):
        """A link such as "disk/by-id/ata-X", as udevd would make it."""
        _link(self.roots.dev / link, self.device(name))
        return self.roots.dev / link

    def remove(self, name):
        directory = self.directory(name)
        for part in directory.glob("*/partition"):
            self.remove(part.parent.name)
        number = (directory / "dev").read_text().strip()
        for link in (f"block/{name}", f"class/block/{name}", f"dev/block/{number}"):
            (self.roots.sys / link).unlink(missing_ok=True)
        self.device(name).unlink()
        shutil.rmtree(directory)

    def _add(self, name, directory, size_bytes, backing=None, whole=True):
        number = next(self._numbers)
        counters = None
        if backing and stat.S_ISBLK((status := os.stat(backing)).st_mode):
            real = Path(f"/sys/dev/block/{os.major(status.st_rdev)}:{os.minor(status.st_rdev)}")
            size_bytes, counters = int((real / "size").read_text()) * 512, real / "stat"
        elif backing:
            size_bytes = status.st_size
        size_bytes = 4_000_787_030_016 if size_bytes is None else size_bytes
        _write(directory, {"size": size_bytes // 512, "dev": f"240:{number}", "ro": 0})
        if counters:
            (directory / "stat").symlink_to(counters)
            _link(self.roots.sys / "dev/block" / counters.parent.name, directory)
        else:
            _write(directory, {"stat": " ".join(["0"] * 17)})
        (directory / "holders").mkdir()
        if whole:
            (directory / "slaves").mkdir()
            _write(directory, {"diskseq": number, "hidden": 0, "removable": 0})
            queue = {"logical_block_size": 512, "physical_block_size": 512, "iostats": 1}
            _write(directory / "queue", queue | {"rotational": 0, "zoned": "none"})
            _link(self.roots.sys / "block" / name, directory)
        _link(self.roots.sys / "class/block" / name, directory)
        _link(self.roots.sys / f"dev/block/240:{number}", directory)
        if backing:
            self.device(name).symlink_to(backing)
        else:
            self.device(name).touch()
