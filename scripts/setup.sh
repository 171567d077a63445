# shellcheck shell=bash
# What the scripts share: finding Rust, installing system packages and making the wheel.
# It prints to stderr only, because stdout belongs to the solver.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

say() {
    printf '%s\n' "$*" >&2
}

fail() {
    say "error: $*"
    exit 1
}

require_rust() {
    local needed found
    needed=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$root/Cargo.toml")
    # A shell that was open while rustup was installed does not have it on its path yet.
    command -v cargo >/dev/null || PATH=${CARGO_HOME:-${HOME:-}/.cargo}/bin:$PATH
    found=$(cargo --version 2>/dev/null | cut -d ' ' -f 2) ||
        fail "Rust $needed or newer is needed, and cargo was not found. Install it from https://rustup.rs and run this again."
    [ "$(printf '%s\n' "$needed" "$found" | sort -V | sed -n 1p)" = "$needed" ] ||
        fail "Rust $needed or newer is needed, but this is $found. Run 'rustup update stable', or install Rust from https://rustup.rs."
}

as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        return 1
    fi
}

# Installs those of the named Debian packages that are missing. Failing to is not fatal: a cluster's
# modules or conda may provide the same libraries, and the build says what it cannot find.
install_packages() {
    local package missing=()
    command -v apt-get >/dev/null || return 0
    for package in "$@"; do
        [[ $(dpkg-query --show --showformat='${Status}\n' "$package" 2>/dev/null) == *"ok installed"* ]] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0

    say "Missing system packages: ${missing[*]}. Installing them."
    # One stale source in the list fails the update, while the install may still work.
    as_root apt-get update -qq >&2 </dev/null || true
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends \
        -o DPkg::Lock::Timeout=120 "${missing[@]}" >&2 </dev/null ||
        say "warning: could not install them; going on without. As root, run: apt-get install ${missing[*]}"
}

# Everything that building and running the solver needs.
prepare() {
    local packages=(gcc libc6-dev pkg-config libvulkan1 mesa-vulkan-drivers)
    [ -n "${HDF5_DIR:-}" ] || packages+=(libhdf5-dev)
    install_packages "${packages[@]}"
    require_rust
}

# Makes the wheel, whose program needs only the C library, in the given folder.
build_wheel() {
    install_packages gcc g++ libc6-dev make python3-venv
    require_rust
    local tools=${CARGO_TARGET_DIR:-$root/target}/wheel-venv
    python3 -m venv "$tools"
    "$tools/bin/python" -m pip install --quiet 'maturin>=1.9,<2' 'cmake>=3.26' 'ziglang>=0.13,<0.16'
    # Zig links against an old C library, that of RHEL 8, whatever this machine has.
    local portable=()
    [ "$(uname)" != Linux ] || portable=(--zig --compatibility manylinux_2_28)
    PATH=$tools/bin:$PATH maturin build --release "${portable[@]}" --out "$1" >&2
}
