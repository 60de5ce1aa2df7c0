//! The state directory.
//!
//! ```text
//! lock        held by the one daemon that uses the directory
//! state.json  the VMs and their leases
//! vms/ID/     one VM's files
//! ```

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{self, Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::StartError;
use super::id::VmId;
use super::state::State;

/// What the VM was started with.
pub(super) const CONFIG: &str = "config.json";
/// The VM's own API.
pub(super) const SOCKET: &str = "api.sock";
/// Locked for as long as the VM's process lives.
pub(super) const ALIVE: &str = "alive";
/// The guest's console.
pub(super) const CONSOLE: &str = "console";
/// The standard error of the VM's process.
pub(super) const LOG: &str = "log";
/// Written by the VM's process as it ends.
pub(super) const REPORT: &str = "report.json";

const STATE: &str = "state.json";
/// A VM's log is cut to its last [`LOG_TAIL_BYTES`] when it grows beyond this.
const MAX_LOG_BYTES: u64 = 1 << 20;
const LOG_TAIL_BYTES: u64 = 64 << 10;
/// A child that a killed daemon had just forked shares its lock until `exec`.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);

/// A state directory that this daemon has to itself.
#[derive(Debug)]
pub(super) struct Store {
    root: PathBuf,
    vms: File,
    _lock: File,
}

impl Store {
    /// Takes the directory, making it if need be, and reads its state.
    pub fn open(root: &Path) -> Result<(Self, State), StartError> {
        let failed = |error| StartError::StateDir(root.to_owned(), error);
        let root = path::absolute(root).map_err(failed)?;
        let vms = root.join("vms");
        private_dir().recursive(true).create(&vms).map_err(failed)?;
        let lock = private_file().open(root.join("lock")).map_err(failed)?;
        let start = Instant::now();
        while let Err(error) = lock.try_lock() {
            match error {
                TryLockError::Error(error) => return Err(failed(error)),
                _ if start.elapsed() > LOCK_PATIENCE => return Err(StartError::InUse(root)),
                _ => sleep(Duration::from_millis(20)),
            }
        }
        let path = root.join(STATE);
        let state = match fs::read(&path) {
            Ok(bytes) => State::parse(&bytes).map_err(|error| StartError::State(path, error))?,
            Err(error) if error.kind() == ErrorKind::NotFound => State::default(),
            Err(error) => return Err(failed(error)),
        };
        let store = Self {
            root,
            vms: File::open(vms).map_err(failed)?,
            _lock: lock,
        };
        Ok((store, state))
    }

    /// Replaces the stored state. After a crash or a power cut it is the old one or this one.
    pub fn save(&self, state: &State) -> io::Result<()> {
        let draft = self.root.join("state.json.new");
        let mut file = private_file().truncate(true).open(&draft)?;
        file.write_all(&state.to_bytes())?;
        file.sync_all()?;
        fs::rename(draft, self.root.join(STATE))?;
        File::open(&self.root)?.sync_all()
    }

    /// The VMs that have a directory.
    pub fn listed(&self) -> io::Result<Vec<VmId>> {
        let entries: io::Result<Vec<_>> = fs::read_dir(self.root.join("vms"))?.collect();
        let id = |entry: fs::DirEntry| entry.file_name().to_str()?.parse().ok();
        Ok(entries?.into_iter().filter_map(id).collect())
    }

    /// Gives the VM an empty directory.
    pub fn make_dir(&self, id: &VmId) -> io::Result<()> {
        self.remove_dir(id)?;
        private_dir().create(self.dir(id))
    }

    pub fn remove_dir(&self, id: &VmId) -> io::Result<()> {
        match fs::remove_dir_all(self.dir(id)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        }
    }

    /// The path of one of a VM's files.
    pub fn path(&self, id: &VmId, name: &str) -> PathBuf {
        self.dir(id).join(name)
    }

    /// Makes one of a VM's files.
    pub fn create(&self, id: &VmId, name: &str) -> io::Result<File> {
        let mut options = private_file();
        options.append(name == LOG).open(self.path(id, name))
    }

    /// A path of the VM's socket that fits a socket address, however long the directory's is.
    pub fn socket(&self, id: &VmId) -> PathBuf {
        format!("/proc/self/fd/{}/{id}/{SOCKET}", self.vms.as_raw_fd()).into()
    }

    /// The end of the VM's log.
    pub fn log_tail(&self, id: &VmId) -> io::Result<String> {
        let mut file = File::open(self.path(id, LOG))?;
        let start = file.metadata()?.len().saturating_sub(LOG_TAIL_BYTES);
        file.seek(SeekFrom::Start(start))?;
        let mut bytes = Vec::new();
        file.take(LOG_TAIL_BYTES).read_to_end(&mut bytes)?;
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    /// Cuts the VM's log down if it has grown too long.
    pub fn trim_log(&self, id: &VmId) -> io::Result<()> {
        if fs::metadata(self.path(id, LOG))?.len() <= MAX_LOG_BYTES {
            return Ok(());
        }
        let tail = self.log_tail(id)?;
        let mut file = self.create(id, LOG)?;
        file.set_len(0)?;
        file.write_all(tail.as_bytes())
    }

    fn dir(&self, id: &VmId) -> PathBuf {
        self.root.join("vms").join(id.as_str())
    }
}

fn private_dir() -> DirBuilder {
    let mut builder = DirBuilder::new();
    builder.mode(0o700);
    builder
}

fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(true).create(true).mode(0o600);
    options
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overgrown_log_keeps_its_end_and_goes_on() {
        let dir = tempfile::tempdir().unwrap();
        let (store, _) = Store::open(dir.path()).unwrap();
        let id = "a".parse().unwrap();
        store.make_dir(&id).unwrap();
        let mut log = store.create(&id, LOG).unwrap();
        write!(log, "{}old", "x".repeat(2 << 20)).unwrap();
        store.trim_log(&id).unwrap();
        write!(log, " new").unwrap();
        assert_eq!(log.metadata().unwrap().len(), LOG_TAIL_BYTES + 4);
        assert!(store.log_tail(&id).unwrap().ends_with("xold new"));
    }
}
