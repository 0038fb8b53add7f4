# Functions for the scripts in this directory, which set `proofs` to it.

needs_coq() {
    if ! command -v coqc >/dev/null || ! command -v ocamlfind >/dev/null; then
        echo "error: the proofs need Coq 8.16, MathComp and OCaml" >&2
        echo "hint: on Debian 12, apt-get install coq libcoq-mathcomp-algebra libcoq-mathcomp-field make" >&2
        exit 2
    fi
}

# Copies the sources to the directory $1, which is emptied first.
copy_sources() {
    rm -rf "$1"
    mkdir -p "$1"
    cp "$proofs"/{theories,vectors,replay}/* "$1"
    cat >"$1/Makefile" <<'END'
COQC = coqc -q -w -notation-overridden,-ambiguous-paths,-extraction -Q . ERS
%.vo: %.v
	@$(COQC) $<
model.ml: Extract.vo ;
replay: model.ml policies.ml replay.ml
	@ocamlfind ocamlopt -O3 -w -a model.mli $^ -o $@
-include dependencies
END
}

# Builds targets in such a copy.
build() {
    local copy=$1
    shift
    (cd "$copy" && coqdep -Q . ERS ./*.v | sed 's#\./##g' >dependencies && make -s -j"$(nproc)" "$@")
}
