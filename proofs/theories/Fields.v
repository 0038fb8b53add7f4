(** The 128 fields of [ers-hash], each as a [binary_field] that can be run. *)

From Coq Require Import NArith.
From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq fintype tuple ssralg finalg.
From ERS Require Import Scheme Statements BitStrings Binary BinaryField.

Lemma plus_xor a b : plus a b = xor a b.
Proof.
elim: a b => // x a IH [|y b]; last by rewrite /= IH; case: x.
by rewrite (xor_zeros _ 0).
Qed.

(** Any modulus that passes the test gives one. *)
Definition field_modulo (low : bits) (passes : is_irreducible low) : binary_field.
Proof.
refine {|
  carrier := gf_finFieldType passes;
  degree := size low;
  encode x := tval x;
  decode s := sized passes (size_slice s 0 (size low))
|}.
- exact: size_tuple.
- abstract by move=> x; apply: val_inj; apply/slice_all/size_tuple.
- by move=> s; apply: slice_all.
- move=> x y; exact: plus_xor.
Defined.

(** For each degree from 1, the modulus without its leading term. *)
Definition moduli : seq N := [::
  0x0; 0x3; 0x3; 0x3; 0x5; 0x3; 0x3; 0x1b; 0x3; 0x9; 0x5; 0x9; 0x1b; 0x21; 0x3; 0x2b; 0x9; 0x9;
  0x27; 0x9; 0x5; 0x3; 0x21; 0x1b; 0x9; 0x1b; 0x27; 0x3; 0x5; 0x3; 0x9; 0x8d; 0x4b; 0x1b; 0x5;
  0x35; 0x3f; 0x63; 0x11; 0x39; 0x9; 0x27; 0x59; 0x21; 0x1b; 0x3; 0x21; 0x2d; 0x71; 0x1d; 0x4b;
  0x9; 0x47; 0x7d; 0x47; 0x95; 0x11; 0x63; 0x7b; 0x3; 0x27; 0x69; 0x3; 0x1b; 0x1b; 0x9; 0x27;
  0xa3; 0x65; 0x2b; 0x2b; 0x5f; 0x1d; 0x47; 0x4b; 0x35; 0x65; 0x5f; 0x1d; 0xaf; 0x11; 0xd7; 0x95;
  0x21; 0x107; 0x65; 0xa3; 0x3f; 0x69; 0x2d; 0xed; 0x65; 0x5; 0x63; 0x77; 0x6f; 0x41; 0x99; 0x4b;
  0x65; 0xc3; 0x69; 0xbd; 0x1b; 0x11; 0x63; 0xaf; 0x53; 0x35; 0x53; 0x95; 0x39; 0x2d; 0x2d; 0xaf;
  0x17; 0x27; 0x65; 0x101; 0x1b; 0x123; 0x47; 0x5; 0x7d; 0xaf; 0x95; 0x3; 0x87
]%num.

(** Beyond 1 to 128, the nearest degree stands in. *)
Definition modulus (m : nat) : bits :=
  let index := minn m.-1 127 in bits_of_N index.+1 (nth 0%num moduli index).

Lemma moduli_pass : all (fun index => is_irreducible (modulus index.+1)) (iota 0 128).
Proof. vm_cast_no_check (erefl true). Qed.

Lemma modulus_passes m : is_irreducible (modulus m).
Proof.
have -> : modulus m = modulus (minn m.-1 127).+1 by rewrite /modulus succnK -minnA minnn.
by apply: (allP moduli_pass); rewrite mem_iota add0n ltnS geq_minr.
Qed.

Definition GF (m : nat) : binary_field := field_modulo (modulus m) (modulus_passes m).

Lemma size_bits_of_N m number : size (bits_of_N m number) = m.
Proof. by elim: m number => //= m IH number; rewrite IH. Qed.

Theorem fields_exist_holds : fields_exist.
Proof.
case=> // m /andP[_ small]; exists (GF m.+1).
by rewrite -[LHS]/(size (modulus m.+1)) size_bits_of_N succnK (minn_idPl (small : m <= 127)).
Qed.
