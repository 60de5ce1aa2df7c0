//! Reads the headers of a kernel, and tells its format by them.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use linux_loader::bootparam::{XLF_KERNEL_64, setup_header};
use linux_loader::elf::{Elf64_Ehdr, Elf64_Phdr, PT_LOAD, PT_NOTE};
use tiering::FRAME_BYTES;
use vm_memory::ByteValued;

use super::layout;
use crate::ram_layout::HOLE_START;

const SETUP_HEADER_OFFSET: u64 = 0x1f1;
const SETUP_MAGIC: u32 = u32::from_le_bytes(*b"HdrS");
/// Version 2.12 of the boot protocol brought the flag for the 64-bit entry point.
const SETUP_VERSION: u16 = 0x020c;
const ENTRY_64_OFFSET: u64 = 0x200;
const SECTOR: u64 = 512;

const ELF_MAGIC: &[u8] = b"\x7fELF";
const ELF_64_LITTLE_ENDIAN: [u8; 2] = [2, 1];
/// The owner of the notes that Linux leaves in its ELF file.
const LINUX_NOTE: &[u8] = b"Linux\0";
const NOTE_BYTES: u64 = 4096;
const ELF_X86_64: u16 = 62;
const ELF_POSITION_INDEPENDENT: u16 = 3;

/// The first bytes of gzip, xz, zstd and bzip2 files.
const COMPRESSED: [&[u8]; 4] = [b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh"];

/// What is wrong with a kernel file.
#[derive(Debug, thiserror::Error)]
pub enum KernelFault {
    /// It cannot be read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// It is no kernel.
    #[error("it is neither a bzImage nor an ELF file")]
    Unknown,
    /// It is an archive of something.
    #[error("it is compressed\n  unpack it, or give a bzImage")]
    Compressed,
    /// It ends early.
    #[error("it is truncated: its headers describe {needed} bytes, and it has {found}")]
    Truncated {
        /// The least size that its headers imply.
        needed: u64,
        /// Its size.
        found: u64,
    },
    /// It is for another kind of machine, or its headers make no sense.
    #[error("{0}")]
    Unusable(&'static str),
    /// It wants memory that it cannot have.
    #[error(
        "it wants addresses {:#x} to {:#x}, which hold boot data or are not RAM\n  \
         link it between 1 MiB and 3 GiB", .0.start, .0.end
    )]
    Misplaced(Range<u64>),
}

/// A part of the file, and where it goes in RAM.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Segment {
    pub offset: u64,
    pub bytes: u64,
    pub address: u64,
}

/// How to load a kernel.
#[derive(Debug)]
pub(super) struct Kernel {
    pub segments: Vec<Segment>,
    pub entry: u64,
    /// The end of the RAM that it uses before it reads the memory map.
    pub end: u64,
    /// The setup header of a bzImage.
    pub setup: Option<setup_header>,
    pub is_linux: bool,
}

impl Kernel {
    /// Reads and checks the headers in `file`.
    pub fn inspect(file: &mut (impl Read + Seek)) -> Result<Self, KernelFault> {
        let size = file.seek(SeekFrom::End(0))?;
        let mut file = Headers { file, size };
        let magic: [u8; 8] = file.padded(0)?;
        let setup: setup_header = file.padded(SETUP_HEADER_OFFSET)?;
        if magic.starts_with(ELF_MAGIC) {
            Self::from_elf(&mut file)
        } else if { setup.header } == SETUP_MAGIC {
            Self::from_bzimage(&file, setup)
        } else if COMPRESSED.iter().any(|start| magic.starts_with(start)) {
            Err(KernelFault::Compressed)
        } else if size == 0 {
            Err(KernelFault::Unusable("it is empty"))
        } else {
            Err(KernelFault::Unknown)
        }
    }

    fn from_bzimage<F>(file: &Headers<F>, setup: setup_header) -> Result<Self, KernelFault> {
        let setup_sectors = if setup.setup_sects == 0 {
            4
        } else {
            setup.setup_sects
        };
        let offset = (u64::from(setup_sectors) + 1) * SECTOR;
        // `syssize` counts 16-byte units, rounded up.
        let least = (u64::from(setup.syssize) * 16).saturating_sub(15);
        file.must_hold(offset, least.max(ENTRY_64_OFFSET + 1))?;
        if setup.version < SETUP_VERSION || setup.xloadflags & XLF_KERNEL_64 == 0 {
            return Err(KernelFault::Unusable("it has no 64-bit entry point"));
        }
        let runs_at = { setup.pref_address }.max(layout::FIRMWARE.end);
        let address = match setup.relocatable_kernel {
            0 => layout::FIRMWARE.end,
            _ => runs_at,
        };
        let bytes = file.size - offset;
        let end = claim(address, bytes)?.max(claim(runs_at, setup.init_size.into())?);
        Ok(Self {
            segments: vec![Segment {
                offset,
                bytes,
                address,
            }],
            entry: address + ENTRY_64_OFFSET,
            end,
            setup: Some(setup),
            is_linux: true,
        })
    }

    fn from_elf<F: Read + Seek>(file: &mut Headers<F>) -> Result<Self, KernelFault> {
        let elf: Elf64_Ehdr = file.exact(0)?;
        if elf.e_ident[4..6] != ELF_64_LITTLE_ENDIAN || elf.e_machine != ELF_X86_64 {
            return Err(KernelFault::Unusable(
                "it is an ELF file, but not for x86-64",
            ));
        }
        let (mut loads, mut is_linux) = (Vec::new(), false);
        for index in 0..u64::from(elf.e_phnum) {
            let offset = elf
                .e_phoff
                .saturating_add(index * u64::from(elf.e_phentsize));
            let header: Elf64_Phdr = file.exact(offset)?;
            if header.p_type == PT_LOAD && header.p_memsz > 0 {
                loads.push(header);
            } else if header.p_type == PT_NOTE {
                is_linux |= file.contains(header.p_offset, header.p_filesz, LINUX_NOTE)?;
            }
        }
        // A position-independent file is linked at 0, where the boot data lies.
        let floats = elf.e_type == ELF_POSITION_INDEPENDENT && loads.iter().any(|l| l.p_paddr == 0);
        let shift = if floats { FRAME_BYTES } else { 0 };
        let (mut segments, mut end) = (Vec::new(), 0);
        for load in &loads {
            let (offset, bytes) = (load.p_offset, load.p_filesz);
            let address = load.p_paddr.saturating_add(shift);
            end = end.max(claim(address, load.p_memsz.max(bytes))?);
            // RAM starts as zeros, so the rest of a segment needs no touch, and takes no frame.
            if bytes > 0 {
                file.must_hold(offset, bytes)?;
                segments.push(Segment {
                    offset,
                    bytes,
                    address,
                });
            }
        }
        let entry = physical_entry(elf.e_entry, &loads).ok_or(KernelFault::Unusable(
            "its entry point is in no loadable segment",
        ))?;
        Ok(Self {
            segments,
            entry: entry + shift,
            end,
            setup: None,
            is_linux,
        })
    }
}

/// Linux gives its entry point as a physical address, and most linkers give a virtual one.
fn physical_entry(entry: u64, loads: &[Elf64_Phdr]) -> Option<u64> {
    let within = |base: u64, load: &Elf64_Phdr| {
        let offset = entry.checked_sub(base).filter(|&o| o < load.p_memsz)?;
        Some(load.p_paddr + offset)
    };
    let by_virtual = loads.iter().find_map(|load| within(load.p_vaddr, load));
    by_virtual.or_else(|| loads.iter().find_map(|load| within(load.p_paddr, load)))
}

/// Checks that a kernel may have `bytes` at `address`, and returns their end.
fn claim(address: u64, bytes: u64) -> Result<u64, KernelFault> {
    let end = address.saturating_add(bytes);
    let overlaps = |taken: &Range<u64>| address < taken.end && taken.start < end;
    if end > HOLE_START || layout::BOOT_DATA.iter().any(overlaps) {
        return Err(KernelFault::Misplaced(address..end));
    }
    Ok(end)
}

struct Headers<'a, F> {
    file: &'a mut F,
    size: u64,
}

impl<F> Headers<'_, F> {
    fn must_hold(&self, offset: u64, bytes: u64) -> Result<(), KernelFault> {
        let (needed, found) = (offset.saturating_add(bytes), self.size);
        if needed > found {
            return Err(KernelFault::Truncated { needed, found });
        }
        Ok(())
    }
}

impl<F: Read + Seek> Headers<'_, F> {
    fn exact<T: ByteValued + Default>(&mut self, offset: u64) -> Result<T, KernelFault> {
        self.must_hold(offset, size_of::<T>() as u64)?;
        Ok(self.padded(offset)?)
    }

    fn contains(&mut self, offset: u64, bytes: u64, text: &[u8]) -> io::Result<bool> {
        let mut part = Vec::new();
        self.file.seek(SeekFrom::Start(offset.min(self.size)))?;
        self.file
            .take(bytes.min(NOTE_BYTES))
            .read_to_end(&mut part)?;
        Ok(part.windows(text.len()).any(|window| window == text))
    }

    /// Reads a value as if zeros followed the file.
    fn padded<T: ByteValued + Default>(&mut self, offset: u64) -> io::Result<T> {
        let mut value = T::default();
        self.file.seek(SeekFrom::Start(offset))?;
        let mut part = self.file.take(size_of::<T>() as u64);
        io::copy(&mut part, &mut value.as_mut_slice())?;
        Ok(value)
    }
}
