# shellcheck shell=bash
# What the checks of an installed tiervm share. They run in the lab, where they may install things.

# check DESCRIPTION COMMAND...
check() {
    quietly "${@:2}" || die "FAILED: $1"
    say "ok: $1"
}

# hide FOLDER...: from here on they are empty. Bash keeps reading the script that it has open.
hide() {
    cd /
    for folder; do
        [[ ! -d $folder ]] || mount -t tmpfs -o ro,size=4k hidden "$folder"
    done
}

# ends_verified COMMAND...: the command is a `tiervm run` of a built-in workload.
ends_verified() {
    local report
    report=$(mktemp -up /dev/shm)
    "$@" --report "$report" && grep -Eq '"verified": *true' "$report"
}
