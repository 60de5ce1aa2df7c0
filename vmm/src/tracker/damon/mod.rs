//! The `damon` tracker: the kernel samples each frame's hardware accessed bit, in the EPT too.

mod seat;

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tiering::Frame;

pub(super) use seat::check;
pub use seat::clean_up;
use seat::{Seat, read, write};

use crate::memory::AddressSpace;

/// Samples in an epoch. Reading the result waits for the next one, so they must come often.
const SAMPLES_PER_EPOCH: u32 = 10;
const SHORTEST_SAMPLE: Duration = Duration::from_millis(5);
const LONGEST_SAMPLE: Duration = Duration::from_millis(100);

/// A kernel thread that watches this VM's RAM, with one region for each frame.
#[derive(Debug)]
pub(crate) struct Damon {
    seat: Seat,
    space: Arc<AddressSpace>,
    /// Each region's age at the last harvest.
    ages: Vec<u32>,
    sample: Duration,
    harvested: Instant,
}

impl Damon {
    /// Starts watching, for epochs of length `epoch`.
    pub(crate) fn start(space: &Arc<AddressSpace>, epoch: Duration) -> io::Result<Self> {
        let frames = space.range().frames();
        if frames < 3 {
            return Err(io::Error::other("it watches no fewer than three frames"));
        }
        let damon = Self {
            seat: Seat::take()?,
            space: Arc::clone(space),
            ages: vec![0; frames],
            sample: sample_for(epoch),
            harvested: Instant::now(),
        };
        write(damon.seat.dir(), "contexts/nr_contexts", 1)?;
        damon.describe_target(&damon.context())?;
        describe_scheme(&damon.context())?;
        write(damon.seat.dir(), "state", "on")?;
        Ok(damon)
    }

    /// Whether it samples as epochs of length `epoch` need.
    pub(crate) fn suits(&self, epoch: Duration) -> bool {
        self.sample == sample_for(epoch)
    }

    fn context(&self) -> PathBuf {
        self.seat.dir().join("contexts/0")
    }

    fn describe_target(&self, context: &Path) -> io::Result<()> {
        let range = self.space.range();
        write(context, "operations", "fvaddr")?;
        for interval in ["sample_us", "aggr_us"] {
            write(
                &context.join("monitoring_attrs/intervals"),
                interval,
                self.sample.as_micros(),
            )?;
        }
        // With the least and the most regions equal, DAMON neither merges nor splits them.
        for bound in ["min", "max"] {
            write(
                &context.join("monitoring_attrs/nr_regions"),
                bound,
                range.frames(),
            )?;
        }
        write(context, "targets/nr_targets", 1)?;
        write(context, "targets/0/pid_target", std::process::id())?;
        write(context, "targets/0/regions/nr_regions", range.frames())?;
        for index in 0..range.frames() {
            let region = context.join(format!("targets/0/regions/{index}"));
            write(&region, "start", range.address(index))?;
            write(&region, "end", range.address(index + 1))?;
        }
        Ok(())
    }

    /// The frames whose accessed bit was set in any sample since the last harvest.
    ///
    /// DAMON shows only the latest sample, and each region's age: the number of samples for which
    /// it has read the same. An idle region whose age has not kept up was accessed in between.
    pub(crate) fn harvest(&mut self) -> io::Result<Vec<Frame>> {
        write(self.seat.dir(), "state", "update_schemes_tried_regions")?;
        let due = self.harvested.elapsed().div_duration_f64(self.sample);
        self.harvested = Instant::now();
        let regions = self.regions()?;

        // A region that never changed tells how many samples there were; the clock is a bound.
        let growth =
            |&(frame, _, age): &(Frame, bool, u32)| age.saturating_sub(self.ages[frame.index()]);
        let samples = f64::from(regions.iter().map(growth).max().unwrap_or(0)).max(due / 2.0);
        let mut accessed = Vec::new();
        for (frame, accessed_now, age) in regions {
            let before = std::mem::replace(&mut self.ages[frame.index()], age);
            // One that was accessed in the very last sample of the last epoch changes just after.
            let unchanged_throughout =
                f64::from(age) + 1.0 >= samples && (age > before || before > 0);
            if accessed_now || !unchanged_throughout {
                accessed.push(frame);
            }
        }
        Ok(accessed)
    }

    /// Each region's frame, latest sample and age.
    fn regions(&self) -> io::Result<Vec<(Frame, bool, u32)>> {
        let mut regions = Vec::new();
        for entry in fs::read_dir(self.context().join("schemes/0/tried_regions"))? {
            let entry = entry?;
            let dir = entry.path();
            if entry.file_type()?.is_dir()
                && let Some(frame) = self.space.frame_at(read(&dir, "start")?)
            {
                regions.push((
                    frame,
                    read::<u32>(&dir, "nr_accesses")? > 0,
                    read(&dir, "age")?,
                ));
            }
        }
        Ok(regions)
    }
}

fn sample_for(epoch: Duration) -> Duration {
    (epoch / SAMPLES_PER_EPOCH).clamp(SHORTEST_SAMPLE, LONGEST_SAMPLE)
}

/// A scheme that does nothing, to every region, is how DAMON is made to list them.
fn describe_scheme(context: &Path) -> io::Result<()> {
    write(context, "schemes/nr_schemes", 1)?;
    let scheme = context.join("schemes/0");
    write(&scheme, "action", "stat")?;
    write(&scheme, "access_pattern/sz/max", u64::MAX)?;
    write(&scheme, "access_pattern/nr_accesses/max", u32::MAX)?;
    write(&scheme, "access_pattern/age/max", u32::MAX)
}
