//! Hot spots that travel through memory.

use crate::model::Model;

/// Rates that add up to `total` and fall with each frame's age, if it has one. The newest has the
/// weight `head`, and the next has 0.5.
fn by_age(frames: usize, total: f64, head: f64, age: impl Fn(f64) -> Option<f64>) -> Vec<f64> {
    let weight = |age: f64| {
        if age < 1.0 {
            head
        } else {
            age.floor().recip() / 2.0
        }
    };
    let weights = (0..frames).map(|frame| age(frame as f64).map_or(0.0, weight));
    let sum: f64 = weights.clone().sum();
    weights.map(|weight| weight * total / sum).collect()
}

/// Runs `rates_at` under a quota of `per_cent`, and checks that it beats chance by far.
#[track_caller]
fn assert_followed(frames: usize, per_cent: usize, rates_at: impl Fn(f64) -> Vec<f64>) {
    let mut model = Model::untouched(frames, frames * per_cent / 100);
    let share = model.run_changing(10, rates_at);
    assert!(
        share > 0.5,
        "{share} with {per_cent}% of {frames} frames fast"
    );
}

#[test]
fn head_of_a_log_is_followed_whatever_its_pace_and_direction() {
    for (frames, pace, total) in [(512, 40.0, 2e6), (512, -20.0, 5e5), (64, 6.0, 1e6)] {
        for per_cent in [10, 25] {
            assert_followed(frames, per_cent, |time| {
                let age = |frame: f64| (pace * time - frame) * f64::signum(pace);
                by_age(frames, total, 4.0, |frame| {
                    Some(age(frame).rem_euclid(frames as f64))
                })
            });
        }
    }
}

#[test]
fn growing_heap_finds_room_in_fast_memory() {
    for (frames, total) in [(512, 1e7), (256, 3e7), (512, 1e5)] {
        for per_cent in [10, 25] {
            assert_followed(frames, per_cent, |time| {
                let head = frames as f64 * (0.3 + 0.07 * time);
                by_age(frames, total, 1.0, |frame| {
                    (frame <= head).then_some(head - frame)
                })
            });
        }
    }
}

#[test]
fn sweep_that_leaves_each_frame_at_once_is_not_chased() {
    let mut model = Model::new(vec![0.0; 512]);
    model.run_changing(10, |time| {
        let is_swept = |frame: u16| (30.0 * time - f64::from(frame)).rem_euclid(512.0) < 1.0;
        (0..512)
            .map(|frame| if is_swept(frame) { 2e4 } else { 0.0 })
            .collect()
    });
    assert!(model.moves < 100, "{} moves", model.moves);
}
