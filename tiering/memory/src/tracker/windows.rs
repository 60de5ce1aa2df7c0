//! The accessed and dirty bits of a window that is shorter than an epoch.
//!
//! A frame's window opens with its round. A fitted one closes when as large a share of the round has
//! been touched as the grader asks for, and a fixed one after its length.

use std::collections::VecDeque;
use std::time::Instant;

use tiering::grading::{Grader, Round};
use tiering::{Frame, Observation};

use super::{Guest, Tracker};
use crate::config::Window;

/// What a frame's last window showed.
#[derive(Clone, Copy, Default)]
struct Bits {
    accessed: bool,
    written: bool,
}

pub(super) struct Windows {
    window: Window,
    bits: Vec<Bits>,
    /// Whether the round in progress has a fitted window that is still open.
    is_fitting: bool,
    /// The batches whose window is of a fixed length, and when each closes.
    open: VecDeque<(Instant, Vec<Frame>)>,
}

impl Windows {
    pub(super) fn new(window: Window, frames: usize) -> Self {
        Self {
            window,
            bits: vec![Bits::default(); frames],
            is_fitting: false,
            open: VecDeque::new(),
        }
    }

    /// Whether windows are fitted to the guest, and not of a length that the user has set.
    pub(super) fn is_fitted(&self) -> bool {
        self.window == Window::Auto
    }

    /// Whether bits stay open for the whole epoch just now.
    pub(super) fn is_whole(&self, grader: &Grader) -> bool {
        self.is_fitted() && grader.window().is_none()
    }

    /// Opens the window of a round that has just begun.
    pub(super) fn open(&mut self, batch: &[Frame]) {
        match self.window {
            Window::Fixed(length) => self.open.push_back((Instant::now() + length, batch.into())),
            _ => self.is_fitting = true,
        }
    }

    /// Whether `frame` has a fixed window open.
    pub(super) fn is_open(&self, frame: Frame) -> bool {
        (self.open.iter()).any(|(_, batch)| batch.binary_search(&frame).is_ok())
    }

    /// When the next fixed window closes.
    pub(super) fn due(&self) -> Option<Instant> {
        self.open.front().map(|&(end, _)| end)
    }

    /// Forgets the windows that are open.
    pub(super) fn interrupt(&mut self) {
        self.open.clear();
    }

    /// Closes the window that is [due](Self::due).
    pub(super) fn close_next(&mut self, guest: &dyn Guest) {
        if let Some((_, batch)) = self.open.pop_front() {
            self.read(&batch, guest);
        }
    }

    /// Closes the fitted window of `round`, if `share` of it has been touched or it `is_over`.
    pub(super) fn follow(&mut self, round: &Round, share: f32, is_over: bool, guest: &dyn Guest) {
        let left = round.untouched.len() as f32 / round.frames() as f32;
        if self.is_fitting && (is_over || 1.0 - left >= share) {
            self.is_fitting = false;
            for frame in &round.untouched {
                self.bits[frame.index()] = Bits::default();
            }
            let touched = round.polls.iter().flat_map(|poll| poll.touched.clone());
            self.read(&Vec::from_iter(touched), guest);
        }
    }

    fn read(&mut self, frames: &[Frame], guest: &dyn Guest) {
        guest.lock(&mut |ram, scanner| {
            // A fitted window's accessed bit follows from the frame's position.
            if self.is_fitted() && !scanner.tracks_writes() {
                return;
            }
            for &frame in frames {
                let written = scanner.read_bits(ram, frame);
                self.bits[frame.index()] = Bits {
                    accessed: written.is_some(),
                    written: written == Some(true),
                };
            }
        });
    }

    /// The bits of `seen` that were set within their frames' last windows.
    pub(super) fn narrow(
        &self,
        seen: &Observation,
        grader: &Grader,
        tracker: &dyn Tracker,
    ) -> Observation {
        let mut narrow = Observation::new(seen.frames(), seen.elapsed());
        for (frame, _) in seen.references().filter(|r| !tracker.is_idle(r.0)) {
            let mut bits = self.bits[frame.index()];
            if self.is_fitted() {
                bits.accessed = grader.is_in_window(frame);
            }
            if self.is_whole(grader) {
                bits.written = seen.written(frame);
            }
            if bits.accessed && bits.written {
                narrow.mark_written(frame);
            } else if bits.accessed {
                narrow.mark_accessed(frame);
            }
        }
        narrow
    }
}
