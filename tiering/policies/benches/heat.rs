//! What each of `heat`'s mechanisms earns, and how it does on a huge guest. All of it is modelled.
//!
//! `tools/bench ablation` runs this, and reads the JSON that it prints.

#[expect(dead_code, reason = "the tests use the rest")]
#[path = "../tests/heat/model.rs"]
mod model;

use std::ops::Range;

use model::{BUSY, Model, growing, hot_set, scattered, zipf};
use serde_json::{Value, json};
use tiering::grading::Tuning;

/// A move stalls a busy guest about as long as this many accesses that go to slow memory.
const MOVE_COST: f64 = 1400.0;
const SEEDS: u64 = 4;

/// A guest's rates at a time, for a seed.
type Rates = fn(f64, u64) -> Vec<f64>;

struct Guest {
    name: &'static str,
    rates: Rates,
    vcpus: usize,
    /// The seconds that are scored.
    scored: Range<f64>,
    /// How many of its frames hold code and stacks.
    cached: usize,
}

const fn guest(name: &'static str, rates: Rates) -> Guest {
    Guest {
        name,
        rates,
        vcpus: 1,
        scored: 0.0..30.0,
        cached: 0,
    }
}

/// Another seed for each ten seconds.
fn turn(time: f64, seed: u64) -> u64 {
    seed + [10.0, 20.0, 30.0]
        .map(|end| 100 * u64::from(time >= end))
        .iter()
        .sum::<u64>()
}

/// Ten pairs of frames trade rates each second.
fn drifting(mut rates: Vec<f64>, time: f64) -> Vec<f64> {
    let (mut random, frames) = (fastrand::Rng::with_seed(0), rates.len());
    for _ in (1..).take_while(|&trade| f64::from(trade) < 10.0 * time) {
        rates.swap(random.usize(..frames), random.usize(..frames));
    }
    rates
}

/// Uniform, and Zipf from 20 s on.
fn turning(time: f64, seed: u64) -> Vec<f64> {
    zipf(512, seed, BUSY, if time < 20.0 { 0.0 } else { 0.99 })
}

const GUESTS: [Guest; 16] = [
    guest("zipf", |_, seed| zipf(512, seed, BUSY, 0.99)),
    guest("light zipf", |_, seed| zipf(512, seed, BUSY / 50.0, 0.99)),
    guest("mild zipf", |_, seed| zipf(512, seed, BUSY, 0.5)),
    guest("zipf, shifting", |time, seed| {
        zipf(512, turn(time, seed), BUSY, 0.99)
    }),
    guest("hot set, shifting", |time, seed| {
        hot_set(100, turn(time, seed), 1e-9)
    }),
    guest("hot set, shifting every 2 s", |time, seed| {
        hot_set(100, seed ^ (time / 2.0).floor().to_bits(), 1e-9)
    }),
    guest("hot set above the quota", |_, seed| {
        let weight = |rank| if rank < 200 { 1.0 } else { 0.1 };
        scattered(512, seed, BUSY / 20.0, weight)
    }),
    guest("zipf, drifting", |time, seed| {
        drifting(zipf(512, seed, BUSY, 0.99), time)
    }),
    guest("few frames, shifting", |time, seed| {
        hot_set(8, turn(time, seed), 1e-3)
    }),
    guest("uniform", |_, seed| {
        scattered(512, seed, BUSY / 20.0, |_| 1.0)
    }),
    guest("uniform, then zipf", turning),
    Guest {
        scored: 20.0..23.0,
        ..guest("uniform, then zipf: the next 3 s", turning)
    },
    Guest {
        scored: 20.0..23.0,
        ..guest("zipf, shifted: the next 3 s", |time, seed| {
            zipf(512, seed + 100 * u64::from(time >= 20.0), BUSY, 0.99)
        })
    },
    Guest {
        scored: 0.0..10.0,
        ..guest("growing", |time, _| growing(time))
    },
    Guest {
        vcpus: 16,
        scored: 0.0..10.0,
        ..guest("zipf, 32 GiB, 16 vCPUs", |_, seed| {
            zipf(1 << 14, seed, 16.0 * BUSY, 0.99)
        })
    },
    Guest {
        cached: 40,
        ..guest("zipf, 512 MiB, code and stacks", |_, seed| {
            zipf(256, seed, BUSY / 20.0, 0.7)
        })
    },
];

/// Each mechanism, and how to switch it off.
type Mechanism = (&'static str, fn(&mut Tuning));

const MECHANISMS: [Mechanism; 9] = [
    ("nothing", |_| ()),
    ("memory", |tuning| tuning.memory = 1.0),
    ("suspicion", |tuning| tuning.suspicion = f32::MAX),
    ("staleness", |tuning| tuning.staleness = f32::MAX),
    ("significance", |tuning| tuning.significance = f32::MIN),
    ("burst_seconds", |tuning| {
        (tuning.burst_seconds, tuning.settled_share) = (0.05, 1.0)
    }),
    ("longest_run", |tuning| tuning.longest_run = 1),
    ("probe_share", |tuning| tuning.probe_share = 0.0),
    ("headroom", |tuning| tuning.headroom = 0.0),
];

/// The share of the oracle's fast accesses over the scored time, less the cost of moves and rounds.
fn score(guest: &Guest, tuning: Tuning, seed: u64) -> f64 {
    let Guest { scored, rates, .. } = guest;
    let mut model = Model::tuned(rates(0.0, seed), guest.vcpus, tuning).with_cached(guest.cached);
    model.run(scored.start);
    (model.moves, model.cost) = (0, 0.0);
    let seconds = scored.end - scored.start;
    let share = model.run_changing(seconds, |time| rates(scored.start + time, seed));
    model.rates.sort_by(|a, b| b.total_cmp(a));
    let best: f64 = model.rates[..model.rates.len() / 4].iter().sum();
    share - (model.moves as f64 * MOVE_COST / best + model.cost) / seconds
}

fn without((name, switch_off): Mechanism) -> Value {
    let mut tuning = Tuning::default();
    switch_off(&mut tuning);
    let mean = |guest| {
        (0..SEEDS)
            .map(|seed| score(guest, tuning, seed))
            .sum::<f64>()
            / SEEDS as f64
    };
    let mut uniform = Model::tuned(zipf(512, 0, BUSY, 0.0), 1, tuning);
    uniform.run(20.0);
    uniform.moves = 0;
    uniform.run(60.0);
    let moves = uniform.moves as f64 / 60.0 / 512.0;
    json!({"without": name, "scores": GUESTS.each_ref().map(mean), "uniform_moves": moves})
}

/// 1 TiB and 32 vCPUs for two minutes, with moves that cost nothing.
fn terabyte() -> Value {
    let mut model = Model::tuned(zipf(1 << 19, 1, 32.0 * BUSY, 0.99), 32, Tuning::default());
    model.limits_moves = false;
    model.run(120.0);
    let (cores, cost) = (model.computing.as_secs_f64() / 120.0, model.cost / 120.0);
    json!({"of_oracle": model.of_oracle(), "cores": cores, "cost": cost})
}

fn main() {
    let (guests, rows) = (GUESTS.map(|guest| guest.name), MECHANISMS.map(without));
    println!(
        "{}",
        json!({"guests": guests, "rows": rows, "terabyte": terabyte()})
    );
}
