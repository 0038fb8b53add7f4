(** Two plays that always end in [valid]: the honest one, and a forgery under [paper]. *)

From Coq Require Import QArith.
From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq fintype finfun tuple bigop.
From ERS Require Import Scheme Statements BitStrings Counting.

Close Scope Q_scope.

Lemma shares_combine H b P n i (c : coins H b P n) :
  combine P (honest_share i c :: map (share P) (seen i c).1) = true_opening c.
Proof.
apply: bits_eq => [|k]; rewrite !size_xor_all // => lt.
rewrite !bit_xor_all // big_cons !big_map big_filter -enumT.
rewrite [RHS](bigD1_seq i) ?mem_enum ?enum_uniq //=.
by rewrite bit_slice //; congr (_ (+) _); apply: eq_bigr => j _; rewrite bit_slice.
Qed.

Lemma verify_bare H b key message : verify H b key message (tag H b key message).
Proof. by rewrite /verify slice_beyond ?sizes // xor_zeros slice_all ?sizes. Qed.

Lemma verify_masked H b key h message : size h = size key ->
  verify H b key message (tag H b h message ++ xor h key).
Proof.
move=> same; rewrite /verify slice_catr ?sizes // slice_catl ?sizes // subnn !slice_all ?sizes //.
by rewrite (xorC same) xorKl.
Qed.

Theorem honest_play_valid_holds : honest_play_valid.
Proof.
move=> H W b n P known bytes message i c fit.
rewrite /called_valid /second_try /signature.
cbn [honest_play request present second_opening omap obind oapp odflt].
rewrite shares_combine fit /passes size_xor_all eqxx /slot_key.
case: known c => -> c /=; first by rewrite !sizes /matches xorK verify_bare !eqxx.
by rewrite verify_masked !sizes ?size_xor_all ?eqxx.
Qed.

(** It asks for no signature, signs under a key of its own, and opens to the mask that it used. *)
Definition own_key_presenter H b (message : bits) : adversary :=
  let own := zeros (tag_key_bits H b) in {|
    request _ := None;
    present _ _ := (message, sign (paper H b) own own message);
    first_opening _ _ _ := own;
    second_opening _ _ _ _ := own
  |}.

Theorem paper_forgeable_holds : paper_forgeable.
Proof.
move=> H b bytes message fit; exists (own_key_presenter H b message) => n i.
have valid (c : coins H b (paper H b) n) :
    called_valid bytes i (own_key_presenter H b message) c = Some message.
  by rewrite /called_valid /second_try /passes /= fit verify_masked // !sizes !eqxx.
split=> //; apply: chance_always => [|c]; last by rewrite /forges valid.
exact: ([ffun=> nseq_tuple _ false], nseq_tuple _ false).
Qed.
