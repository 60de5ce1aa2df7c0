//! The ACPI tables that describe the machine.
//!
//! It is a hardware-reduced platform: no SCI, no fixed timer, and one register each for sleep and
//! reset.

use acpi_tables::Aml;
use acpi_tables::aml::{
    Device, EISAName, IO, Interrupt, Memory32Fixed, Name, Package, ResourceTemplate, Scope,
};
use acpi_tables::fadt::{FADTBuilder, Flags};
use acpi_tables::gas::{AccessSize, AddressSpace, GAS};
use acpi_tables::madt::{
    EnabledStatus, IoApic, LocalInterruptController, MADT, ProcessorLocalApic,
};
use acpi_tables::rsdp::Rsdp;
use acpi_tables::sdt::Sdt;
use acpi_tables::xsdt::XSDT;

use super::layout;
use crate::devices::power::{RESET_VALUE, SLEEP_TYPE_OFF};

const OEM: [u8; 6] = *b"TIERVM";
const TABLE_ID: [u8; 8] = *b"TIERVM  ";
const REVISION: u32 = 1;

const HAS_I8042: u16 = 1 << 1;
const NO_VGA: u16 = 1 << 2;
const NO_CMOS_CLOCK: u16 = 1 << 5;

/// All tables, to be placed at the start of [`layout::ACPI`].
pub(super) fn tables(vcpus: u32, virtio_devices: usize) -> Vec<u8> {
    let mut bytes = vec![0; Rsdp::len()];
    let mut append = |table: &dyn Aml| {
        bytes.resize(bytes.len().next_multiple_of(16), 0);
        let address = layout::ACPI.start + bytes.len() as u64;
        table.to_aml_bytes(&mut bytes);
        address
    };
    let dsdt = append(&dsdt(vcpus, virtio_devices));
    let mut xsdt = XSDT::new(OEM, TABLE_ID, REVISION);
    xsdt.add_entry(append(&fadt(dsdt).finalize()));
    xsdt.add_entry(append(&madt(vcpus)));
    let rsdp = encode(&Rsdp::new(OEM, append(&xsdt)));
    bytes[..rsdp.len()].copy_from_slice(&rsdp);
    bytes
}

fn fadt(dsdt: u64) -> FADTBuilder {
    let register = |port: u16| {
        GAS::new(
            AddressSpace::SystemIo,
            8,
            0,
            AccessSize::ByteAccess,
            port.into(),
        )
    };
    let mut fadt = FADTBuilder::new(OEM, TABLE_ID, REVISION)
        .dsdt_64(dsdt)
        .flag(Flags::HwReducedAcpi)
        .flag(Flags::ResetRegSup)
        // These two say that there are no fixed buttons.
        .flag(Flags::PwrButton)
        .flag(Flags::SlpButton);
    fadt.iapc_boot_arch = (HAS_I8042 | NO_VGA | NO_CMOS_CLOCK).into();
    fadt.reset_reg = register(layout::RESET_CONTROL);
    fadt.reset_value = RESET_VALUE;
    fadt.sleep_control_reg = register(layout::SLEEP_CONTROL);
    fadt.sleep_status_reg = register(layout::SLEEP_STATUS);
    fadt
}

fn madt(vcpus: u32) -> MADT {
    let local_apic = LocalInterruptController::Address(layout::LOCAL_APIC);
    let mut madt = MADT::new(OEM, TABLE_ID, REVISION, local_apic);
    for id in (0..=u8::MAX).take(vcpus as usize) {
        madt.add_structure(ProcessorLocalApic::new(id, id, EnabledStatus::Enabled));
    }
    madt.add_structure(IoApic::new(0, layout::IO_APIC, 0));
    madt
}

fn dsdt(vcpus: u32, virtio_devices: usize) -> Sdt {
    let ports = |first, count| IO::new(first, first, 1, count);
    let edge = |irq| Interrupt::new(true, true, false, false, irq);
    let mut bus = Vec::new();
    for id in 0..vcpus {
        bus.extend(device(&format!("C{id:03}"), &"ACPI0007", id, &[]));
    }
    let serial: [&dyn Aml; 2] = [&ports(layout::SERIAL, 8), &edge(layout::SERIAL_IRQ)];
    bus.extend(device("COM1", &EISAName::new("PNP0501"), 0, &serial));
    let keyboard: [&dyn Aml; 3] = [
        &ports(layout::I8042_DATA, 1),
        &ports(layout::I8042_COMMAND, 1),
        &edge(layout::KEYBOARD_IRQ),
    ];
    bus.extend(device("KBD_", &EISAName::new("PNP0303"), 0, &keyboard));
    bus.extend(device(
        "PEVT",
        &"QEMU0001",
        0,
        &[&ports(layout::PVPANIC, 1)],
    ));
    for (id, (address, irq)) in (0..).zip(layout::virtio_resources().take(virtio_devices)) {
        let registers = Memory32Fixed::new(true, address, layout::VIRTIO_BYTES);
        let name = format!("V{id:03}");
        bus.extend(device(&name, &"LNRO0005", id, &[&registers, &edge(irq)]));
    }

    let mut dsdt = Sdt::new(*b"DSDT", 36, 6, OEM, TABLE_ID, REVISION);
    dsdt.append_slice(&Scope::raw("\\_SB_".into(), bus));
    let off = Package::new(vec![&SLEEP_TYPE_OFF, &0u8]);
    dsdt.append_slice(&encode(&Name::new("_S5_".into(), &off)));
    dsdt
}

fn device(name: &str, hardware_id: &dyn Aml, unique_id: u32, resources: &[&dyn Aml]) -> Vec<u8> {
    let hid = Name::new("_HID".into(), hardware_id);
    let uid = Name::new("_UID".into(), &unique_id);
    let crs = Name::new("_CRS".into(), &ResourceTemplate::new(resources.to_vec()));
    let mut children: Vec<&dyn Aml> = vec![&hid, &uid];
    if !resources.is_empty() {
        children.push(&crs);
    }
    encode(&Device::new(name.into(), children))
}

fn encode(object: &dyn Aml) -> Vec<u8> {
    let mut bytes = Vec::new();
    object.to_aml_bytes(&mut bytes);
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{MAX_DEVICES, MAX_VCPUS};

    #[test]
    fn largest_machine_fits_its_tables_and_the_io_apic() {
        let with_entropy = MAX_DEVICES + 1;
        let tables = tables(MAX_VCPUS, with_entropy);
        assert!(tables.starts_with(b"RSD PTR "));
        assert!(tables.len() <= layout::ACPI.count());
        let mut resources = layout::virtio_resources().take(with_entropy);
        assert!(resources.all(|(_, irq)| irq < 24));
    }
}
