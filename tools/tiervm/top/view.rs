//! The text of one view.

use std::time::Instant;

use api::daemon::wire::{PoolInfo, VmInfo};
use api::wire::{TieringInfo, mib_of};

use crate::table::Table;
use crate::text::{EMULATED, count, mib, micros, percent};
use crate::vm::show::{self, NONE};

const BAR_CELLS: u64 = 20;

/// What the daemon said at one time.
pub struct Sample {
    pub at: Instant,
    pub tiers: Vec<PoolInfo>,
    pub vms: Vec<VmInfo>,
}

/// The tiers and VMs of `now`, with rates since `before`.
pub fn render(now: &Sample, before: Option<&Sample>) -> String {
    let mut text = tiers(now).to_string();
    if now.tiers.iter().any(|tier| tier.emulated) {
        text += &format!("emulated is {EMULATED}\n");
    }
    if now.vms.is_empty() {
        return text + "\nno VMs; `tiervm vm create` makes one\n";
    }
    format!("{text}\n{}", vms(now, before))
}

fn tiers(now: &Sample) -> Table {
    let mut table = Table::new(&["TIER", ">USED", ">LEASED", ">CAPACITY", "█ USED  ▒ LEASED"]);
    for tier in &now.tiers {
        let used = now.vms.iter().filter_map(|vm| used_mib(vm, tier)).sum();
        let cells = |mib: u64| (mib * BAR_CELLS).div_ceil(tier.capacity_mib.max(1));
        let cell = |n| match n {
            _ if n < cells(used) => '█',
            _ if n < cells(tier.leased_mib) => '▒',
            _ => '·',
        };
        table.push([
            tier.name.clone(),
            mib(used),
            mib(tier.leased_mib),
            mib(tier.capacity_mib),
            (0..BAR_CELLS).map(cell).collect(),
        ]);
    }
    table
}

fn vms(now: &Sample, before: Option<&Sample>) -> Table {
    let tier_headings: Vec<String> = now
        .tiers
        .iter()
        .map(|t| format!(">{}", t.kind.to_uppercase()))
        .collect();
    let mut headings = vec!["ID", "STATE", "POLICY", ">QUOTA"];
    headings.extend(tier_headings.iter().map(String::as_str));
    headings.extend([">UP/S", ">DOWN/S", ">HITS", ">EST", ">COST", ">P99"]);

    let mut table = Table::new(&headings);
    let or_none = |figure: Option<String>| figure.unwrap_or(NONE.into());
    for vm in &now.vms {
        let rate = |read: fn(&TieringInfo) -> u64| {
            let before = before?;
            let earlier = before
                .vms
                .iter()
                .find(|old| old.id == vm.id && old.pid == vm.pid)?;
            let moves = read(vm.tiering.as_ref()?).checked_sub(read(earlier.tiering.as_ref()?))?;
            Some(count(
                (moves as f64 / (now.at - before.at).as_secs_f64()).round(),
            ))
        };
        let workload = vm.tiering.as_ref().and_then(|info| info.workload.as_ref());
        let mut row = vec![
            vm.id.to_string(),
            show::state(vm),
            show::policy(vm).to_owned(),
            narrow(&show::quota(vm)),
        ];
        row.extend(
            now.tiers
                .iter()
                .map(|tier| or_none(used_mib(vm, tier).map(|used| narrow(&mib(used))))),
        );
        row.push(or_none(rate(|info| info.promotions)));
        row.push(or_none(rate(|info| info.demotions)));
        row.push(or_none(
            workload.map(|workload| percent(workload.fast_share)),
        ));
        let info = vm.tiering.as_ref();
        let estimates = [
            info.and_then(|info| Some(format!("{:.0}%", 100.0 * info.estimated_fast_share?))),
            info.and_then(|info| info.tracking_overhead).map(percent),
            info.and_then(|info| Some(micros(info.stall_p99_us?).replace(' ', ""))),
        ];
        row.extend(estimates.map(or_none));
        table.push(row);
    }
    table
}

/// `224 MiB` as `224M`, to keep a row short.
fn narrow(size: &str) -> String {
    size.replace(" MiB", "M").replace(" GiB", "G")
}

fn used_mib(vm: &VmInfo, pool: &PoolInfo) -> Option<u64> {
    let mut tiers = vm.tiering.as_ref()?.tiers.iter();
    let tier = tiers.find(|tier| tier.name == pool.name)?;
    Some(mib_of(tier.frames))
}
