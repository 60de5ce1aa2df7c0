//! Compiles this crate a second time, as a freestanding program that the library embeds.

use std::env;
use std::error::Error;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;

/// The guest is optimised in every profile, and needs no target but the host's own.
const CODEGEN: [&str; 10] = [
    "opt-level=3",
    "codegen-units=1",
    "lto=fat",
    "panic=abort",
    "relocation-model=static",
    "strip=symbols",
    "link-arg=-nostartfiles",
    "link-arg=-nostdlib",
    "link-arg=-static",
    "link-arg=-Wl,--build-id=none,-T,guest.ld",
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rustc-check-cfg=cfg(guest)");
    println!("cargo::rerun-if-changed=src");
    println!("cargo::rerun-if-changed=guest.ld");

    let out_dir = PathBuf::from(env::var_os("OUT_DIR").ok_or("cargo did not set OUT_DIR")?);
    let mut rustc = Command::new(env::var_os("RUSTC").ok_or("cargo did not set RUSTC")?);
    rustc
        .args(["src/lib.rs", "--crate-name=guest", "--crate-type=bin"])
        .args(["--edition=2024", "--cfg=guest", "--cap-lints=allow"])
        .args(["--target", &env::var("TARGET")?])
        .args(CODEGEN.map(|option| format!("-C{option}")))
        .arg("-o")
        .arg(out_dir.join("guest.elf"));
    if let Some(linker) = env::var_os("RUSTC_LINKER") {
        rustc.arg(OsString::from_iter(["-Clinker=".into(), linker]));
    }
    if !rustc.status()?.success() {
        return Err("the built-in guest did not compile".into());
    }
    Ok(())
}
