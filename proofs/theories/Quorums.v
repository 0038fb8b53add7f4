(** How many votes each step takes among [n] receivers, as in [bracha.rs] and [policy/mod.rs]. *)

From Coq Require Import Arith.

Definition tolerated (n : nat) : nat := (n - 1) / 3.

(** The ceiling of (n + t + 1) / 2. *)
Definition echo_quorum (n : nat) : nat := (n + tolerated n + 2) / 2.
Definition amplify_quorum (n : nat) : nat := tolerated n + 1.
Definition deliver_quorum (n : nat) : nat := 2 * tolerated n + 1.

(** Under [sealed], the ECHOs on an opening that make a receiver send READY. *)
Definition sealed_quorum (n : nat) : nat := n.

(** With t = 0 one READY would do for a body, and any receiver could start another's slot. *)
Definition body_amplify_quorum (n : nat) : nat := Nat.max 2 (amplify_quorum n).
