(** The terms of the error bound as exact fractions, as in [parameters/repaired.rs].

    [m] is the width of the hash's field, [b] of a tag and [w] of a word. There are [n]
    receivers, X_s fills [l] words, and a message has at most [bytes] bytes. *)

From Coq Require Import QArith.

Definition whole (n : nat) : Q := inject_Z (Z.of_nat n).

Definition two_to_minus (n : nat) : Q := / inject_Z (2 ^ Z.of_nat n).

(** The ceiling of (8 bytes + 1) / m. *)
Definition block_count (m : nat) (bytes : N) : Z := 8 * Z.of_N bytes / Z.of_nat m + 1.

(** c(x). *)
Definition collision_bound (m : nat) (bytes : N) : Q :=
  inject_Z (block_count m bytes) * two_to_minus m.

Definition forgery_bound (m b : nat) (bytes : N) : Q := collision_bound m bytes + two_to_minus b.

(** One try at one seal. *)
Definition seal_bound (w n l : nat) : Q := whole (n + l - 2) * two_to_minus w.

Definition forgery_term (n m b : nat) (bytes : N) : Q := whole n * forgery_bound m b bytes.

Definition seals_term (w n l : nat) : Q := 2 * whole n * seal_bound w n l.
