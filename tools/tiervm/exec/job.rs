//! The disk through which `tiervm exec` talks to its guest.
//!
//! A serial port is slow and carries the kernel's messages too, so the job has a sparse disk of its
//! own. `guest-images/linux/initrd/etc/tiervm/job` is the other end.
//!
//! | From    | Writer | Content                                                               |
//! | ------- | ------ | --------------------------------------------------------------------- |
//! | 0       | guest  | twice, the line `VERSION END_OF_STDOUT END_OF_STDERR STATUS`          |
//! | 1 MiB   | host   | the program and its arguments, quoted for a shell                     |
//! | 1 GiB   | guest  | the program's standard output                                         |
//! | 512 GiB | guest  | its standard error                                                    |

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use vmm_sys_util::fallocate::{FallocateMode, fallocate};

const VERSION: &str = "1";
const COMMAND: Range<u64> = 1 << 20..2 << 20;
const STREAMS: [Range<u64>; 2] = [1 << 30..512 << 30, 512 << 30..1 << 40];
const CHUNK_BYTES: u64 = 1 << 16;

/// A program for the guest to run, and what it has said so far.
pub struct Job {
    disk: File,
    /// How far each stream has been passed on.
    copied: [u64; 2],
}

/// What the guest last reported.
#[derive(Debug, PartialEq)]
struct Progress {
    ends: [u64; 2],
    status: Option<u8>,
}

impl Job {
    /// Makes the disk, as a file without a name in the temporary folder.
    pub fn new(command: &[OsString]) -> anyhow::Result<Self> {
        let command = quote(command);
        let fits = command.len() as u64 <= COMMAND.end - COMMAND.start;
        ensure!(fits, "the command is longer than 1 MiB");
        let make = || {
            let disk = tempfile::tempfile()?;
            disk.set_len(STREAMS[1].end)?;
            disk.write_all_at(&command, COMMAND.start)?;
            io::Result::Ok(disk)
        };
        let disk = make().with_context(|| {
            let folder = std::env::temp_dir();
            format!(
                "cannot make a sparse file in {}; set TMPDIR",
                folder.display()
            )
        })?;
        let copied = STREAMS.map(|stream| stream.start);
        Ok(Self { disk, copied })
    }

    /// A path by which this process can open the disk.
    pub fn path(&self) -> PathBuf {
        format!("/proc/self/fd/{}", self.disk.as_raw_fd()).into()
    }

    /// Passes on new output. Gives the program's exit status once all of it has been passed on.
    pub fn relay(&mut self, sinks: [&mut dyn Write; 2]) -> io::Result<Option<u8>> {
        let mut header = [0; 256];
        self.disk.read_exact_at(&mut header, 0)?;
        let Some(Progress { ends, status }) = Progress::parse(&header) else {
            return Ok(None);
        };
        for (index, sink) in sinks.into_iter().enumerate() {
            self.copy(index, ends[index], sink)?;
        }
        Ok(status)
    }

    fn copy(&mut self, stream: usize, end: u64, sink: &mut dyn Write) -> io::Result<()> {
        let (start, copied) = (STREAMS[stream].start, &mut self.copied[stream]);
        if *copied >= end {
            return Ok(());
        }
        while *copied < end {
            let length = CHUNK_BYTES.min(end - *copied);
            let mut chunk = vec![0; usize::try_from(length).map_err(io::Error::other)?];
            self.disk.read_exact_at(&mut chunk, *copied)?;
            sink.write_all(&chunk)?;
            *copied += length;
        }
        // This only saves space. The guest may still add to the last block, so that one stays.
        let done = (*copied - start) / CHUNK_BYTES * CHUNK_BYTES;
        let _ = fallocate(&self.disk, FallocateMode::PunchHole, true, start, done);
        sink.flush()
    }
}

impl Progress {
    /// Reads a whole report. The guest is not trusted, and may be in the middle of writing one.
    fn parse(header: &[u8]) -> Option<Self> {
        let mut lines = header.split(|&byte| byte == b'\n');
        let line = lines.next().filter(|&line| Some(line) == lines.next())?;
        let words: Vec<_> = str::from_utf8(line).ok()?.split(' ').collect();
        let [VERSION, stdout, stderr, status] = words[..] else {
            return None;
        };
        let end = |text: &str, stream| text.parse().ok().filter(|end| Range::contains(stream, end));
        Some(Self {
            ends: [end(stdout, &STREAMS[0])?, end(stderr, &STREAMS[1])?],
            status: status.parse().ok(),
        })
    }
}

/// Writes each word so that a shell reads it back byte for byte.
fn quote(words: &[OsString]) -> Vec<u8> {
    let mut text = Vec::new();
    for word in words {
        let parts: Vec<_> = word.as_encoded_bytes().split(|&b| b == b'\'').collect();
        text.push(b'\'');
        text.extend(parts.join(&b"'\\''"[..]));
        text.extend(b"' ");
    }
    text
}

#[cfg(test)]
mod tests {
    use std::os::unix::ffi::OsStringExt;
    use std::process::Command;

    use super::*;

    fn report(job: &Job, [stdout, stderr]: [u64; 2], status: &str) {
        let (stdout, stderr) = (STREAMS[0].start + stdout, STREAMS[1].start + stderr);
        let line = format!("1 {stdout} {stderr} {status}\n");
        job.disk.write_all_at(line.repeat(2).as_bytes(), 0).unwrap();
    }

    #[test]
    fn shell_reads_quoted_words_back_unchanged() {
        let words: [&[u8]; 6] = [b"", b"a b", b"it's", b"$(id) `id` *;", b"\\\n\"", b"\xff"];
        let mut script = b"printf '%s|' ".to_vec();
        script.extend(quote(&words.map(|word| OsString::from_vec(word.into()))));
        let mut shell = Command::new("sh");
        let output = shell.arg("-c").arg(OsString::from_vec(script)).output();
        assert_eq!(
            output.unwrap().stdout,
            [words.join(&b'|'), b"|".into()].concat()
        );
    }

    #[test]
    fn output_is_passed_on_once_and_before_the_status() {
        let mut job = Job::new(&["true".into()]).unwrap();
        let (mut out, mut err) = (Vec::new(), Vec::new());
        let data: Vec<u8> = (0..=u8::MAX).cycle().take(200_000).collect();
        job.disk.write_all_at(&data, STREAMS[0].start).unwrap();
        job.disk.write_all_at(b"oops", STREAMS[1].start).unwrap();
        assert_eq!(job.relay([&mut out, &mut err]).unwrap(), None);
        report(&job, [70_000, 0], "running");
        assert_eq!(job.relay([&mut out, &mut err]).unwrap(), None);
        assert_eq!(out.len(), 70_000);
        report(&job, [200_000, 4], "3");
        assert_eq!(job.relay([&mut out, &mut err]).unwrap(), Some(3));
        assert_eq!((out, err), (data, b"oops".into()));
    }

    #[test]
    fn torn_or_wild_report_is_ignored() {
        let good = "1 1073741824 549755813888 0\n";
        assert!(Progress::parse(good.repeat(2).as_bytes()).is_some());
        for header in [
            format!("{good}1 1073741825 549755813888 0\n"),
            "1 0 549755813888 0\n".repeat(2),
            "1 1073741824 99999999999999 0\n".repeat(2),
            "2 1073741824 549755813888 0\n".repeat(2),
        ] {
            assert_eq!(Progress::parse(header.as_bytes()), None, "{header}");
        }
    }
}
