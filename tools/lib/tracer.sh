# shellcheck shell=bash
# The QEMU plugin in tools/tracer, and the programs that go with it.
# shellcheck disable=SC2154 # common.sh sets repo and target.

# build_tracer: prints a folder with libtracer.so, and with mark and kv_client under examples/.
# The workspace optimises this crate in every profile, and the default one is the quickest to build.
build_tracer() {
    command -v cargo >/dev/null || die "cargo is not on PATH; install Rust with rustup"
    [[ -e $target/debug/libtracer.so ]] || say "building the plugin"
    (cd "$repo" && cargo build --quiet --locked --package tiervm-tracer --lib --examples >&2)
    printf '%s\n' "$target/debug"
}
