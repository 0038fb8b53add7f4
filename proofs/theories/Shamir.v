(** The policy [threshold] as programs on bit strings, after [policy/threshold.rs] of [ers-core].

    Q is t + 1 coefficients from the lowest up. Each is a row of words, and each column is a
    polynomial of its own. The signer draws Q at random, and an opening has the same form. *)

From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq div.
From ERS Require Import Quorums Scheme.

(** For an X_s of [y] bits: the words in a share, and the width that a roster gives them. *)
Definition row_words (y : nat) : nat := (y + 63) %/ 64.
Definition row_width (y : nat) : nat := maxn 8 ((y + row_words y - 1) %/ row_words y).

(** The low [len] bits of a number. *)
Fixpoint digits (len number : nat) : bits :=
  if len is rest.+1 then odd number :: digits rest number./2 else [::].

Section Threshold.
Variables (W : arithmetic) (n y : nat).

Definition row_bits : nat := row_words y * width W.
Definition opening_bits : nat := (tolerated n).+1 * row_bits.

Definition column (opening : bits) (j : nat) : seq (element W) :=
  [seq word W opening ((k * row_words y + j) * width W) | k <- iota 0 (tolerated n).+1].

(** Q(rank), for a rank from 1 to [n]. *)
Definition share_at (opening : bits) (rank : nat) : bits :=
  let point := of_bits W (digits (width W) rank) in
  flatten [seq to_bits W (evaluate W (column opening j) point) | j <- iota 0 (row_words y)].

(** What the signer sends to that receiver, under a fresh pad each time. *)
Definition encrypted_share (Q : bits) (rank : nat) (pad : bits) : bits := xor (share_at Q rank) pad.

(** Whether the receiver that holds [share] may echo [opening]. *)
Definition on_share (share : bits) (rank : nat) (opening : bits) : bool :=
  share_at opening rank == share.

(** X_s. *)
Definition shared_secret (opening : bits) : bits := slice opening 0 y.

End Threshold.
