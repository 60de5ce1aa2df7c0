//! What CPUID tells a guest: the host's features, on one socket with one thread a core.

use kvm_bindings::{KVM_CPUID_FLAG_SIGNIFCANT_INDEX, kvm_cpuid_entry2};

const FEATURES: u32 = 0x1;
const INTEL_CACHES: u32 = 0x4;
const TOPOLOGY: u32 = 0xb;
const TOPOLOGY_V2: u32 = 0x1f;
const EXTENDED_FEATURES: u32 = 0x8000_0001;
const ADDRESS_SIZES: u32 = 0x8000_0008;
const AMD_CACHES: u32 = 0x8000_001d;
const AMD_TOPOLOGY: u32 = 0x8000_001e;

const ECX_VMX: u32 = 1 << 5;
const ECX_TSC_DEADLINE: u32 = 1 << 24;
const ECX_HYPERVISOR: u32 = 1 << 31;
const EDX_HTT: u32 = 1 << 28;
const ECX_SVM: u32 = 1 << 2;

/// The features that this host can give a guest.
pub(crate) struct HostCpu {
    /// The leaves that KVM supports.
    pub leaves: Vec<kvm_cpuid_entry2>,
    /// Whether KVM has the TSC deadline timer, which older kernels leave out of the leaves.
    pub tsc_deadline: bool,
}

impl HostCpu {
    /// How many bits a guest physical address may have.
    pub fn address_bits(&self) -> u32 {
        let sizes = self.leaves.iter().find(|l| l.function == ADDRESS_SIZES);
        sizes.map_or(36, |leaf| leaf.eax & 0xff)
    }

    /// The leaves of vCPU `index` out of `count`.
    pub fn leaves_for(&self, index: u32, count: u32) -> Vec<kvm_cpuid_entry2> {
        let mut leaves = Vec::with_capacity(self.leaves.len() + 4);
        for &leaf in &self.leaves {
            match leaf.function {
                TOPOLOGY | TOPOLOGY_V2 if leaf.index == 0 => {
                    leaves.extend(topology(leaf.function, index, count));
                }
                TOPOLOGY | TOPOLOGY_V2 => {}
                _ => leaves.push(self.adapt(leaf, index, count)),
            }
        }
        leaves
    }

    fn adapt(&self, mut leaf: kvm_cpuid_entry2, index: u32, count: u32) -> kvm_cpuid_entry2 {
        match leaf.function {
            FEATURES => {
                leaf.ebx = index << 24 | count.next_power_of_two() << 16 | leaf.ebx & 0xffff;
                leaf.ecx = leaf.ecx & !ECX_VMX | ECX_HYPERVISOR;
                leaf.ecx |= if self.tsc_deadline {
                    ECX_TSC_DEADLINE
                } else {
                    0
                };
                leaf.edx = leaf.edx & !EDX_HTT | if count > 1 { EDX_HTT } else { 0 };
            }
            INTEL_CACHES | AMD_CACHES if leaf.eax & 0x1f != 0 => {
                let level = leaf.eax >> 5 & 0x7;
                let sharers = if level < 3 {
                    1
                } else {
                    count.next_power_of_two()
                };
                leaf.eax = (sharers - 1) << 14 | leaf.eax & 0x3fff;
                if leaf.function == INTEL_CACHES {
                    leaf.eax |= (count - 1) << 26;
                }
            }
            EXTENDED_FEATURES => leaf.ecx &= !ECX_SVM,
            ADDRESS_SIZES => leaf.ecx = core_bits(count) << 12 | (count - 1),
            AMD_TOPOLOGY => (leaf.eax, leaf.ebx, leaf.ecx) = (index, index, 0),
            _ => {}
        }
        leaf
    }
}

/// The thread level, the core level and the empty level that ends the list.
fn topology(function: u32, apic_id: u32, count: u32) -> [kvm_cpuid_entry2; 3] {
    let level = |index: u32, kind: u32, shift, processors| kvm_cpuid_entry2 {
        function,
        index,
        flags: KVM_CPUID_FLAG_SIGNIFCANT_INDEX,
        eax: shift,
        ebx: processors,
        ecx: kind << 8 | index,
        edx: apic_id,
        ..Default::default()
    };
    [
        level(0, 1, 0, 1),
        level(1, 2, core_bits(count), count),
        level(2, 0, 0, 0),
    ]
}

/// How many bits of an APIC id number the cores.
fn core_bits(count: u32) -> u32 {
    count.next_power_of_two().ilog2()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vcpus_are_cores_of_one_socket_without_nested_virtualization() {
        let leaf = |function| kvm_cpuid_entry2 {
            function,
            ecx: u32::MAX,
            ..Default::default()
        };
        let host = HostCpu {
            leaves: vec![leaf(FEATURES), leaf(TOPOLOGY)],
            tsc_deadline: true,
        };
        let [features, threads, cores, end] = host.leaves_for(4, 5)[..] else {
            panic!("expected one leaf of features and three of topology");
        };
        assert_eq!((features.ebx >> 24, features.ecx & ECX_VMX), (4, 0));
        assert_eq!((threads.ebx, cores.ebx, end.ebx), (1, 5, 0));
        assert_eq!((cores.eax, cores.edx), (3, 4));
    }
}
