//! A device at work on frames that move.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tiering::FRAME_BYTES;

use super::*;
use crate::config::{MoverChoice, Quota, TieringConfig};
use crate::epoch::Tiering;
use crate::gate::{Gate, Worker};

const FRAMES: u64 = 6;
const MOVES: u64 = 150;
const BYTES: u32 = 256 << 10;

/// Reads the drive into one frame after another. Each frame that is touched takes the only fast
/// slot from the one before, so the frames under the device keep moving.
fn no_byte_is_lost(mover: MoverChoice) {
    let config = TieringConfig {
        fast: Some(Quota::Bytes(FRAME_BYTES)),
        policy: "lru".parse().unwrap(),
        interval: Some(Duration::from_millis(2)),
        mover,
        ..Default::default()
    };
    let gate = Arc::new(Gate::default());
    let tiering = Tiering::start(FRAMES * FRAME_BYTES, &config, gate.hooks()).unwrap();
    let (block, file) = drive(false);
    let contents = [0xa5, 0x5a].map(|byte| vec![byte; BYTES as usize]);
    fs::write(&file, contents.concat()).unwrap();
    let driver = Driver::in_ram(block, tiering.guest_memory().clone());
    tiering.begin();

    let start = Instant::now();
    for frame in (1..FRAMES).cycle() {
        let counters = tiering.status().counters;
        if counters.promotions + counters.demotions >= MOVES {
            break;
        }
        assert!(start.elapsed() < Duration::from_secs(240), "{counters:?}");
        // The buffer straddles two frames.
        let address = frame * FRAME_BYTES - u64::from(BYTES / 2);
        for half in (0..2).cycle().take(64) {
            let _pass = gate.enter(Worker::Devices).unwrap();
            let sector = (half * DISK_BYTES / 2 / 512) as u64;
            let status = block_request(&driver, VIRTIO_BLK_T_IN, sector, (address, BYTES));
            assert_eq!(status, VIRTIO_BLK_S_OK);
            assert!(driver.take(address, BYTES as usize) == contents[half]);
        }
    }
    assert!(tiering.frames().iter().all(|frame| frame.tier.is_some()));
}

#[test]
fn device_loses_no_byte_to_the_hosts_best_move() {
    no_byte_is_lost(MoverChoice::Auto);
}

#[test]
fn device_loses_no_byte_to_pausing_moves() {
    no_byte_is_lost(MoverChoice::Pausing);
}
