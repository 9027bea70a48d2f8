"""Disks that come and go in the guest, each backed by a lab drive."""

import itertools
import secrets
from contextlib import suppress

from scrubd.units import MIB
from tests.support import wait_until

# QEMU cannot hot-plug SATA. So each bay is a controller with a disk fitted from the start: the
# lab drive is swapped in behind it, and the guest's driver is kept off the bay while it is empty.
SATA_BYTES = 64 * MIB
SATA_BAYS = {0x10: True, 0x11: True, 0x12: False}  # PCI slot: whether its disk spins.
NVME_SLOTS = range(0x08, 0x0C)
_REPORT_ERRORS = {"rerror": "report", "werror": "report"}
_node_numbers = itertools.count()


def _rotation_rate(spinning):
    return 7200 if spinning else 1  # The standards' code for "does not rotate".


def _bay_serial(slot):
    return f"SATABAY{slot:x}"


def bay_arguments():
    arguments = []
    for slot, spinning in SATA_BAYS.items():
        disk = f"ide-hd,bus=ahci{slot}.0,drive=bay{slot},serial={_bay_serial(slot)}"
        disk += ",model=LAB DISK"  # Discovery passes over disks that it knows to be emulated.
        disk += f",rotation_rate={_rotation_rate(spinning)},rerror=report,werror=report"
        arguments += [
            "-blockdev",
            f"null-co,node-name=empty{slot},size={SATA_BYTES},read-zeroes=on",
        ]
        arguments += ["-blockdev", f"raw,node-name=bay{slot},file=empty{slot}"]
        arguments += ["-device", f"ahci,id=ahci{slot},addr={slot:#x}", "-device", disk]
    return arguments


class Disk:
    """`drive` is the LabDrive; `device` is its present name in the guest, such as /dev/sdb."""

    link_prefix: str

    def __init__(self, guest, drive, spinning):
        self.guest, self.drive, self.spinning = guest, drive, spinning
        self.serial = f"LAB{secrets.token_hex(4).upper()}"
        self.device = None
        self._node = None

    @property
    def name(self):
        return self.device.removeprefix("/dev/")

    @property
    def by_id(self):
        return f"/dev/disk/by-id/{self.link_prefix}{self.serial}"

    def attach(self):
        """Connect the disk without waiting for the guest to notice."""
        self._node = f"{self.serial}-{next(_node_numbers)}"
        file = {"driver": "file", "filename": str(self.drive.file), "locking": "off"}
        self.guest.monitor("blockdev-add", **file, **{"node-name": self._node})
        self._connect()

    def detach(self):
        self._disconnect()
        wait_until(self._release_node)
        self.device = self._node = None

    @property
    def plugged(self):
        return self._node is not None

    def _release_node(self):
        with suppress(RuntimeError):  # QEMU lets go of it a moment after the device goes.
            self.guest.monitor("blockdev-del", **{"node-name": self._node})
            return True

    def _connect(self):
        raise NotImplementedError

    def _disconnect(self):
        self.guest.monitor("device_del", id=self._node)

    def _device_properties(self):
        sector = self.drive.sector_bytes
        sizes = {"logical_block_size": sector, "physical_block_size": sector}
        return {"id": self._node, "drive": self._node, "serial": self.serial, **sizes}


class ScsiDisk(Disk):
    link_prefix = "scsi-0QEMU_QEMU_HARDDISK_"
    adapter, vendor, product = "scsi", "QEMU", "QEMU HARDDISK"

    def _connect(self):
        self.guest.monitor(
            "device_add",
            driver="scsi-hd",
            bus=f"{self.adapter}.0",
            vendor=self.vendor,
            product=self.product,
            rotation_rate=_rotation_rate(self.spinning),
            **self._device_properties(),
            **_REPORT_ERRORS,
        )


class HbaDisk(ScsiDisk):
    """A SCSI disk that passes for a physical one: it is not on virtio, and does not say QEMU."""

    link_prefix = "scsi-0LAB_DISK_"
    adapter, vendor, product = "hba", "LAB", "DISK"


class NvmeDisk(Disk):
    link_prefix = "nvme-QEMU_NVMe_Ctrl_"
    slot = None

    def _connect(self):
        taken = {d.slot for d in self.guest.disks if isinstance(d, NvmeDisk) and d.device}
        self.slot = min(set(NVME_SLOTS) - taken)
        properties = self._device_properties()
        self.guest.monitor("device_add", driver="nvme", addr=hex(self.slot), **properties)


class SataDisk(Disk):
    link_prefix = "ata-LAB_DISK_"

    def __init__(self, guest, drive, spinning):
        super().__init__(guest, drive, spinning)
        assert (drive.size_bytes, drive.sector_bytes) == (SATA_BYTES, 512), "not a bay's size"
        taken = {disk.slot for disk in guest.disks if isinstance(disk, SataDisk)}
        free = [
            slot for slot, spins in SATA_BAYS.items() if spins == spinning and slot not in taken
        ]
        assert free, "no free SATA bay of that kind"
        self.slot, self.serial = free[0], _bay_serial(free[0])
        self._address = f"0000:00:{self.slot:02x}.0"

    def _back_with(self, node):
        bay = {"driver": "raw", "node-name": f"bay{self.slot}", "file": node}
        self.guest.monitor("blockdev-reopen", options=[bay])

    def _connect(self):
        self._back_with(self._node)
        self.guest.run(f"""
            touch /var/lib/guest-bays/{self._address}; modprobe ahci
            echo > /sys/bus/pci/devices/{self._address}/driver_override
            echo {self._address} > /sys/bus/pci/drivers_probe
        """)

    def _disconnect(self):
        self.guest.run(f"""
            rm /var/lib/guest-bays/{self._address}
            echo none > /sys/bus/pci/devices/{self._address}/driver_override
            echo {self._address} > /sys/bus/pci/drivers/ahci/unbind
        """)
        self._back_with(f"empty{self.slot}")


BUSES = {"scsi": ScsiDisk, "hba": HbaDisk, "sata": SataDisk, "nvme": NvmeDisk}
