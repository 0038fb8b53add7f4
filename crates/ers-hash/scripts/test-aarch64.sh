#!/usr/bin/env bash
# Runs the crate's tests, PMULL backend included, for aarch64 under qemu-user on Debian 12.
#
# Needs: apt-get install qemu-user gcc-aarch64-linux-gnu
# Debian's Rust compiler and its aarch64 library are unpacked under target/, not installed.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(realpath -m "${CARGO_TARGET_DIR:-../../target}/aarch64")

for tool in qemu-aarch64 aarch64-linux-gnu-gcc; do
    command -v "$tool" >/dev/null || {
        echo "error: $tool is missing; apt-get install qemu-user gcc-aarch64-linux-gnu" >&2
        exit 2
    }
done

if [ ! -x "$work/rustc" ]; then
    mkdir -p "$work"/{lists/partial,debs}
    apt=(-o "Dir::State::Lists=$work/lists" -o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache=
        -o APT::Architectures::=amd64 -o APT::Architectures::=arm64)
    apt-get "${apt[@]}" -qq update
    needs() { apt-cache "${apt[@]}" depends "$1" | awk -v p="^$2" '/Depends/ && $2 ~ p { print $2; exit }'; }
    runtime=$(needs libstd-rust-web-dev 'libstd-rust-web-[0-9]')
    (cd "$work/debs" && apt-get "${apt[@]}" -qq download rustc-web "$runtime" \
        "$(needs "$runtime" libllvm)" libz3-4 libstd-rust-web-dev libstd-rust-web-dev:arm64)
    for deb in "$work"/debs/*.deb; do dpkg-deb -x "$deb" "$work/root"; done
    printf '#!/bin/sh\nLD_LIBRARY_PATH="%s/lib/x86_64-linux-gnu:%s/lib" exec "%s/bin/rustc" --sysroot "%s" "$@"\n' \
        "$work/root/usr"{,,,} >"$work/rustc"
    chmod +x "$work/rustc"
fi

export RUSTC="$work/rustc" CARGO_TARGET_DIR="$work/target" ERS_EXPECT_BACKENDS=pmull
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -cpu neoverse-n1 -L /usr/aarch64-linux-gnu"
cargo test -p ers-hash --target aarch64-unknown-linux-gnu --lib --test known_answers "$@"
