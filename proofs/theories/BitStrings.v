(** Facts about [slice] and [xor]. Most follow bit by bit, from [bits_eq]. *)

From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq fintype tuple bigop.
From ERS Require Import Scheme.

Set Implicit Arguments.
Unset Strict Implicit.

Notation bit := (nth false).

Lemma bits_eq (a b : bits) :
  size a = size b -> (forall i, i < size a -> bit a i = bit b i) -> a = b.
Proof. exact: eq_from_nth. Qed.

Lemma size_zeros len : size (zeros len) = len.
Proof. exact: size_nseq. Qed.

Lemma bit_zeros len i : bit (zeros len) i = false.
Proof. by rewrite nth_nseq if_same. Qed.

Lemma size_xor a b : size (xor a b) = size a.
Proof. by elim: a b => //= x a IH b; rewrite IH. Qed.

Lemma size_slice s start len : size (slice s start len) = len.
Proof. by rewrite size_takel // size_cat size_zeros leq_addl. Qed.

Definition sizes := (size_xor, size_slice, size_zeros, size_cat, size_tuple).

Lemma bit_xor a b i : i < size a -> bit (xor a b) i = bit a i (+) bit b i.
Proof. by elim: a b i => // x a IH b [|i] /= lt; rewrite ?IH ?nth_behead ?nth0. Qed.

Lemma bit_slice s start len i : i < len -> bit (slice s start len) i = bit s (start + i).
Proof.
move=> lt; rewrite nth_take // nth_cat bit_zeros -nth_drop.
by case: ltnP => // beyond; rewrite nth_default.
Qed.

Lemma xorK b : involutive (xor^~ b).
Proof. by move=> a; elim: a b => //= x a IH b; rewrite IH addbK. Qed.

Lemma xorC a b : size a = size b -> xor a b = xor b a.
Proof. by elim: a b => [|x a IH] [|y b] //= [/IH ->]; rewrite addbC. Qed.

Lemma xorAC a b c : xor (xor a b) c = xor (xor a c) b.
Proof. by elim: a b c => //= x a IH b c; rewrite IH addbAC. Qed.

Lemma xorA a b c : size a <= size b -> xor a (xor b c) = xor (xor a b) c.
Proof. by elim: a b c => // x a IH [|y b] c //= le; rewrite IH // addbA. Qed.

Lemma xor_zeros a len : xor a (zeros len) = a.
Proof. by apply: bits_eq => [|i]; rewrite sizes // => lt; rewrite bit_xor // bit_zeros addbF. Qed.

Lemma xor_self a : xor a a = zeros (size a).
Proof. by elim: a => //= x a ->; rewrite addbb. Qed.

Lemma zeros_xor a : xor (zeros (size a)) a = a.
Proof. by rewrite xorC ?xor_zeros ?sizes. Qed.

Lemma xorKl a b : size a = size b -> xor a (xor a b) = b.
Proof. by move=> same; rewrite xorA ?same // xor_self same zeros_xor. Qed.

Lemma xor_catl a b c : size a <= size b -> xor a (b ++ c) = xor a b.
Proof. by elim: a b => // x a IH [|y b] //= le; rewrite IH. Qed.

Lemma slice_xor a b start len : start + len <= size a ->
  slice (xor a b) start len = xor (slice a start len) (slice b start len).
Proof.
move=> le; apply: bits_eq => [|i]; rewrite !sizes // => lt.
by rewrite bit_slice // !bit_xor ?sizes ?bit_slice // (leq_trans _ le) ?ltn_add2l.
Qed.

Lemma slice_slice s start len start' len' : start' + len' <= len ->
  slice (slice s start len) start' len' = slice s (start + start') len'.
Proof.
move=> le; apply: bits_eq => [|i]; rewrite !sizes // => lt.
by rewrite !bit_slice ?addnA // (leq_trans _ le) ?ltn_add2l.
Qed.

Lemma slice_all s len : size s = len -> slice s 0 len = s.
Proof. by move=> <-; rewrite /slice drop0 take_size_cat. Qed.

Lemma slice_zeros total start len : slice (zeros total) start len = zeros len.
Proof. by apply: bits_eq => [|i]; rewrite !sizes // => lt; rewrite bit_slice // !bit_zeros. Qed.

Lemma slice_beyond s start len : size s <= start -> slice s start len = zeros len.
Proof. by move=> le; rewrite /slice drop_oversize // take_oversize ?sizes. Qed.

Lemma slice_catl a b start len : start + len <= size a ->
  slice (a ++ b) start len = slice a start len.
Proof.
move=> le; apply: bits_eq => [|i]; rewrite !sizes // => lt.
by rewrite !bit_slice // nth_cat (leq_trans _ le) ?ltn_add2l.
Qed.

Lemma slice_catr a b start len : size a <= start ->
  slice (a ++ b) start len = slice b (start - size a) len.
Proof. by move=> le; rewrite /slice drop_cat ltnNge le. Qed.

Lemma slice_split s len len' : size s = len + len' -> slice s 0 len ++ slice s len len' = s.
Proof.
move=> total; rewrite -(cat_take_drop len s).
have front : size (take len s) = len by rewrite size_takel // total leq_addr.
by rewrite slice_catl ?slice_catr ?front // subnn !slice_all // size_drop total addKn.
Qed.

Lemma size_xor_all len parts : size (xor_all len parts) = len.
Proof.
by rewrite /xor_all; elim/last_ind: parts => [|parts p IH]; rewrite ?foldl_rcons /= sizes.
Qed.

Lemma bit_xor_all len parts i : i < len ->
  bit (xor_all len parts) i = \big[addb/false]_(p <- parts) bit p i.
Proof.
move=> lt; elim/last_ind: parts => [|parts p IH]; first by rewrite big_nil bit_zeros.
by rewrite /xor_all foldl_rcons bit_xor ?size_xor_all // IH -cats1 big_cat big_seq1.
Qed.

(** [xor] on strings of a fixed length. *)
Lemma flip_size len (key : len.-tuple bool) d : size (xor key d) == len.
Proof. by rewrite !sizes. Qed.

Definition flip len (key : len.-tuple bool) (d : bits) : len.-tuple bool :=
  Tuple (flip_size key d).

Lemma flipK len d : involutive (@flip len ^~ d).
Proof. by move=> key; apply: val_inj; apply: xorK. Qed.
