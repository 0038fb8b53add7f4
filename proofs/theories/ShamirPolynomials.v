(** The columns of an opening as polynomials: t + 1 shares fix it, and t fit every secret. *)

From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq div fintype bigop.
From mathcomp Require Import ssralg finalg poly.
From ERS Require Import Quorums Scheme Shamir Statements BitStrings FieldBits.

Set Implicit Arguments.
Unset Strict Implicit.
Import GRing.Theory.

Lemma size_digits len number : size (digits len number) = len.
Proof. by elim: len number => //= len IH number; rewrite IH. Qed.

Lemma digits0 len : digits len 0 = zeros len.
Proof. by elim: len => //= len ->. Qed.

Lemma digits_inj len a b : a < 2 ^ len -> b < 2 ^ len -> digits len a = digits len b -> a = b.
Proof.
elim: len a b => [[|a] [|b] //|len IH a b]; rewrite expnSr -!ltn_divLR // !divn2 => la lb.
by case=> low /(IH _ _ la lb) high; rewrite -[a]odd_double_half low high odd_double_half.
Qed.

Section Columns.
Variables (W : binary_field) (n y : nat).
Local Notation F := (carrier W).
Local Notation w := (degree W).
Local Notation t := (tolerated n).
Local Notation R := (row_words y).

Definition word_at (s : bits) (i : nat) : F := word W s (i * w).
Definition row (count : nat) (f : nat -> F) : bits :=
  flatten [seq encode W (f j) | j <- iota 0 count].

Lemma rowS count f : row count.+1 f = row count f ++ encode W (f count).
Proof. by rewrite /row -addn1 iotaD map_cat flatten_cat /= cats0. Qed.

Lemma size_row count f : size (row count f) = count * w.
Proof. by elim: count => // count IH; rewrite rowS size_cat IH size_encode mulSnr. Qed.

Lemma word_row count f j : j < count -> word_at (row count f) j = f j.
Proof.
elim: count => // count IH; rewrite ltnS leq_eqVlt rowS /word_at /word /= => /predU1P[->|lt].
  by rewrite slice_catr size_row // subnn slice_all ?size_encode ?decode_encode.
by rewrite slice_catl ?size_row ?word_inside // -IH.
Qed.

Lemma same_bit count a b i :
  (forall j, j < count -> word_at a j = word_at b j) -> i < count * w -> bit a i = bit b i.
Proof.
move=> same; rewrite -ltn_divLR ?degree_gt0 // => /same; rewrite /word_at => eq.
by rewrite (bit_word W) eq -bit_word.
Qed.

Lemma same_words count a b : size a = count * w -> size b = count * w ->
  (forall j, j < count -> word_at a j = word_at b j) -> a = b.
Proof. by move=> sa sb same; apply: bits_eq => [|i]; rewrite sa //; apply: same_bit. Qed.

Lemma word_at_xor count a b j : size a = count * w -> j < count ->
  word_at (xor a b) j = (word_at a j + word_at b j)%R.
Proof. by move=> sa lt; rewrite /word_at word_xor // sa word_inside. Qed.

Definition column_poly (s : bits) (j : nat) : {poly F} := Poly (column W n y s j).
Definition rank_point (rank : nat) : F := decode W (digits w rank).

Lemma size_column_poly s j : size (column_poly s j) <= t.+1.
Proof. by rewrite (leq_trans (size_Poly _)) // size_map size_iota. Qed.

Lemma coef_column s j k :
  ((column_poly s j)`_k)%R = if k < t.+1 then word_at s (k * R + j) else 0%R.
Proof.
rewrite coef_Poly /column; case: ltnP => [lt|ge]; last by rewrite nth_default // size_map size_iota.
by rewrite (nth_map 0) ?size_iota ?nth_iota.
Qed.

Lemma size_share s rank : size (share_at W n y s rank) = R * w.
Proof. exact: size_row. Qed.

Lemma word_share s rank j : j < R ->
  word_at (share_at W n y s rank) j = (column_poly s j).[rank_point rank]%R.
Proof. by move=> lt; rewrite -evaluateE; apply: word_row. Qed.

Lemma cell_inside k j : k < t.+1 -> j < R -> k * R + j < t.+1 * R.
Proof. by rewrite ltnS mulSnr => le lt; rewrite -addnS leq_add ?leq_mul. Qed.

Lemma opening_bitsE : opening_bits W n y = t.+1 * R * w.
Proof. exact: mulnA. Qed.

Lemma share_xor a b rank : size a = opening_bits W n y ->
  share_at W n y (xor a b) rank = xor (share_at W n y a rank) (share_at W n y b rank).
Proof.
rewrite opening_bitsE => sa; apply: (@same_words R) => [||j lt]; rewrite ?size_xor ?size_share //.
rewrite (word_at_xor _ (size_share _ _) lt) !word_share // -hornerD; congr (horner _ _).
apply/polyP => k; rewrite coefD !coef_column; case: ifP => [inside|_]; last by rewrite addr0.
by rewrite (word_at_xor _ sa) ?cell_inside.
Qed.

Hypothesis few_ranks : n < 2 ^ w.

Lemma rank_point_inj a b : a <= n -> b <= n -> rank_point a = rank_point b -> a = b.
Proof.
move=> an bn /(congr1 (encode W)); rewrite !encode_decode ?size_digits //.
by apply: digits_inj; apply: leq_ltn_trans few_ranks.
Qed.

Lemma shares_fix (agree : pred 'I_n) a b :
  size a = opening_bits W n y -> size b = opening_bits W n y -> t < #|agree| ->
  (forall i, agree i -> share_at W n y a i.+1 = share_at W n y b i.+1) -> a = b.
Proof.
rewrite opening_bitsE => sa sb many same; apply: same_words sa sb _ => i lt.
have R0 : 0 < R by move: (leq_ltn_trans (leq0n _) lt); rewrite muln_gt0.
have inside : i %% R < R by rewrite ltn_mod.
suff /polyP/(_ (i %/ R)) : column_poly a (i %% R) = column_poly b (i %% R).
  by rewrite !coef_column ltn_divLR // lt -divn_eq.
apply/eqP; rewrite -subr_eq0; apply/eqP.
apply: (@roots_geq_poly_eq0 _ _ [seq rank_point (r : 'I_n).+1 | r in agree]).
- by apply/allP => _ /imageP[r /same eq ->]; rewrite rootE hornerD hornerN -!word_share // eq subrr.
- rewrite map_inj_uniq ?enum_uniq // => r r' /(rank_point_inj (ltn_ord _) (ltn_ord _)) [].
  exact: val_inj.
rewrite size_image (leq_trans (size_add _ _)) // size_opp (leq_trans _ many) //.
by rewrite geq_max !size_column_poly.
Qed.

Lemma unseen_shift (liars : pred 'I_n) d : #|liars| <= t -> y <= R * w -> size d = y ->
  exists2 D, shared_secret y D = d & forall i, liars i -> share_at W n y D i.+1 = zeros (R * w).
Proof.
move=> few fit sd.
pose Z : {poly F} := (\prod_(x <- [seq rank_point (r : 'I_n).+1 | r in liars]) ('X - x%:P))%R.
have Z0 : (Z`_0 != 0)%R.
  rewrite -horner_coef0 -rootE root_prod_XsubC; apply/imageP => -[r _].
  by rewrite -decode_zeros -digits0 => /(rank_point_inj (leq0n _) (ltn_ord _)).
pose D := row (t.+1 * R) (fun i => word_at d (i %% R) / Z`_0 * Z`_(i %/ R))%R.
have cell k j : k < t.+1 -> j < R -> word_at D (k * R + j) = (word_at d j / Z`_0 * Z`_k)%R.
  move=> lk lj; rewrite word_row ?cell_inside // modnMDl modn_small //.
  by rewrite divnMDl ?(leq_trans _ lj) // divn_small // addn0.
exists D => [|i lies].
  apply: bits_eq => [|i]; rewrite size_slice // => lt; rewrite bit_slice //.
  by apply: same_bit (leq_trans lt fit) => j lj; rewrite (cell 0) // divfK.
apply: (@same_words R) => [||j lt]; rewrite ?size_share ?size_zeros // word_share //.
have -> : column_poly D j = ((word_at d j / Z`_0) *: Z)%R.
  apply/polyP => k; rewrite coef_column coefZ; case: ltnP => [lk|ge]; first exact: cell.
  by rewrite (@nth_default _ _ Z k) ?mulr0 // size_prod_XsubC size_image (leq_trans _ ge).
rewrite hornerZ (rootP _) ?mulr0; first by rewrite /word_at /word slice_zeros /= decode_zeros.
by rewrite root_prod_XsubC; apply/imageP; exists i.
Qed.
End Columns.
