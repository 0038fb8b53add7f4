(** The collision and forgery bounds of the ASU family. *)

From Coq Require Import QArith Lia.
From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq div fintype tuple.
From mathcomp Require Import ssralg finalg poly.
From ERS Require Import Scheme Bounds Statements BitStrings Counting FieldBits.

Close Scope Q_scope.
Set Implicit Arguments.
Unset Strict Implicit.
Import GRing.Theory.

Lemma collision_boundE m bytes : 0 < m ->
  collision_bound m bytes = (whole (8 * N.to_nat bytes %/ m).+1 * two_to_minus m)%Q.
Proof.
move=> pos; congr (inject_Z _ * _)%Q; rewrite /block_count Nat2Z.inj_succ; congr (_ + 1)%Z.
have /ltP := ltn_pmod (8 * N.to_nat bytes) pos; have := divn_eq (8 * N.to_nat bytes) m.
move: (_ %/ _) (_ %% _) => q r; rewrite -!multE -plusE => total small.
by symmetry; apply: (Z.div_unique _ _ _ (Z.of_nat r)); lia.
Qed.

(** The closing bit tells where a message ends. *)
Lemma closed_inj (one other : bits) :
  (forall i, bit (rcons one true) i = bit (rcons other true) i) -> one = other.
Proof.
elim: one other => [|x one IH] [|y other] //= same.
- by have := same (size other).+1; rewrite /= nth_rcons ltnn eqxx nth_nil.
- by have := same (size one).+1; rewrite /= nth_rcons ltnn eqxx nth_nil.
- by congr (_ :: _); [apply: (same 0) | apply: IH => i; apply: (same i.+1)].
Qed.

Section Hash.
Variable H : binary_field.
Local Notation m := (degree H).

(** * Collisions *)

Lemma blocks_inj : injective (blocks H).
Proof.
move=> one other same; have := congr1 size same; rewrite !size_words => count.
apply: closed_inj => i; have [inside|beyond] := ltnP i ((size one %/ m).+1 * m).
  by apply: poly_of_bits inside; rewrite /poly_of {2}count; congr Poly.
have pos := degree_gt0 H.
by rewrite !nth_default // size_rcons (leq_trans _ beyond) // ?ltn_ceil // count ltn_ceil.
Qed.

Definition message_poly (message : bits) : {poly carrier H} :=
  Poly (rcons (rev (blocks H message)) 1%R).

Lemma message_polyE message : message_poly message = rcons (rev (blocks H message)) 1%R :> seq _.
Proof. by apply: (@PolyK _ 0%R); rewrite last_rcons oner_neq0. Qed.

Lemma digestE k1 message : digest H k1 message = (message_poly message).[k1]%R.
Proof.
rewrite horner_Poly /digest -[blocks _ _ in LHS]revK foldl_rev.
by elim: (rev _) => /= [|c rest ->]; rewrite ?mul0r ?add0r.
Qed.

Lemma collision bytes one other : fits bytes one -> fits bytes other -> one != other ->
  (chance (fun k1 : carrier H => digest H k1 one == digest H k1 other :> carrier H)
   <= collision_bound m bytes)%Q.
Proof.
move=> fits_one fits_other differ; rewrite collision_boundE ?degree_gt0 //.
apply: chance_within (@chance_root H (message_poly one - message_poly other)%R _ _ _) _.
- rewrite subr_eq0; apply: contra differ => /eqP/(congr1 (@polyseq _)).
  by rewrite !message_polyE => /rcons_inj[/(can_inj revK)/blocks_inj ->].
- rewrite (leq_trans (size_add _ _)) // size_opp geq_max !message_polyE.
  by rewrite !size_rcons !size_rev !size_words !ltnS !leq_div2r.
- by move=> k1; rewrite !digestE rootE hornerD hornerN subr_eq0.
Qed.

(** * Keys *)

Variable b : nat.
Local Notation front key := (slice key 0 (hash_key_bits H)).

Lemma hash_key_bitsE : hash_key_bits H = m + m.
Proof. by rewrite addnn -mul2n. Qed.

Lemma size_compress key message : size (compress H b key message) = b.
Proof. exact: size_slice. Qed.

Lemma size_tag key message : size (tag H b key message) = b.
Proof. by rewrite !sizes. Qed.

Lemma compress_front key message : compress H b (front key) message = compress H b key message.
Proof. by rewrite /compress /word !slice_slice // hash_key_bitsE ?leq_addr. Qed.

(** The pad hides (k1, k2) from whoever sees one tag. *)
Lemma hash_key_given_tag (signed : option bits) :
  uniform_given (hash_key_bits H) (fun key : (tag_key_bits H b).-tuple bool => front key)
    (fun key => omap (tag H b key) signed).
Proof.
apply: uniform_by_shifts => [key|d size_d]; first exact: size_slice.
pose message := odflt [::] signed.
pose moved key := let new := xor (front key) d in
  new ++ xor (tag H b key message) (compress H b new message).
have size_moved key : size (moved key) == tag_key_bits H b by rewrite !sizes.
have front_moved key : front (moved key) = xor (front key) d.
  by rewrite slice_catl ?sizes // [LHS]slice_all ?sizes.
have tag_moved key : tag H b (moved key) message = tag H b key message.
  rewrite {1}/tag -compress_front front_moved slice_catr !sizes // subnn.
  by rewrite [slice (xor _ _) _ _]slice_all ?sizes // xorC ?xorK ?sizes.
exists (fun key : _.-tuple bool => Tuple (size_moved key)) => [|key]; last first.
  split; last exact: front_moved.
  rewrite [tval _]/=; move: (moved key) (tag_moved key).
  by rewrite /message; case: (signed) => //= ? ? ->.
move=> key key' /(congr1 val) /= same; apply: val_inj => /=.
have fronts : front key = front key' by apply: (inv_inj (xorK d)); rewrite -!front_moved same.
rewrite -(slice_split (size_tuple key)) -(slice_split (size_tuple key')) fronts; congr (_ ++ _).
have := tag_moved key; rewrite same tag_moved /tag -compress_front -fronts compress_front.
by move/(congr1 (xor (compress H b key message))); rewrite !xorKl ?sizes.
Qed.

(** * Forgeries *)

Hypothesis short_tag : b <= m.

Lemma low_bits_of_multiple (factor : carrier H) guess :
  (chance (fun k2 : carrier H =>
     (factor != 0%R) && (slice (encode H (factor * k2)%R) 0 b == guess)%B)
   <= two_to_minus b)%Q.
Proof.
have [_|nonzero] /= := eqVneq factor 0%R.
  by rewrite two_to_minusE -[(/ _)%Q]Qmult_1_l; apply: (@chance_never _ _ 1).
pose low k2 := slice (encode H (factor * k2)%R) 0 b.
have size_low k2 : size (low k2) = b by apply: size_slice.
apply: (chance_given size_low (view := fun=> tt) _ 0%R (E := fun _ s => s == guess)); last first.
  by move=> _; apply: chance_guess.
apply: uniform_by_shifts => // d size_d.
exists (fun k2 => k2 + factor^-1 * decode H (slice d 0 m))%R => [|k2]; first exact: addIr.
rewrite /low mulrDr mulVKf // encode_add encode_decode ?slice_xor ?size_encode ?sizes //.
by rewrite slice_slice // (slice_all size_d).
Qed.

(** Before the pad, the difference of two tags is as hard to guess as the bound says. *)
Lemma difference bytes one other guess : fits bytes one -> fits bytes other -> one != other ->
  (chance (fun key : (hash_key_bits H).-tuple bool =>
     (xor (compress H b key one) (compress H b key other) == guess)%B)
   <= forgery_bound m b bytes)%Q.
Proof.
move=> fits_one fits_other differ; rewrite hash_key_bitsE.
pose collide k1 := digest H k1 one == digest H k1 other :> carrier H.
pose gap k1 : carrier H := (digest H k1 one + digest H k1 other : carrier H)%R.
pose lucky k1 k2 := (gap k1 != 0%R) && (slice (encode H (gap k1 * k2)%R) 0 b == guess).
pose key0 := [tuple of nseq (m + m) false].
apply: (@chance_within _ _ (fun key : _.-tuple bool =>
  collide (word H key 0) || lucky (word H key 0) (word H key m))); last first.
  move=> key /eqP hit; rewrite /lucky mulrDl encode_add slice_xor ?size_encode // hit eqxx andbT.
  rewrite orbC -implybE; apply/implyP => /eqP none.
  by apply/eqP/(addIr (digest H (word H key 0) other : carrier H)); rewrite add_self.
apply: chance_or.
- apply: (chance_given _ (@uniform_slice _ _ 0 m (fun=> tt) _ _) key0
    (E := fun _ s => collide (decode H s))) => // [key||_]; rewrite ?sizes ?leq_addr //.
  by rewrite (chance_decode collide); apply: collision.
- apply: (chance_given _ (@uniform_slice _ _ m m (fun key => slice key 0 m) _ _) key0
    (E := fun k1 s => lucky (decode H k1) (decode H s))) => // [key|key d size_key _|k1].
  + exact: size_slice.
  + by rewrite slice_xor ?slice_catl ?slice_zeros ?xor_zeros ?size_key ?sizes ?leq_addr.
  + by rewrite (chance_decode (lucky _)); apply: low_bits_of_multiple.
Qed.

Lemma guess_within_bound bytes : (two_to_minus b <= forgery_bound m b bytes)%Q.
Proof.
rewrite -[X in (X <= _)%Q]Qplus_0_l; apply/Qplus_le_l.
by rewrite collision_boundE ?degree_gt0 //; apply: scaled_ge0.
Qed.

Lemma forgery_bound_ge0 bytes : (0 <= forgery_bound m b bytes)%Q.
Proof.
refine (Qle_trans _ _ _ _ (@guess_within_bound bytes)).
by rewrite -[two_to_minus _]Qmult_1_l; exact (@scaled_ge0 1 b).
Qed.

End Hash.

(** Whether [forger], which sees the tag of the [signed] message if there is one, names another
    message and its tag. *)
Definition forged (H : binary_field) b bytes (signed : option bits)
    (forger : option bits -> bits * bits) (key : bits) : bool :=
  let made := forger (omap (tag H b key) signed) in
  [&& oapp (fits bytes) true signed, fits bytes made.1, Some made.1 != signed
    & tag H b key made.1 == made.2].
Arguments forged : clear implicits.

Lemma forgery (H : binary_field) b bytes signed forger : b <= degree H ->
  (chance (fun key : (tag_key_bits H b).-tuple bool => forged H b bytes signed forger key)
   <= forgery_bound (degree H) b bytes)%Q.
Proof.
move=> short_tag; pose key0 := [tuple of nseq (tag_key_bits H b) false].
case: signed => [signed|].
- pose hit seen key := let made := forger seen in
    [&& fits bytes signed, fits bytes made.1, made.1 != signed &
     xor (compress H b key made.1) (compress H b key signed) == xor made.2 (odflt [::] seen)].
  apply: chance_within (chance_given _ (@hash_key_given_tag H b (Some signed)) key0 (E := hit) _) _.
  + by move=> key; apply: size_slice.
  + move=> seen; rewrite /hit; case: (forger seen) => message guess /=.
    have [/and3P[? ? ?]|bad] :=
      boolP [&& fits bytes signed, fits bytes message & message != signed].
      apply: chance_within (@difference H b _ bytes message signed _ _ _ _) _ => // key.
      by case/and4P=> _ _ _; apply.
    refine (Qle_trans _ _ _ (@chance_never _ _ 0 1 _) (@forgery_bound_ge0 H b bytes)) => key.
    by apply: contra bad => /and4P[-> -> ->].
  + move=> key /and4P[/= ? ? ? /eqP guessed]; apply/and4P; split=> //=.
    by rewrite -guessed !compress_front {2}/tag xorA ?sizes // [xor (tag _ _ _ _) _]xorAC xorK.
- pose message := (forger None).1; refine (Qle_trans _ _ _ _ (@guess_within_bound H b bytes)).
  pose hit plain pad := pad == xor plain (forger None).2.
  apply: chance_within (chance_given _
    (@uniform_slice _ _ (hash_key_bits H) b (compress H b ^~ message) (leqnn _) _)
    key0 (E := hit) _) _.
  + by move=> key; apply: size_slice.
  + move=> key d size_key _; rewrite -compress_front slice_xor ?size_key ?leq_addr //.
    by rewrite slice_catl ?sizes // slice_zeros xor_zeros compress_front.
  + by move=> plain; apply: chance_guess.
  + by move=> key /and4P[_ _ _ /eqP guessed]; rewrite /hit -guessed xorKl ?sizes.
Qed.

(** The same for a forger with side information, given which the key is uniform. *)
Lemma forgery_given (H : binary_field) b bytes (T : finType) (V : eqType) (key : T -> bits)
    (view : T -> V) (signed : V -> option bits) (forger : V -> option bits -> bits * bits) :
  b <= degree H -> (forall t, size (key t) = tag_key_bits H b) ->
  uniform_given (tag_key_bits H b) key view ->
  (chance (fun t => forged H b bytes (signed (view t)) (forger (view t)) (key t))
   <= forgery_bound (degree H) b bytes)%Q.
Proof.
move=> short_tag size_key uniform; apply: chance_inhabited => [|t0]; first exact: forgery_bound_ge0.
apply: (chance_given size_key uniform t0 (E := fun v => forged H b bytes (signed v) (forger v))).
by move=> v; apply: forgery.
Qed.

Theorem hash_collision_holds : hash_collision.
Proof. exact: collision. Qed.

Theorem hash_forgery_holds : hash_forgery.
Proof.
move=> H b bytes signed forger short_tag fits_signed.
refine (chance_within (@forgery H b bytes (Some signed) (forger \o odflt [::]) short_tag) _).
by move=> key; rewrite /forged /= fits_signed; case: (forger _).
Qed.
