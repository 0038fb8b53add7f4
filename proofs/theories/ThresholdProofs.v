(** The proofs of the claims on [threshold]. *)

From Coq Require Import QArith Lia ZifyNat.
From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq div fintype finfun tuple.
From ERS Require Import Quorums Scheme Shamir Bounds Statements.
From ERS Require Import BitStrings Counting HashProofs ShamirPolynomials.

Close Scope Q_scope.

Lemma quorum_has_honest n : tolerated n + tolerated n < echo_quorum n.
Proof. by apply/ltP; rewrite /echo_quorum /tolerated -plusE; lia. Qed.

Lemma quorum_within n : 0 < n -> echo_quorum n <= n.
Proof. by move/ltP=> some; apply/leP; rewrite /echo_quorum /tolerated; lia. Qed.

Theorem threshold_widths_holds : threshold_widths.
Proof.
move=> n y few; split; first by apply: (@leq_trans (2 ^ 8)); rewrite // leq_exp2l // leq_maxl.
case: y => // y; have : 0 < row_words y.+1 by rewrite divn_gt0 // addSnnS leq_addl.
rewrite /row_width; move: (row_words _) => R R0.
rewrite addSn subn1 /= mulnC -ltn_divLR // leq_max addnC divnDl // divnn R0.
by rewrite ltnSn orbT.
Qed.

Theorem threshold_key_hidden_holds : threshold_key_hidden.
Proof.
move=> H W b n sends liars [ranks fit] few.
apply: uniform_by_shifts => [c|d sd]; first exact: size_slice.
have [D secret unseen] := unseen_shift ranks few fit sd.
(* Add D to Q, and each share of D to the pads of that share. *)
pose moved (c : draws H W b n sends) : draws H W b n sends :=
  (flip c.1 D, [ffun s => flip (c.2 s) (share_at W n (tag_key_bits H b) D (s.1 : 'I_n).+1)]).
exists moved => [|[Q pads]].
  apply: inv_inj => -[Q pads]; congr pair; first exact: flipK.
  by apply/ffunP => s; rewrite !ffunE flipK.
split; last first.
  rewrite /drawn_key -secret; apply: slice_xor.
  by rewrite size_tuple (leq_trans fit) // leq_pmull.
congr (_ ++ _, _); apply/eq_in_map => s; rewrite mem_enum ?ffunE => lies.
- by rewrite share_xor ?size_tuple // unseen // xor_zeros.
- by rewrite unseen //; apply: xor_zeros.
rewrite /encrypted_share share_xor ?size_tuple // xorA ?size_xor ?size_share ?size_tuple //.
by rewrite xorAC xorK.
Qed.

Theorem threshold_opening_fixed_holds : threshold_opening_fixed.
Proof.
move=> H W b n liars Q opening ranks few sQ /andP[/eqP so quorum].
pose agree (i : 'I_n) := let y := tag_key_bits H b in
  on_share W n y (share_at W n y Q i.+1) i.+1 opening.
apply: (@shares_fix _ _ _ ranks agree _ _ so sQ) => [|i /eqP //].
rewrite -(ltn_add2l (tolerated n)) (leq_trans (quorum_has_honest n)) // (leq_trans quorum) //.
by rewrite (leq_trans _ (leq_add few (leqnn _))) // -cardUI leq_addr.
Qed.

Lemma verify_tag H b key message claimed : size claimed = b ->
  verify H b key message claimed = (tag H b key message == claimed).
Proof. by move=> sc; rewrite /verify slice_beyond ?sc // xor_zeros slice_all. Qed.

Theorem threshold_unforgeable_holds : threshold_unforgeable.
Proof.
move=> H W b n sends bytes liars A opening short wide few.
have hidden := threshold_key_hidden_holds H W b n sends liars wide few.
have bound := @forgery_given H b bytes _ _ _ _ (request A) (present A) short _ hidden.
apply: (chance_within (bound (fun=> size_slice _ _ _))) => c.
rewrite /accepts_forgery /accepted /forged; case: (present _ _ _) => message claimed.
case: ifP => [/and4P[fit /eqP sc quorum]|_]; last by rewrite andbF.
rewrite (threshold_opening_fixed_holds _ _ _ _ _ _ _ wide.1 few (size_tuple _) quorum).
by rewrite verify_tag // => valid /and3P[-> _ other]; apply/and4P.
Qed.

Theorem threshold_honest_valid_holds : threshold_honest_valid.
Proof.
move=> H W b n sends bytes liars P message c some fit.
have sized key : size (tag H b key message) = b by rewrite !sizes.
rewrite /accepted /= fit sized verify_tag // /has_quorum size_tuple !eqxx eq_cardT => [|i].
  by rewrite size_enum_ord quorum_within.
by rewrite inE /on_share eqxx orbT.
Qed.
