# shellcheck shell=bash
# What every script here needs: paths, messages, Debian packages and the per-user cache.

repo=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
# shellcheck disable=SC2034 # For the scripts that source this one.
target=$(cd "$repo" && realpath -m "${CARGO_TARGET_DIR:-target}")
cache=${XDG_CACHE_HOME:-$HOME/.cache}/tiervm
PATH=$PATH:/usr/sbin:/sbin

# A command substitution stops at its first error, as the script around it does.
shopt -s inherit_errexit

say() {
    printf '%s: %s\n' "${0##*/}" "$*" >&2
}

die() {
    say "error: $*"
    exit "${failure_status:-1}"
}

# Prints the comment that heads the running script.
usage() {
    sed -n '2,/^\([^#]\|$\)/s/^# \?//p' "$0"
}

# quietly COMMAND...: shows the command's output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1 </dev/null) || {
        printf '%s\n' "$output" >&2
        return 1
    }
}

# locked NAME COMMAND...: runs the command while no other script of this user holds NAME.
locked() {
    mkdir -p "$cache/locks"
    {
        flock 9
        "${@:2}" 9>&-
    } 9>"$cache/locks/$1"
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    else
        sudo "$@"
    fi
}

# One unreachable repository fails the whole update, so success is judged by what follows.
refresh_package_lists() {
    as_root apt-get update -qq >/dev/null 2>&1 </dev/null || true
}

# need_packages NAME...: installs the Debian packages that are missing.
need_packages() {
    command -v dpkg-query >/dev/null || die "this needs Debian, for its packages: $*"
    local installed name missing=()
    installed=$(dpkg-query -Wf '${db:Status-Status}:${Package}\n' "$@" 2>/dev/null || true)
    for name; do
        grep -qxF "installed:$name" <<<"$installed" || missing+=("$name")
    done
    ((${#missing[@]} == 0)) || locked apt install_packages "${missing[@]}"
}

install_packages() {
    say "installing $*"
    refresh_package_lists
    quietly as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -o DPkg::Lock::Timeout=600 --no-install-recommends "$@" ||
        die "cannot install $*; install them as root and run this again"
}

# digest < INPUT: a short name for that input.
digest() {
    sha256sum | cut -c1-16
}

# cached NAME COMMAND...: prints the cache folder NAME. If it is missing, COMMAND first fills an
# empty working directory, which takes that name once it is whole. NAME must cover all the inputs.
cached() {
    [[ -d $cache/$1 ]] || locked "$1" fill_cache "$@" >&2
    printf '%s\n' "$cache/$1"
}

fill_cache() {
    local entry=$cache/$1
    [[ ! -d $entry ]] || return 0
    rm -rf "$entry.partial"
    mkdir "$entry.partial"
    (
        cd "$entry.partial" || exit
        "${@:2}"
    )
    mv "$entry.partial" "$entry"
}

# download_packages NAME...: saves Debian packages in the working directory.
download_packages() {
    quietly apt-get download "$@" 2>/dev/null || {
        locked apt refresh_package_lists
        quietly apt-get download "$@"
    }
}

# need_venv FOLDER REQUIREMENTS: makes FOLDER a Python environment with those packages.
need_venv() {
    cmp -s "$2" "$1/requirements.txt" || locked venv make_venv "$@"
}

make_venv() {
    say "installing Python packages into $1"
    python3 -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
    python3 -m venv "$1"
    quietly "$1/bin/python" -m pip install --disable-pip-version-check --requirement "$2"
    cp "$2" "$1/requirements.txt"
}

has_kvm() {
    [[ -c /dev/kvm ]] && { : <>/dev/kvm; } 2>/dev/null
}
