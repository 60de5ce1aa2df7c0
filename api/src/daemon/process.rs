//! A VM's process, which outlives the daemon.
//!
//! From before its `exec` to its end the process holds a POSIX lock on a file. The kernel names a
//! lock's holder, so a new daemon finds the process with no stored pid that could have been reused,
//! and from then on refers to it by a pidfd.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Mutex, PoisonError};
use std::{env, ptr};

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::user::User;

/// Lifts the soft limit on descriptors, since each VM takes a few of the daemon's.
pub(super) fn allow_many_descriptors() -> io::Result<()> {
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: the call writes only to `limit`.
    check(unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) })?;
    limit.rlim_cur = limit.rlim_max;
    // SAFETY: the call only reads `limit`.
    check(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &limit) }).map(drop)
}

/// What a VM's process is started with. It inherits no other descriptor and no environment.
pub(super) struct Launch {
    pub arguments: Vec<OsString>,
    /// Descriptors that the process gets as `--fd NAME=N`.
    pub handed: Vec<(OsString, File)>,
    /// The file that it locks for as long as it lives.
    pub lock: File,
    /// Its standard error.
    pub log: File,
    pub user: Option<User>,
}

/// A VM's process, started by this daemon or by an earlier one.
#[derive(Debug)]
pub(super) struct Process {
    pid: u32,
    pidfd: AsyncFd<OwnedFd>,
    child: Option<Mutex<Child>>,
}

impl Process {
    /// Runs this program again, as a VM.
    pub fn spawn(launch: &Launch) -> io::Result<Self> {
        // The path gives the process its name in `ps`. The link works where the path does not:
        // after an upgrade, and for a user who may not enter its directory.
        let mut child = env::current_exe()
            .and_then(|program| launch.command(&program)?.spawn())
            .or_else(|_| launch.command(Path::new("/proc/self/exe"))?.spawn())?;
        let pid = child.id();
        let pidfd = pidfd_open(pid).inspect_err(|_| {
            let _ = child.kill().and_then(|()| child.wait());
        })?;
        let child = Some(Mutex::new(child));
        Ok(Self { pid, pidfd, child })
    }

    /// Finds the process that holds `lock`, if it still lives.
    pub fn adopt(lock: &File) -> io::Result<Option<Self>> {
        let Some(pid) = lock_holder(lock)? else {
            return Ok(None);
        };
        let pidfd = pidfd_open(pid);
        // Only if the lock is still held did the pid name the same process throughout.
        if lock_holder(lock)? != Some(pid) {
            return Ok(None);
        }
        Ok(Some(Self {
            pid,
            pidfd: pidfd?,
            child: None,
        }))
    }

    pub fn pid(&self) -> u32 {
        self.pid
    }

    /// Sends `signal`, unless the process has ended.
    pub fn signal(&self, signal: libc::c_int) {
        let (pidfd, info) = (self.pidfd.as_raw_fd(), ptr::null::<libc::siginfo_t>());
        // SAFETY: the call takes a null `info`, and touches no memory of ours.
        unsafe { libc::syscall(libc::SYS_pidfd_send_signal, pidfd, signal, info, 0) };
    }

    /// Waits for all its threads to end. Only its parent learns the status.
    pub async fn end(&self) -> Option<ExitStatus> {
        if self.pidfd.readable().await.is_err() {
            // The runtime is shutting down, which says nothing about the process.
            std::future::pending::<()>().await;
        }
        let child = self.child.as_ref()?.lock();
        let status = child.unwrap_or_else(PoisonError::into_inner).try_wait();
        status.ok().flatten()
    }
}

impl Launch {
    fn command(&self, program: &Path) -> io::Result<Command> {
        let mut command = Command::new(program);
        command.arg0("tiervm").args(&self.arguments).env_clear();
        command.stdin(Stdio::null()).stdout(Stdio::null());
        command.stderr(self.log.try_clone()?);
        if let Some(user) = self.user {
            // This drops the supplementary groups too.
            command.uid(user.uid).gid(user.gid);
        }

        let lock = self.lock.as_raw_fd();
        let mut kept = vec![lock];
        for (name, file) in &self.handed {
            let mut argument = OsString::from("--fd=");
            argument.push(name);
            argument.push(format!("={}", file.as_raw_fd()));
            command.arg(argument);
            kept.push(file.as_raw_fd());
        }
        // SAFETY: `detach` makes only system calls, and so is safe between `fork` and `exec`.
        unsafe { command.pre_exec(move || detach(&kept, lock)) };
        Ok(command)
    }
}

/// Leaves the daemon's session, lets only `kept` survive `exec`, and takes `lock`.
fn detach(kept: &[RawFd], lock: RawFd) -> io::Result<()> {
    // SAFETY: the call takes no arguments.
    check(unsafe { libc::setsid() })?;
    let (first, last, flags) = (3, libc::c_uint::MAX, libc::CLOSE_RANGE_CLOEXEC);
    // SAFETY: with this flag the call closes nothing.
    check(unsafe { libc::syscall(libc::SYS_close_range, first, last, flags) })?;
    for &fd in kept {
        // SAFETY: this changes only a descriptor's flags.
        check(unsafe { libc::fcntl(fd, libc::F_SETFD, 0) })?;
    }
    // SAFETY: the call only reads the `flock`.
    check(unsafe { libc::fcntl(lock, libc::F_SETLK, &whole_file()) })?;
    Ok(())
}

fn lock_holder(file: &File) -> io::Result<Option<u32>> {
    let mut lock = whole_file();
    // SAFETY: the call writes only to the `flock`.
    check(unsafe { libc::fcntl(file.as_raw_fd(), libc::F_GETLK, &mut lock) })?;
    if libc::c_int::from(lock.l_type) == libc::F_UNLCK {
        return Ok(None);
    }
    match u32::try_from(lock.l_pid) {
        Ok(pid @ 1..) => Ok(Some(pid)),
        _ => Err(io::Error::other("it runs in another PID namespace")),
    }
}

#[expect(clippy::cast_possible_truncation, reason = "the constants are 1 and 0")]
fn whole_file() -> libc::flock {
    libc::flock {
        l_type: libc::F_WRLCK as libc::c_short,
        l_whence: libc::SEEK_SET as libc::c_short,
        l_start: 0,
        l_len: 0,
        l_pid: 0,
    }
}

fn pidfd_open(pid: u32) -> io::Result<AsyncFd<OwnedFd>> {
    // SAFETY: the call takes no pointers.
    let fd = check(unsafe { libc::syscall(libc::SYS_pidfd_open, pid, 0) })?;
    let fd = RawFd::try_from(fd).map_err(io::Error::other)?;
    // SAFETY: the descriptor is new, so nothing else owns it.
    let fd = unsafe { OwnedFd::from_raw_fd(fd) };
    // SAFETY: the `AsyncFd` owns the descriptor, and nothing replaces or closes it.
    Ok(unsafe { AsyncFd::register_with_interest(fd, Interest::READABLE) }?)
}

fn check(result: impl Into<i64>) -> io::Result<i64> {
    match result.into() {
        -1 => Err(io::Error::last_os_error()),
        value => Ok(value),
    }
}

/// Marks a step of creating or deleting a VM. To test recovery, `TIERVM_CRASH_AT` names the step
/// at which the daemon kills itself.
pub(super) fn step(name: &str) {
    if env::var_os("TIERVM_CRASH_AT").is_some_and(|wanted| wanted == name) {
        // SAFETY: the call takes no pointers.
        unsafe { libc::raise(libc::SIGKILL) };
    }
}
