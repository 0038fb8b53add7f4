(** How the elements of a [binary_field] and its polynomials correspond to bit strings. *)

From Coq Require Import QArith.
From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq div fintype tuple bigop.
From mathcomp Require Import ssralg finalg poly.
From ERS Require Import Scheme Bounds Statements BitStrings Counting.

Close Scope Q_scope.
Set Implicit Arguments.
Unset Strict Implicit.
Import GRing.Theory.

Section Field.
Variable F : binary_field.
Implicit Types (x y : carrier F) (s : bits) (p : {poly carrier F}).

Lemma encode_inj : injective (encode F).
Proof. exact: can_inj (decode_encode F). Qed.

Lemma encode0 : encode F 0%R = zeros (degree F).
Proof. by rewrite -[0%R]addr0 encode_add xor_self size_encode. Qed.

Lemma add_self x : (x + x = 0)%R.
Proof. by apply: encode_inj; rewrite encode_add xor_self size_encode encode0. Qed.

Lemma addK x : involutive (fun y => y + x)%R.
Proof. by move=> y; rewrite -addrA add_self addr0. Qed.

Lemma degree_gt0 : 0 < degree F.
Proof.
rewrite lt0n; apply: contra (oner_neq0 (carrier F)) => /eqP none.
by apply/eqP/encode_inj/bits_eq; rewrite !size_encode none.
Qed.

Lemma decode_xor s s' : size s = degree F -> size s' = degree F ->
  decode F (xor s s') = (decode F s + decode F s')%R.
Proof. by move=> ? ?; apply: encode_inj; rewrite encode_add !encode_decode ?sizes. Qed.

Lemma decode_zeros : decode F (zeros (degree F)) = 0%R.
Proof. by rewrite -encode0 decode_encode. Qed.

Lemma decode_bijective : bijective (fun s : (degree F).-tuple bool => decode F s).
Proof.
exists (fun x => Tuple (introT eqP (size_encode F x))) => [s|x]; last exact: decode_encode.
by apply: val_inj; rewrite /= encode_decode ?size_tuple.
Qed.

Lemma card_field : #|carrier F| = 2 ^ degree F.
Proof. by rewrite -card_strings (bij_eq_card decode_bijective). Qed.

Lemma chance_decode (E : carrier F -> bool) :
  chance (fun s : (degree F).-tuple bool => E (decode F s)) = chance E.
Proof.
rewrite /chance card_field card_strings !card_sum; congr (whole _ / _)%Q.
by rewrite [RHS](reindex _ (onW_bij _ decode_bijective)).
Qed.

Lemma chance_root p d : p != 0%R -> size p <= d.+1 ->
  (chance (root p) <= whole d * two_to_minus (degree F))%Q.
Proof.
move=> nonzero small; rewrite two_to_minusE; apply: chance_count; first exact: expn_gt0.
rewrite card_field leq_mul // -ltnS (leq_trans _ small) // cardE max_poly_roots ?enum_uniq //.
by apply/allP => x; rewrite mem_enum.
Qed.

(** * Words *)

Lemma word_xor s s' start : start + degree F <= size s ->
  word F (xor s s') start = (decode F (slice s start (degree F)) + word F s' start)%R.
Proof. by move=> le; rewrite /word /= slice_xor // decode_xor ?sizes. Qed.

Lemma size_words s count : size (words F s count) = count.
Proof. by rewrite size_map size_iota. Qed.

Lemma nth_words s count j : j < count ->
  nth (0%R : carrier F) (words F s count) j = word F s (j * degree F).
Proof. by move=> lt; rewrite (nth_map 0) ?size_iota ?nth_iota. Qed.

Lemma word_inside j count : j < count -> j * degree F + degree F <= count * degree F.
Proof. by move=> lt; rewrite -mulSnr leq_mul. Qed.

Lemma bit_word s i :
  bit s i = bit (encode F (word F s (i %/ degree F * degree F))) (i %% degree F).
Proof. by rewrite encode_decode ?sizes // bit_slice ?ltn_mod ?degree_gt0 // -divn_eq. Qed.

(** * Polynomials *)

Definition poly_of s count : {poly carrier F} := Poly (words F s count).

Lemma evaluateE (coefficients : seq (carrier F)) x :
  evaluate F coefficients x = (Poly coefficients).[x]%R.
Proof. by rewrite horner_Poly; elim: coefficients => //= c rest ->. Qed.

Lemma size_poly_of s count : size (poly_of s count) <= count.
Proof. by rewrite (leq_trans (size_Poly _)) ?size_words. Qed.

Lemma coef_poly_of s count j :
  ((poly_of s count)`_j)%R = if j < count then word F s (j * degree F) else 0%R.
Proof. by rewrite coef_Poly; case: ltnP => [/nth_words|?] //; rewrite nth_default ?size_words. Qed.

Lemma poly_of_xor s s' count : size s = count * degree F ->
  poly_of (xor s s') count = (poly_of s count + poly_of s' count)%R.
Proof.
move=> size_s; apply/polyP => j; rewrite coefD !coef_poly_of.
by case: ifP => [lt|]; rewrite ?addr0 // word_xor // size_s word_inside.
Qed.

Lemma poly_of_bits s s' count i : poly_of s count = poly_of s' count ->
  i < count * degree F -> bit s i = bit s' i.
Proof.
move=> /polyP/(_ (i %/ degree F)) + lt; rewrite !coef_poly_of ltn_divLR ?degree_gt0 // lt.
by move=> same; rewrite bit_word same -bit_word.
Qed.

(** The first [count] coefficients as bits. *)
Definition bits_of p count : bits :=
  mkseq (fun i => bit (encode F (p`_(i %/ degree F))%R) (i %% degree F)) (count * degree F).

Lemma size_bits_of p count : size (bits_of p count) = count * degree F.
Proof. exact: size_mkseq. Qed.

Lemma bits_ofK p count total : size p <= count <= total -> poly_of (bits_of p count) total = p.
Proof.
case/andP=> small le; apply/polyP => j; rewrite coef_poly_of.
have [lt|beyond] := ltnP j count; last first.
  rewrite nth_default ?(leq_trans small) // /word slice_beyond ?size_bits_of ?leq_mul //=.
  by rewrite decode_zeros if_same.
rewrite (leq_trans lt le).
apply/encode_inj/bits_eq => [|i]; rewrite !size_encode // => inside.
rewrite encode_decode ?sizes // bit_slice // nth_mkseq; last first.
  by rewrite (leq_trans _ (word_inside lt)) ?ltn_add2l.
by rewrite divnMDl ?degree_gt0 // modnMDl divn_small ?modn_small ?addn0.
Qed.

End Field.
