//! Graded observation and `heat` together, on a modelled guest and host.

mod fronts;
mod model;

use model::{BUDGET, Model};

/// The accesses a second of a guest that does nothing else.
const BUSY: f64 = 5e7;

/// Rates that add up to `total`, by each frame's rank; `step` scatters the ranks.
fn scattered(frames: usize, step: usize, total: f64, weight: impl Fn(usize) -> f64) -> Vec<f64> {
    let sum: f64 = (0..frames).map(&weight).sum();
    (0..frames)
        .map(|i| weight((i + step) * step % frames) * total / sum)
        .collect()
}

fn zipf(frames: usize, step: usize, total: f64, skew: f64) -> Vec<f64> {
    scattered(frames, step, total, |rank| (rank as f64 + 1.0).powf(-skew))
}

fn hot_set(step: usize, cold: f64) -> Vec<f64> {
    scattered(512, step, BUSY, |rank| if rank < 100 { 1.0 } else { cold })
}

#[track_caller]
fn assert_near_oracle(model: &Model, least: f64) {
    println!(
        "{:.3} of the oracle, {} moves, {:.3} s",
        model.of_oracle(),
        model.moves,
        model.cost
    );
    assert!(model.of_oracle() >= least, "{}", model.of_oracle());
}

#[test]
fn skewed_guest_comes_close_to_the_oracle_whatever_its_skew_and_pace() {
    for (total, skew) in [
        (BUSY, 0.99),
        (BUSY, 0.5),
        (BUSY, 1.4),
        (BUSY * 10.0, 0.99),
        (1e6, 0.99),
    ] {
        let mut model = Model::new(zipf(512, 101, total, skew));
        model.run(10);
        assert_near_oracle(&model, 0.97);
    }
}

#[test]
fn shift_is_followed_within_three_seconds() {
    let patterns: [fn(usize) -> Vec<f64>; 3] = [
        |step| hot_set(step, 0.0),
        |step| hot_set(step, 0.03),
        |step| zipf(512, step, BUSY, 0.99),
    ];
    for pattern in patterns {
        let mut model = Model::new(pattern(101));
        model.run(20);
        model.rates = pattern(237);
        model.run(2);
        assert_near_oracle(&model, 0.9);
    }
}

#[test]
fn guest_that_was_nearly_idle_is_graded_as_soon_as_it_is_busy() {
    for idle_rate in [3.0, 30.0] {
        let mut model = Model::new(vec![idle_rate; 512]);
        model.run(5);
        model.rates = zipf(512, 101, 1e7, 0.99);
        model.run(3);
        assert_near_oracle(&model, 0.95);
    }
}

#[test]
fn uniform_guest_that_turns_skewed_is_followed() {
    for rate in [300.0, 2e4] {
        let mut model = Model::new(vec![rate; 512]);
        model.run(30);
        model.rates = zipf(512, 101, 1e7, 0.99);
        model.run(6);
        assert_near_oracle(&model, 0.9);
    }
}

#[test]
fn equally_hot_frames_are_left_alone() {
    for rates in [zipf(512, 1, BUSY, 0.0), hot_set(101, 0.1)] {
        let mut model = Model::new(rates);
        model.run(20);
        model.moves = 0;
        model.run(20);
        assert_near_oracle(&model, 0.99);
        assert!(model.moves < 20 * 512 / 200, "{} moves", model.moves);
    }
}

#[test]
fn moves_that_would_not_repay_are_not_made() {
    let mut model = Model::new(zipf(512, 101, 200.0, 0.99));
    model.run(10);
    assert!(model.moves <= 2, "{} moves", model.moves);
}

#[test]
fn large_guest_is_sampled_within_the_budget() {
    let mut model = Model::new(zipf(5120, 1001, BUSY, 0.99));
    model.run(30);
    assert_near_oracle(&model, 0.95);
    assert!(model.cost < BUDGET * 35.0, "{} s", model.cost);
}

#[test]
fn frames_that_keep_waking_do_not_crowd_out_the_hot_ones() {
    let hot = |rank| {
        if rank < 900 {
            (rank as f64 + 1.0).powf(-0.7)
        } else {
            0.0
        }
    };
    let rates = scattered(2048, 101, 1e7, hot);
    let mut model = Model::new(rates.iter().map(|rate| rate + 3.0).collect());
    model.run(15);
    assert_near_oracle(&model, 0.94);
}

#[test]
fn idle_hot_set_gives_way_within_one_epoch() {
    let mut model = Model::new(hot_set(101, 0.0));
    model.run(5);
    let sets = [hot_set(101, 0.0), hot_set(237, 0.0)];
    // The set changes just before the first epoch of the second half.
    let share = model.run_changing(1, |time| sets[usize::from(time > 0.45)].clone());
    assert!(share > 0.99, "{share}");
}

#[test]
fn sampling_backs_off_when_nothing_changes() {
    let mut model = Model::new(zipf(512, 101, BUSY, 0.99));
    model.run(30);
    model.cost = 0.0;
    model.run(20);
    assert_near_oracle(&model, 0.98);
    assert!(model.cost < BUDGET * 20.0 / 2.0, "{} s", model.cost);
}
