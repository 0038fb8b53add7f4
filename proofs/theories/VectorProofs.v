(** The proofs' definitions give what the Rust code gave. [cargo test] keeps [Seeded] current. *)

From ERS Require Import Vectors Seeded.

Definition vectors_agree : Prop := differing vectors = nil.

Theorem vectors_agree_holds : vectors_agree.
Proof.
tryif abstract vm_cast_no_check (eq_refl (@nil nat)) then idtac else
  let places := eval vm_compute in (differing vectors) in
  fail "The vectors at these places differ:" places.
Qed.
