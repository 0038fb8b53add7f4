(** The game under [sealed].

    Two changes of the honest receiver's key leave the adversary's view as it is. One shifts X_s,
    and the other moves the secret point. So both are uniform given that view. *)

From Coq Require Import QArith Lqa.
From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq div fintype finfun tuple.
From mathcomp Require Import bigop ssralg finalg poly polydiv.
From ERS Require Import Scheme Bounds Statements BitStrings Counting FieldBits HashProofs.

Close Scope Q_scope.
Set Implicit Arguments.
Unset Strict Implicit.
Import GRing.Theory.

Section Sealed.
Variables (H W : binary_field) (b n : nat) (i : 'I_n).

Local Notation P := (sealed H b W n).
Local Notation w := (degree W).
Local Notation y := (tag_key_bits H b).
Local Notation L := (secret_words W y).
Local Notation K := (polynomial_words W n y).
Local Notation len := (polynomial_bits W n y).
Local Notation coins := (coins H b P n).
Local Notation opening := (@true_opening H b P n).
Local Notation seen := (@seen H b P n i).
Local Notation passes := (@passes H b P n i).
Local Notation poly s := (poly_of W s K).

Implicit Types (c : coins) (key : (link_key_bits P).-tuple bool).

Definition point_of (key : bits) : carrier W := point W n y key.

Lemma size_opening c : size (opening c) = len.
Proof. exact: size_xor_all. Qed.

Lemma size_key key : size key = len + w + w.
Proof. by rewrite size_tuple -addnA addnn -mul2n. Qed.

Lemma value_atE s (key : bits) : value_at W n y s key = encode W (poly s).[point_of key]%R.
Proof. by rewrite /value_at evaluateE. Qed.

Lemma passesE c s : passes c s =
  (size s == len) && ((poly s).[point_of (c.1 i)] == (poly (opening c)).[point_of (c.1 i)])%R%B.
Proof. by rewrite /Statements.passes /= /matches xorK !value_atE (inj_eq (@encode_inj W)). Qed.

(** * Changes of the honest receiver's key *)

(** Adds [D] to its share, [step] to its point and [mask] to its pad. *)
Definition change c (D : bits) (step mask : carrier W) : coins :=
  let delta := slice D 0 len ++ encode W step ++ encode W mask in
  ([ffun j => if j == i then flip (c.1 j) delta else c.1 j], c.2).

Lemma changeK c D step mask : change (change c D step mask) D step mask = c.
Proof.
case: c => keys h; congr (_, _); apply/ffunP => j; rewrite !ffunE.
by case: (j == i); rewrite ?flipK.
Qed.

Lemma opening_change c D step mask : opening (change c D step mask) = xor (opening c) D.
Proof.
apply: bits_eq => [|k]; rewrite ?size_xor !size_opening // => lt.
rewrite bit_xor ?size_opening // !bit_xor_all // !big_map -enumT.
rewrite !(bigD1_seq i) ?mem_enum ?enum_uniq // [RHS]addbAC; congr (_ (+) _).
  by rewrite ffunE eqxx bit_xor ?size_key -?addnA ?ltn_addr // nth_cat size_slice lt bit_slice.
by apply: eq_bigr => j /negbTE other; rewrite ffunE other.
Qed.

Lemma point_change c D step mask :
  point_of ((change c D step mask).1 i) = (point_of (c.1 i) + step)%R.
Proof.
rewrite ffunE eqxx /point_of /point word_xor ?size_key ?leq_addr //; congr (_ + _)%R.
by rewrite /word slice_catr ?sizes // subnn slice_catl ?slice_all ?size_encode //= decode_encode.
Qed.

Lemma pad_change c D step mask :
  pad W n y ((change c D step mask).1 i) = xor (pad W n y (c.1 i)) (encode W mask).
Proof.
rewrite ffunE eqxx /pad slice_xor ?size_key //; congr xor.
by rewrite catA slice_catr ?sizes ?size_encode // subnn slice_all ?size_encode.
Qed.

Lemma share_change c step mask :
  honest_share i (change c (zeros len) step mask) = honest_share i c.
Proof.
rewrite /honest_share ffunE eqxx /share slice_xor ?size_key -?addnA ?leq_addr //.
by rewrite slice_catl ?sizes // !slice_zeros xor_zeros.
Qed.

(** The view stays if the new polynomial has the old values at the others' points, and the pad
    makes up for its value at the honest point. *)
Lemma seen_change c D step mask :
  let old := poly (opening c) in let new := poly (xor (opening c) D) in
  (forall key : bits, key \in (seen c).1 -> new.[point_of key] = old.[point_of key])%R ->
  (new.[point_of (c.1 i) + step] + mask = old.[point_of (c.1 i)])%R ->
  seen (change c D step mask) = seen c.
Proof.
move=> old new at_others at_own; congr (_, _).
  by apply/eq_in_map => j; rewrite mem_filter ffunE => /andP[/negbTE ->].
apply: eq_map => j; rewrite opening_change [dealt _]/= /seal !value_atE.
have [->|other] := eqVneq j i.
  by rewrite point_change pad_change xorA ?sizes ?size_encode // xorAC -encode_add at_own.
rewrite ffunE (negbTE other) at_others //.
by apply/mapP; exists j; rewrite // mem_filter other mem_enum.
Qed.

(** * X_s is hidden *)

Lemma secret_inside : (n - 1) * w + y <= len.
Proof.
rewrite /polynomial_bits mulnDl leq_add2l /secret_words /=; have pos := degree_gt0 W.
have := ltn_ceil (y + w - 1) pos.
by rewrite subn1 prednK ?addn_gt0 ?pos ?orbT // mulSnr leq_add2r.
Qed.

(** Below any L coefficients, N - 1 others make a polynomial that is zero at N - 1 points. *)
Definition blinded (d : bits) (keys : seq bits) : bits :=
  let top := slice (zeros ((n - 1) * w) ++ d) 0 len in
  let vanishing := (\prod_(a <- map point_of keys) ('X - a%:P))%R in
  xor top (bits_of (poly top %% vanishing)%R (n - 1)).

Lemma secret_blinded d keys : size d = y -> secret W n y (blinded d keys) = d.
Proof.
move=> size_d; rewrite /secret slice_xor ?sizes ?secret_inside //.
rewrite [X in xor _ X]slice_beyond ?size_bits_of // xor_zeros slice_slice ?secret_inside //.
by rewrite slice_catr ?sizes // subnn slice_all.
Qed.

Lemma blinded_vanishes d keys (key : bits) : size keys = n - 1 -> key \in keys ->
  ((poly (blinded d keys)).[point_of key] = 0)%R.
Proof.
move=> count held; rewrite poly_of_xor ?sizes // bits_ofK.
  set top := poly _; set vanishing := (\prod_(_ <- _) _)%R.
  have /eqP zero : root vanishing (point_of key) by rewrite root_prod_XsubC map_f.
  by rewrite {1}(divp_eq top vanishing) !hornerD hornerM zero mulr0 add0r add_self.
rewrite leq_addr andbT -ltnS; apply: leq_trans (ltn_modpN0 _ _) _.
  exact/monic_neq0/monic_prod_XsubC.
by rewrite size_prod_XsubC size_map count.
Qed.

Lemma size_others c : size (seen c).1 = n - 1.
Proof.
rewrite size_map -rem_filter ?enum_uniq // size_rem ?mem_enum //.
by rewrite size_enum_ord subn1.
Qed.

Lemma key_hidden : uniform_given y (@slot_key H b P n) seen.
Proof.
apply: uniform_by_shifts => [c|d size_d]; first exact: size_slice.
pose shift c := let D := blinded d (seen c).1 in change c D 0%R (poly D).[point_of (c.1 i)]%R.
have same_view c : seen (shift c) = seen c.
  apply: seen_change => [key held|]; rewrite poly_of_xor ?size_opening // hornerD.
    by rewrite blinded_vanishes ?size_others ?addr0.
  by rewrite addr0 addK.
exists shift => [|c].
  by apply: inv_inj => c; rewrite {1}/shift same_view point_change addr0 changeK.
split=> //; rewrite /slot_key opening_change [opened_key _]/= /secret.
by rewrite slice_xor ?size_opening ?secret_inside //; congr xor; apply: secret_blinded.
Qed.

(** * The point is hidden *)

(** More than the adversary has when it makes its first try. *)
Definition known c : seq bits * seq bits * bits * bits := (seen c, opening c, honest_share i c).

Lemma point_hidden : uniform_given w (fun c => encode W (point_of (c.1 i))) known.
Proof.
apply: uniform_by_shifts => [c|d size_d]; first exact: size_encode.
pose mask c := let Q := poly (opening c) in
  (Q.[point_of (c.1 i) + decode W d] + Q.[point_of (c.1 i)])%R.
exists (fun c => change c (zeros len) (decode W d) (mask c)) => [|c].
  apply: inv_inj => c; rewrite {2}/mask opening_change xor_zeros point_change addK addrC.
  exact: changeK.
split; last by rewrite point_change encode_add encode_decode.
rewrite /known share_change opening_change seen_change ?xor_zeros //.
by rewrite addrA add_self add0r.
Qed.

Definition slips c (s : bits) : bool := (s != opening c) && passes c s.

Lemma one_try (try : _ -> bits) :
  (chance (fun c => slips c (try (known c))) <= seal_bound w n L)%Q.
Proof.
apply: chance_inhabited => [|c0]; first exact: scaled_ge0.
pose wrong v := [&& size v.1.2 == len, size (try v) == len & try v != v.1.2].
pose lucky v (a : carrier W) := wrong v && root (poly (try v) - poly v.1.2)%R a.
refine (chance_within
  (chance_given _ point_hidden c0 (E := fun v s => lucky v (decode W s)) _) _).
- by move=> c; apply: size_encode.
- move=> v; rewrite (chance_decode (lucky v)) /lucky.
  have [/and3P[/eqP size_Q /eqP size_try differ]|_] := boolP (wrong v); last first.
    by rewrite /seal_bound two_to_minusE; apply: chance_never.
  apply: chance_root.
    rewrite subr_eq0; apply: contra differ => /eqP same; apply/eqP/bits_eq => [|k].
      by rewrite size_try.
    by rewrite size_try; apply: poly_of_bits same.
  rewrite (leq_trans (size_add _ _)) // size_opp (@leq_trans K) ?geq_max ?size_poly_of //.
  by rewrite /polynomial_words addnBAC ?(leq_ltn_trans _ (ltn_ord i)) //
    minusE plusE (subnS _ 1) leqSpred.
- move=> c; rewrite /slips passesE => /and3P[differ size_try same].
  by rewrite /lucky /wrong size_opening eqxx size_try differ decode_encode rootE !hornerE subr_eq0.
Qed.

(** * The game *)

Variable A : adversary.

Definition signed (v : view) (key : bits) : option bits := omap (tag H b key) (request A v).

Definition first_guess (v : seq bits * seq bits * bits * bits) : bits :=
  first_opening A v.1.1 (signed v.1.1 (secret W n y v.1.2)) v.2.

(** Unless the first try slips through, the adversary can tell by itself whether it passes. *)
Definition second_guess (v : seq bits * seq bits * bits * bits) : bits :=
  second_opening A v.1.1 (signed v.1.1 (secret W n y v.1.2)) v.2 (first_guess v == v.1.2).

Lemma passes_unless_slips c s : ~~ slips c s -> passes c s = (s == opening c).
Proof.
by rewrite /slips; case: eqP => [-> _|_ /negbTE //]; rewrite passesE size_opening !eqxx.
Qed.

Lemma ways_to_forge bytes c : forges bytes i A c ->
  forged H b bytes (request A (seen c)) (present A (seen c)) (slot_key c)
  || (slips c (first_guess (known c)) || slips c (second_guess (known c))).
Proof.
case: (boolP (slips c (first_guess _))) => [|/passes_unless_slips first]; rewrite ?orbT //.
case: (boolP (slips c (second_guess _))) => [|/passes_unless_slips second]; rewrite ?orbT // orbF.
rewrite /forges /forged /called_valid /second_try [passes c (first_try _ _ _)]first.
rewrite -[second_opening _ _ _ _ _]/(second_guess (known c)) second.
rewrite -[omap _ _]/(signature i A c); case: (present _ _ _) => message claimed.
case: ifP => [/and4P[fit /eqP size_claimed /eqP -> valid]|]; last by rewrite andbF.
case/and3P=> -> _ ->; rewrite fit orbF; move: valid.
rewrite /verify [slice claimed b _]slice_beyond ?size_claimed //.
by rewrite xor_zeros (slice_all size_claimed).
Qed.

Lemma unforgeable bytes : b <= degree H ->
  (chance (@forges H b P n bytes i A) <= forgery_bound (degree H) b bytes + 2 * seal_bound w n L)%Q.
Proof.
move=> short_tag; have -> : (2 * seal_bound w n L == seal_bound w n L + seal_bound w n L)%Q by ring.
refine (chance_within (chance_or _ (chance_or (@one_try _) (@one_try _))) (@ways_to_forge bytes)).
refine (@forgery_given H b bytes _ _ _ seen (request A) (present A) short_tag _ key_hidden).
by move=> c; apply: size_slice.
Qed.

End Sealed.

Theorem sealed_key_hidden_holds : sealed_key_hidden.
Proof. exact: key_hidden. Qed.

Theorem sealed_hash_key_hidden_holds : sealed_hash_key_hidden.
Proof.
move=> H W b n i A.
apply: (uniform_beside _ (@key_hidden H W b n i) (part := fun key => slice key 0 _)
  (more := signed H b A)) => [c|v]; [exact: size_slice | exact: hash_key_given_tag].
Qed.

Theorem sealed_wrong_opening_holds : sealed_wrong_opening.
Proof. by move=> H W b n i A; exact (@one_try H W b n i (first_guess H W b n A)). Qed.

Theorem sealed_unforgeable_holds : sealed_unforgeable.
Proof. by move=> H W b n bytes i A; apply: unforgeable. Qed.

Theorem sealed_error_bound_holds : sealed_error_bound.
Proof.
move=> H W b n bytes A short_tag.
refine (Qle_trans _ _ _ (chance_exists (fun i => @unforgeable H W b n i (A i) bytes short_tag)) _).
by rewrite /forgery_term /seals_term; lra.
Qed.
