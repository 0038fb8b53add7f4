#!/usr/bin/env bash
# Runs the x86-64 backends that this processor lacks.
#
#   trap   vpclmul256 and vpclmul512 on a Xeon that has AVX-512 but not their instructions (trap.c)
#   qemu   the choice of backend on older processors (needs: apt-get install qemu-user)
set -euo pipefail
cd "$(dirname "$0")/.."
target=$(realpath -m "${CARGO_TARGET_DIR:-../../target}")
tag=$target/debug/examples/tag
vectors=tests/data/hashes.jsonl
unset ERS_HASH_BACKEND

# expect BACKENDS RUNNER...: exactly these backends are offered, and the first gives the answers.
expect() {
    local backends=$1 offered
    shift
    offered=$(ERS_HASH_BACKEND=none "$@" "$tag" </dev/null 2>&1 || true)
    if [[ $offered != *"one of $backends, or"* ]]; then
        echo "error: under '$*', expected $backends but got: $offered" >&2
        exit 1
    fi
    "$@" "$tag" "$vectors" 2>/dev/null | diff - <(sed 's/.*"tag": "\([0-9a-f]*\)".*/\1/' "$vectors")
    echo "ok: $backends"
}

case ${1:-} in
trap)
    if grep -qw vpclmulqdq /proc/cpuinfo; then
        echo "error: this processor has VPCLMULQDQ, so plain 'cargo test -p ers-hash' runs it" >&2
        exit 2
    fi
    cargo build -p ers-hash --example tag
    cc -O2 -Wall -Wextra -Werror -mpclmul -shared -fPIC scripts/trap.c -o "$target/trap.so"
    preload=LD_PRELOAD=$target/trap.so
    native="avx512, avx2, pclmul, portable"
    expect "vpclmul512, vpclmul256, $native" env "$preload"
    for mnemonic in vpermb vpmadd52luq vpmadd52huq; do
        expect "vpclmul256, $native" env "$preload" ERS_TRAP_BREAK=$mnemonic
    done
    expect "$native" env "$preload" ERS_TRAP_BREAK=vpclmulqdq
    # Each trap takes microseconds, so tests that use only the active backend get a native one.
    ERS_HASH_BACKEND=avx2 ERS_EXPECT_BACKENDS="vpclmul512 vpclmul256" \
        CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_RUNNER="env $preload" \
        cargo test -p ers-hash --lib --test known_answers "${@:2}"
    ;;
qemu)
    command -v qemu-x86_64 >/dev/null || {
        echo "error: qemu-x86_64 is missing; apt-get install qemu-user" >&2
        exit 2
    }
    cargo build -p ers-hash --example tag
    expect "portable" qemu-x86_64 -cpu Nehalem
    expect "pclmul, portable" qemu-x86_64 -cpu Westmere
    expect "avx2, pclmul, portable" qemu-x86_64 -cpu Haswell
    ;;
*)
    echo "usage: $0 trap [CARGO_TEST_ARGS] | qemu" >&2
    exit 2
    ;;
esac
