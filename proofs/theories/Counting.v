(** Chances as counts: unions, and what follows when a string is uniform given a view. *)

From Coq Require Import QArith Lia Lqa.
From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq fintype tuple bigop.
From ERS Require Import Scheme Bounds Statements BitStrings.

Close Scope Q_scope.
Set Implicit Arguments.
Unset Strict Implicit.

(** * Natural numbers as fractions *)

Lemma whole_add a b : (whole (a + b) == whole a + whole b)%Q.
Proof. by rewrite /whole Nat2Z.inj_add inject_Z_plus. Qed.

Lemma whole_mul a b : (whole (a * b) == whole a * whole b)%Q.
Proof. by rewrite /whole Nat2Z.inj_mul inject_Z_mult. Qed.

Lemma whole_le a b : a <= b -> (whole a <= whole b)%Q.
Proof. by move/leP=> le; rewrite -Zle_Qle; lia. Qed.

Lemma whole_pos a : 0 < a -> (0 < whole a)%Q.
Proof. by move/leP=> lt; rewrite -[0%Q]/(inject_Z 0) -Zlt_Qlt; lia. Qed.

Lemma two_to_minusE len : two_to_minus len = (/ whole (2 ^ len))%Q.
Proof.
congr (/ inject_Z _)%Q; elim: len => // len IH.
by rewrite expnS Nat2Z.inj_mul -IH Nat2Z.inj_succ Z.pow_succ_r //; lia.
Qed.

Lemma ratio_ge0 a b : (0 <= whole a / whole b)%Q.
Proof. by apply: Qmult_le_0_compat; last apply: Qinv_le_0_compat; apply: (@whole_le 0). Qed.

Lemma ratio_le a a' b : a <= a' -> (whole a / whole b <= whole a' / whole b)%Q.
Proof.
by move/whole_le=> le; apply: Qmult_le_compat_r => //; apply/Qinv_le_0_compat/(@whole_le 0).
Qed.

Lemma scaled_ge0 a len : (0 <= whole a * two_to_minus len)%Q.
Proof. by rewrite two_to_minusE; apply: ratio_ge0. Qed.

Lemma card_strings len : #|{: len.-tuple bool}| = 2 ^ len.
Proof. by rewrite card_tuple card_bool. Qed.

(** * Events *)

Section Events.
Variable T : finType.
Implicit Type E : T -> bool.

Lemma card_sum E : #|E| = \sum_t E t.
Proof. by rewrite -sum1_card big_mkcond. Qed.

Lemma chance_le E E' : (forall t, E t -> E' t) -> (chance E <= chance E')%Q.
Proof. by move=> sub; apply/ratio_le/subset_leq_card/subsetP. Qed.

Lemma chance_within E E' p : (chance E' <= p)%Q -> (forall t, E t -> E' t) -> (chance E <= p)%Q.
Proof. by move=> le /chance_le sub; apply: Qle_trans sub le. Qed.

Lemma chance_count E a b : 0 < b -> #|E| * b <= a * #|T| -> (chance E <= whole a / whole b)%Q.
Proof.
move=> /whole_pos pos /whole_le; rewrite !whole_mul /chance => le.
have [->|/whole_pos some] := posnP #|T|; first by rewrite /Qdiv Qmult_0_r; apply: ratio_ge0.
apply: Qle_shift_div_l => //; rewrite /Qdiv -Qmult_assoc (Qmult_comm (/ _)) Qmult_assoc.
exact: Qle_shift_div_r.
Qed.

Lemma chance_never E a b : (forall t, ~~ E t) -> (chance E <= whole a / whole b)%Q.
Proof.
move=> never; rewrite /chance (@eq_card0 _ E) => [|t]; last exact/negbTE/never.
by rewrite {1}/Qdiv Qmult_0_l; apply: ratio_ge0.
Qed.

Lemma chance_inhabited E p : (0 <= p)%Q -> (T -> chance E <= p)%Q -> (chance E <= p)%Q.
Proof.
move=> ge0 some; have [t _|none] := pickP E; first exact: some.
by apply: Qle_trans ge0; apply: (@chance_never _ 0 1) => t; rewrite none.
Qed.

Lemma chance_always E (t0 : T) : (forall t, E t) -> (chance E == 1)%Q.
Proof.
move=> always; rewrite /chance (@eq_cardT _ E) -?cardT //; apply: Qmult_inv_r.
have /whole_pos : 0 < #|T| by apply/card_gt0P; exists t0.
lra.
Qed.

Lemma chance_or E E' p q :
  (chance E <= p)%Q -> (chance E' <= q)%Q -> (chance (fun t => E t || E' t) <= p + q)%Q.
Proof.
move=> le le'; apply: Qle_trans (Qplus_le_compat _ _ _ _ le le').
rewrite /chance /Qdiv -Qmult_plus_distr_l -whole_add; apply: ratio_le.
by rewrite -cardUI leq_addr.
Qed.

Lemma chance_exists n (E : 'I_n -> T -> bool) p : (forall i, chance (E i) <= p)%Q ->
  (chance (fun t => [exists i, E i t]) <= whole n * p)%Q.
Proof.
move=> each; apply: (@chance_within _ (fun t => has (E^~ t) (enum 'I_n))); last first.
  by move=> t /existsP[i holds]; apply/hasP; exists i; rewrite ?mem_enum.
rewrite -[in whole n](size_enum_ord n); elim: (enum _) => [|i rest IH].
  by rewrite Qmult_0_l; apply: (@chance_never _ 0 1).
rewrite [size _]/= -add1n whole_add Qmult_plus_distr_l Qmult_1_l.
exact: chance_or (each i) IH.
Qed.

End Events.

(** * Uniform strings *)

Section Uniform.
Variables (T : finType) (V : eqType) (len : nat) (hidden : T -> bits) (view : T -> V).
Hypothesis size_hidden : forall t, size (hidden t) = len.

Let cell v s := #|[pred t | view t == v & hidden t == s]|.

Lemma sum_cells v (E : bits -> bool) :
  \sum_(t | view t == v) E (hidden t) = \sum_(s : len.-tuple bool) E s * cell v s.
Proof.
pose string t : len.-tuple bool := Tuple (introT eqP (size_hidden t)).
rewrite (partition_big string xpredT) //; apply: eq_bigr => s _.
by rewrite mulnC -sum_nat_const; apply: eq_big => // t /andP[_ /eqP <-].
Qed.

Lemma uniform_by_cells :
  (forall v s s', size s = len -> size s' = len -> cell v s <= cell v s') ->
  uniform_given len hidden view.
Proof.
move=> le v s size_s; rewrite -[RHS]sum1_card [RHS](sum_cells v xpredT).
rewrite mulnC -card_strings -sum_nat_const; apply: eq_bigr => s' _.
by apply/eqP; rewrite mul1n eqn_leq !le ?size_tuple.
Qed.

(** It is enough that the hidden string can be shifted at will without a change of the view. *)
Lemma uniform_by_shifts :
  (forall d, size d = len -> exists2 f : T -> T, injective f &
     forall t, view (f t) = view t /\ hidden (f t) = xor (hidden t) d) ->
  uniform_given len hidden view.
Proof.
move=> shifts; apply: uniform_by_cells => v s s' size_s size_s'.
have [|f one_to_one moves] := shifts (xor s s'); first by rewrite sizes.
rewrite /cell -(card_image one_to_one); apply/subset_leq_card/subsetP => _ /imageP[t + ->].
by rewrite !inE; have [-> ->] := moves t => /andP[-> /eqP ->]; rewrite xorKl ?size_s' /=.
Qed.

Hypothesis uniform : uniform_given len hidden view.

(** The hidden string may as well be drawn after the view. *)
Lemma count_given (E : V -> bits -> bool) :
  #|fun t => E (view t) (hidden t)| * 2 ^ len =
  \sum_t #|fun s : len.-tuple bool => E (view t) s|.
Proof.
have by_view (f : T -> nat) :
    \sum_t f t = \sum_(v <- undup (codom view)) \sum_(t | view t == v) f t.
  rewrite (exchange_big_dep xpredT) //; apply: eq_bigr => t _.
  rewrite -big_filter (@eq_filter _ _ (pred1 (view t))) => [|v]; last exact: eq_sym.
  by rewrite filter_pred1_uniq ?undup_uniq ?mem_undup ?codom_f // big_seq1.
rewrite card_sum by_view [RHS]by_view big_distrl; apply: eq_bigr => v _ /=.
rewrite (eq_bigr (fun t => E v (hidden t) : nat)) => [|t /eqP -> //].
rewrite [RHS](eq_bigr (fun=> #|fun s : len.-tuple bool => E v s|)) => [|t /eqP -> //].
rewrite sum_cells sum_nat_const [RHS]mulnC card_sum !big_distrl; apply: eq_bigr => s _ /=.
by rewrite -mulnA uniform ?size_tuple.
Qed.

Lemma chance_given (t0 : T) (E : V -> bits -> bool) p :
  (forall v, chance (fun s : len.-tuple bool => E v s) <= p)%Q ->
  (chance (fun t => E (view t) (hidden t)) <= p)%Q.
Proof.
pose wins t := #|fun s : len.-tuple bool => E (view t) s|.
have [best _ most] := @arg_maxnP _ t0 xpredT wins isT.
move/(_ (view best)); apply: Qle_trans; apply: chance_count; rewrite card_strings ?expn_gt0 //.
by rewrite count_given mulnC -sum_nat_const; apply: leq_sum.
Qed.

(** What stays uniform when [more] is told of a fresh string, also does so beside the view. *)
Lemma uniform_beside (V' : eqType) len' (part : bits -> bits) (more : V -> bits -> V') :
  (forall v, uniform_given len' (fun s : len.-tuple bool => part s) (fun s => more v s)) ->
  uniform_given len' (fun t => part (hidden t)) (fun t => (view t, more (view t) (hidden t))).
Proof.
move=> fresh [v told] s size_s; apply/eqP; rewrite -(@eqn_pmul2r (2 ^ len)) ?expn_gt0 // mulnAC.
rewrite (count_given (fun u h => ((u, more u h) == (v, told)) && (part h == s))).
rewrite (count_given (fun u h => (u, more u h) == (v, told))) big_distrl.
apply/eqP/eq_bigr => t _ /=; rewrite -pair_eqE /pair_eq /=.
by case: (view t == v); [apply: fresh | rewrite !eq_card0].
Qed.

End Uniform.

Lemma chance_guess len guess :
  (chance (fun s : len.-tuple bool => (val s == guess)%B) <= two_to_minus len)%Q.
Proof.
rewrite two_to_minusE -[(/ _)%Q]Qmult_1_l; apply: (@chance_count _ _ 1); first exact: expn_gt0.
rewrite card_strings leq_mul //; apply/card_le1_eqP => s s' /eqP is_s /eqP is_s'.
by apply: val_inj; rewrite is_s is_s'.
Qed.

(** A slice of a uniform string is uniform given whatever does not depend on it. *)
Lemma uniform_slice (V : eqType) total start len (view : bits -> V) : start + len <= total ->
  (forall key d, size key = total -> size d = len ->
     view (xor key (zeros start ++ d)) = view key) ->
  uniform_given len (fun key : total.-tuple bool => slice key start len) (fun key => view key).
Proof.
move=> le blind; apply: uniform_by_shifts => [key|d size_d]; first exact: size_slice.
exists (fun key => flip key (zeros start ++ d)); first exact/inv_inj/flipK.
by move=> key /=; rewrite blind ?slice_xor ?slice_catr ?sizes // subnn (slice_all size_d).
Qed.
