//! Writes every observation to a file, for the simulator.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::Path;

use tiering::Observation;
use tiering::trace::recording::Recorder;

use super::TieringError;

/// A recording in progress. A failure ends the recording, and not the guest.
pub(super) struct Recording(Option<Recorder<BufWriter<File>>>);

impl Recording {
    /// Records to `path`, if there is one.
    pub(super) fn start(path: Option<&Path>, frames: usize) -> Result<Self, TieringError> {
        let create = |path: &Path| {
            let recorder =
                File::create(path).and_then(|f| Recorder::new(BufWriter::new(f), frames));
            recorder.map_err(|source| TieringError::Recording {
                path: path.display().to_string(),
                source,
            })
        };
        path.map(create).transpose().map(Self)
    }

    pub(super) fn add(&mut self, seen: &Observation) {
        if let Some(Err(error)) = self.0.as_mut().map(|recorder| recorder.epoch(seen)) {
            complain(&error);
            self.0 = None;
        }
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        if let Some(Err(error)) = self.0.take().map(Recorder::finish) {
            complain(&error);
        }
    }
}

fn complain(error: &io::Error) {
    log::error!("the recording stops early, at its last whole epoch: {error}");
}
