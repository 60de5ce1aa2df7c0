//! Other people's programs, which `tools/test` installs.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use tempfile::NamedTempFile;

use super::{Process, repo};

/// The command that runs `program`.
#[track_caller]
pub fn installed(program: &str) -> Command {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let path = target.join("venv/bin").join(program);
    assert!(
        path.exists(),
        "{} is missing; tools/test installs it",
        path.display()
    );
    let mut command = Command::new(path);
    command.env("PYTHONDONTWRITEBYTECODE", "1");
    command
}

/// Checks that Prometheus finds no fault with `page`.
#[track_caller]
pub fn promtool_accepts(page: &str) {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, page).unwrap();
    let mut promtool = installed("promtool");
    promtool
        .args(["check", "metrics"])
        .stdin(File::open(&file).unwrap());
    Process::spawn(promtool).succeed();
}

/// The command that tests the server at `address` against its OpenAPI document, in `dir`.
pub fn schemathesis(address: &str, dir: &Path) -> Command {
    let mut command = installed("schemathesis");
    command
        .args(["run", &format!("http://{address}/openapi.json")])
        .args("--phases examples,coverage,fuzzing --max-examples 10 --seed 1".split(' '))
        .args("--generation-database none --suppress-health-check all".split(' '))
        .args("--request-timeout 200 --checks all".split(' '))
        .env(
            "SCHEMATHESIS_HOOKS",
            repo("tests/clients/relative_paths.py"),
        )
        .env("NO_PROXY", "127.0.0.1")
        .current_dir(dir);
    command
}
