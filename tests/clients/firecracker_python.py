"""Configures, boots, pauses and resumes a VM with firecracker-python's `Api` class."""

import sys

from firecracker.api import Api  # type: ignore[import-untyped]


def main(socket: str, kernel: str, disk: str) -> None:
    api = Api(socket)

    def state() -> str:
        return str(api.describe.get().json()["state"])

    assert state() == "Not started"
    assert api.version.get().json()["firecracker_version"]
    api.machine_config.put(vcpu_count=2, mem_size_mib=64)
    api.boot.put(kernel_image_path=kernel, boot_args="console=ttyS0")
    api.drive.put(drive_id="rootfs", path_on_host=disk, is_root_device=True, is_read_only=False)
    api.logger.put(level="Warning")
    api.actions.put(action_type="InstanceStart")
    assert state() == "Running"
    api.vm.patch(state="Paused")
    assert state() == "Paused"
    api.vm.patch(state="Resumed")
    assert state() == "Running"
    assert api.vm_config.get().json()["machine-config"]["vcpu_count"] == 2
    api.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
