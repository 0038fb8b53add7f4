(** All that the broadcasts need of their quorums. *)

From Coq Require Import Arith Bool Lia ZArith ZifyNat.
From ERS Require Import Quorums Broadcast Receiver.

Ltac Zify.zify_post_hook ::= Z.div_mod_to_equations.

Section Sizes.
Context (sl : slot) (two_receivers : 2 <= size sl).
Notation n := (size sl).
Notation t := (tolerated n).

Record suffices (q : quorums) : Prop := {
  an_echo_is_honest : t < to_ready q;
  a_ready_is_honest : t < to_amplify q;
  echoes_overlap : has_votes sl = true -> n + t < 2 * to_ready q;
  honest_deliver : to_deliver q + t <= n;
  direct : has_votes sl = false -> t = 0 /\ to_ready q = 1 /\ to_deliver q = 1
}.

Lemma without_votes : has_votes sl = false -> n = 2.
Proof. intros [_ H%Nat.eqb_eq]%negb_false_iff%andb_prop. auto. Qed.

Ltac sizes :=
  pose proof without_votes as Direct;
  unfold body_quorums, opening_quorums, with_votes, body_amplify_quorum, echo_quorum, amplify_quorum,
    deliver_quorum, sealed_quorum, tolerated;
  destruct (has_votes sl); [clear Direct | specialize (Direct eq_refl)];
  destruct (is_sealed sl); cbn [to_ready to_amplify to_deliver]; intros; try discriminate; lia.

Lemma body_quorums_suffice : suffices (body_quorums sl).
Proof. split; sizes. Qed.

Lemma opening_quorums_suffice : suffices (opening_quorums sl).
Proof. split; sizes. Qed.

Lemma opening_spreads : has_votes sl = true ->
  to_amplify (opening_quorums sl) + t <= to_deliver (opening_quorums sl).
Proof. sizes. Qed.

Lemma body_spreads : has_votes sl = true ->
  to_amplify (body_quorums sl) + t <= to_deliver (body_quorums sl) \/
  t = 0 /\ to_amplify (body_quorums sl) <= to_ready (opening_quorums sl).
Proof. sizes. Qed.

Lemma one_liar_starts_nothing : has_votes sl = true ->
  1 < to_ready (body_quorums sl) /\ 1 < to_amplify (body_quorums sl).
Proof. sizes. Qed.

Lemma every_seal_counts : is_sealed sl = true -> n <= to_ready (opening_quorums sl).
Proof.
  intros S. assert (V : has_votes sl = true).
  { unfold has_votes, is_paper. unfold is_sealed in S. destruct (policy_of sl); easy. }
  revert S V. sizes.
Qed.
End Sizes.
