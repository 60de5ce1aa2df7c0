//! Graded observation and the policies together, on a modelled guest and host.

mod model;

use model::{BUDGET, BUSY, Model, growing, hot_set, scattered, zipf};
use tiering::Frame;
use tiering::grading::Tuning;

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
        let mut model = Model::new(zipf(512, 1, total, skew));
        model.run(20.0);
        assert_near_oracle(&model, if skew < 0.9 { 0.92 } else { 0.97 });
    }
}

#[test]
fn frames_that_are_mostly_cache_hits_give_up_their_fast_slots() {
    for (policy, seconds, least) in [("heat", 20.0, 0.93), ("multi-clock", 60.0, 0.8)] {
        let rates = zipf(256, 1, BUSY / 20.0, 0.7);
        let mut model = Model::new(rates).with_cached(40).under(policy);
        model.run(seconds);
        assert_near_oracle(&model, least);
    }
}

#[test]
fn cached_frames_keep_their_slots_against_frames_that_sleep() {
    let mut model = Model::new(scattered(32, 1, BUSY, |_| 1.0)).with_cached(4);
    model.run(0.5);
    model.rates = (0..32).map(|frame| f64::from(frame < 4)).collect();
    model.run(2.0);
    for _ in 0..40 {
        model.run_epoch();
        assert_near_oracle(&model, 1.0);
    }
}

#[test]
fn uniform_guest_comes_to_rest_although_its_cached_frames_always_come_first() {
    let mut model = Model::new(scattered(256, 1, BUSY / 20.0, |_| 1.0)).with_cached(12);
    model.hits[..12].fill(BUSY / 10.0);
    model.rates[..12].fill(1.0);
    model.run(20.0);
    model.moves = 0;
    model.run(20.0);
    assert!(model.moves < 256 * 20 / 200, "{}", model.moves);
}

#[test]
fn cached_frames_that_begin_to_miss_get_fast_slots_again() {
    let mut model = Model::new(zipf(256, 1, BUSY / 20.0, 0.7)).with_cached(40);
    model.run(20.0);
    model.rates[..40].swap_with_slice(&mut model.hits[..40]);
    model.hits.fill(0.0);
    model.run(40.0);
    assert_near_oracle(&model, 0.97);
}

#[test]
fn saved_grades_sort_a_large_guest_at_once_and_give_way_if_they_are_wrong() {
    let guest = |seed| Model::new(zipf(4096, seed, BUSY, 0.99));
    let mut saved = guest(1);
    saved.run(80.0);
    let resumed = |seed, seconds| {
        let mut model = guest(seed);
        let grades = (0..).map(Frame::at).zip(saved.grader.grades());
        model.grader.assume(grades);
        model.run(seconds);
        model
    };
    assert_near_oracle(&resumed(1, 4.0), saved.of_oracle() - 0.02);
    assert_near_oracle(&resumed(2, 40.0), 0.9);
}

#[test]
fn busy_frame_that_always_comes_last_of_two_keeps_a_rate_that_repays_a_move() {
    let mut rates = vec![0.0; 32];
    (rates[0], rates[20]) = (BUSY, BUSY / 1000.0);
    let mut model = Model::new(rates);
    model.run(20.0);
    let rate = model.grader.grades()[20].rate;
    assert!(rate > 1000.0, "{rate}");
}

#[test]
fn shift_is_followed_within_three_seconds() {
    let patterns: [fn(u64) -> Vec<f64>; 3] = [
        |seed| hot_set(100, seed, 1e-9),
        |seed| hot_set(100, seed, 0.03),
        |seed| zipf(512, seed, BUSY, 0.99),
    ];
    for pattern in patterns {
        let mut model = Model::new(pattern(0));
        for seed in 1..=5 {
            model.run(20.0);
            model.rates = pattern(seed);
            model.run(2.75);
            assert_near_oracle(&model, 0.9);
        }
    }
}

#[test]
fn guest_that_was_nearly_idle_is_graded_soon_after_it_is_busy() {
    for idle_rate in [3.0, 30.0] {
        let mut model = Model::new(vec![idle_rate; 512]);
        model.run(15.0);
        model.rates = zipf(512, 1, 1e7, 0.99);
        model.run(4.0);
        assert_near_oracle(&model, 0.9);
    }
}

#[test]
fn uniform_guest_that_turns_skewed_is_followed() {
    for rate in [300.0, 2e4] {
        let mut model = Model::new(vec![rate; 512]);
        model.run(30.0);
        for seed in 0..5 {
            model.rates = zipf(512, seed, 1e7, 0.99);
            model.run(3.0);
            assert_near_oracle(&model, 0.9);
            model.rates = vec![rate; 512];
            model.run(30.0);
        }
    }
}

#[test]
fn equally_hot_frames_are_left_alone() {
    for policy in ["heat", "multi-clock", "amp"] {
        for rates in [zipf(512, 1, BUSY, 0.0), hot_set(200, 1, 1e-9)] {
            let mut model = Model::new(rates).under(policy);
            model.run(if policy == "heat" { 5.0 } else { 30.0 });
            model.moves = 0;
            model.run(20.0);
            assert!(
                model.moves < 20 * 512 / 200,
                "{policy}: {} moves",
                model.moves
            );
            assert_eq!(model.grader.window(), None);
        }
    }
}

#[test]
fn windowed_bits_let_the_papers_policies_see_a_busy_guest() {
    for (policy, seconds, least) in [("multi-clock", 30.0, 0.85), ("amp", 150.0, 0.85)] {
        let mut model = Model::new(zipf(512, 1, BUSY, 0.99)).under(policy);
        model.run(seconds);
        assert_near_oracle(&model, least);
    }
}

#[test]
fn one_hot_frame_stands_out_among_equals() {
    let mut model = Model::new(vec![2e4; 512]);
    model.run(20.0);
    model.rates[500] = 1e7;
    model.run(60.0);
    assert_near_oracle(&model, 0.99);
}

#[test]
fn newest_frames_of_a_growing_guest_find_fast_memory_free() {
    let share = Model::new(growing(0.0)).run_changing(10.0, growing);
    assert!(share > 0.85, "{share}");
}

#[test]
fn moves_that_would_not_repay_are_not_made() {
    let mut model = Model::new(zipf(512, 1, 200.0, 0.99));
    model.run(10.0);
    // A few frames come back at once by chance. Sorting memory would take 200 moves.
    assert!(model.moves <= 20, "{} moves", model.moves);
}

#[test]
fn large_guest_is_sampled_within_the_budget() {
    let mut model = Model::new(zipf(8192, 1, BUSY, 0.99));
    model.run(30.0);
    assert_near_oracle(&model, 0.9);
    assert!(model.cost < BUDGET * 34.0, "{} s", model.cost);
}

#[test]
fn large_guest_that_has_slept_is_ranked_as_soon_as_a_new_one() {
    let [new, slept] = [0.0, 5.0].map(|asleep| {
        let mut model = Model::new(vec![1e-6; 8192]);
        model.run(asleep);
        model.rates = zipf(8192, 1, BUSY, 0.99);
        model.run(25.0);
        model.of_oracle()
    });
    println!("{slept} against {new}");
    assert!(slept > new - 0.015, "{slept} against {new}");
}

#[test]
fn more_vcpus_buy_more_samples() {
    let [one, many] = [1, 16].map(|vcpus| {
        let rates = zipf(1 << 15, 1, BUSY * vcpus as f64, 0.99);
        let mut model = Model::tuned(rates, vcpus, Tuning::default());
        model.run(10.0);
        assert!(model.cost < BUDGET * 14.0, "{} s", model.cost);
        model
            .grader
            .grades()
            .iter()
            .filter(|g| g.rate > 0.0)
            .count()
    });
    assert!(many > 4 * one, "{many} against {one}");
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
    let rates = scattered(2048, 1, 1e7, hot);
    let mut model = Model::new(rates.iter().map(|rate| rate + 3.0).collect());
    model.run(20.0);
    assert_near_oracle(&model, 0.92);
}

#[test]
fn sampling_backs_off_when_nothing_changes() {
    let mut model = Model::new(zipf(512, 1, BUSY, 0.99));
    model.run(30.0);
    model.cost = 0.0;
    model.run(20.0);
    assert_near_oracle(&model, 0.98);
    assert!(model.cost < BUDGET * 20.0 * 0.85, "{} s", model.cost);
}
