(** Once all honest messages have arrived, one honest delivery brings about all the others. *)

From Coq Require Import Arith Bool Lia List.
From ERS Require Import Quorums Broadcast Receiver.
From ERS Require Import QuorumProofs BroadcastProofs ReceiverProofs RunProofs AgreementProofs.
From ERS Require Statements.
Import ListNotations Statements.Runs.
Set Bullet Behavior "Strict Subproofs".

Section Settled.
Context (sc : scenario) (Few : liars sc <= tolerated (size (sl sc))).
Context (w : world sc) (Run : leads_to (start sc) w) (Settled : settled w).
Notation sl := (sl sc).
Notation n := (size sl).
Notation mem p := (memory (w p)).

Let Ok : all_ok sc w := stays_ok sc _ _ (start_ok sc) Run.

Lemma running p : outcome_of (mem p) = None -> awake sc p w (mem p) (job (w p)).
Proof. intros Live. destruct (Ok p) as [_ [[? _] | [E M]]]; auto. rewrite M, outcome_recover in Live. tauto. Qed.

(** [q]'s vote is in [p]'s tally, unless [p] has ended. *)
Definition heard {V} (vote : member -> option V) (tally : member -> tally V) p q :=
  honest sc p -> honest sc q -> q <> p -> outcome_of (mem p) = None -> vote q <> None -> vote_of (tally p) q <> None.

Section Side.
Context (S : side sc) (Enough : suffices sl (needed sc S)).
Notation now p := (get sc S (mem p)).
Notation kept p := (get sc S (disk (w p))).
Notation needed := (needed sc S).
Notation count := (count (same sc S) n).

Definition echo_heard := heard (fun q => echoed q (now q)) (fun p => echoes (now p)).
Definition ready_heard := heard (fun q => readied q (now q)) (fun p => readies (now p)).

Let All : all_sound sc S w := sound_run sc Few S Enough w Run.

Lemma unchanged_by_crash p : honest sc p ->
  readied p (now p) = readied p (kept p) /\ delivered p (now p) = delivered p (kept p).
Proof. intros H. apply as_on_disk; auto using never_void. Qed.

Lemma keeps_echo q : honest sc q -> outcome_of (mem q) = None \/ q = presenter sl ->
  echoed q (kept q) <> None -> echoed q (now q) <> None.
Proof.
  intros H Keeps. destruct (Ok q) as [G [[_ B] | [E M]]].
  - apply (get_bound sc S), own_parts in B as [-> _]. auto.
  - destruct Keeps as [Live | P]; [rewrite M, outcome_recover in Live; tauto|].
    pose proof (never_void sc Few w q Run H). rewrite M.
    destruct (get_recover sc S q _ G) as (o & -> & O), (outcome_of (disk _)) as [[verdict|]|]; try tauto.
    destruct O as (v & _ & ->). unfold echoed, vote_of. simpl. rewrite <- P, Nat.eqb_refl. simpl.
    rewrite Nat.eqb_refl. discriminate.
Qed.

Lemma echo_counted p q v : echo_heard p q -> honest sc p -> honest sc q -> outcome_of (mem p) = None ->
  outcome_of (mem q) = None \/ q = presenter sl -> has_echoed sc S w v q = true ->
  is (same sc S) (vote_of (echoes (now p)) q) v = true.
Proof.
  intros Heard P Q Live Keeps [L | E]%echoed_spec; [destruct Q; congruence|].
  assert (Echoed : echoed q (now q) <> None) by (apply keeps_echo; auto; congruence).
  assert (Has : vote_of (echoes (now p)) q <> None) by (destruct (Nat.eq_dec q p); [subst|]; auto).
  apply is_spec. destruct (vote_of _ q) as [u|] eqn:U; [|tauto]. destruct (All p) as (_ & [Cast _ _ _] & _), Q.
  apply Cast, echoed_spec in U as [? | ?]; congruence.
Qed.

Context (Readies : has_votes sl = true -> forall p q, ready_heard p q).

Lemma ready_counted p q v : has_votes sl = true -> honest sc p -> honest sc q -> outcome_of (mem p) = None ->
  readied q (kept q) = Some v -> is (same sc S) (vote_of (readies (now p)) q) v = true.
Proof.
  intros Votes P Q Live R. destruct (unchanged_by_crash q Q) as [Same _].
  assert (Has : vote_of (readies (now p)) q <> None).
  { destruct (Nat.eq_dec q p); [subst; fold (readied p (now p)) | apply Readies; auto]; congruence. }
  apply is_spec. destruct (vote_of _ q) as [u|] eqn:U; [|tauto]. destruct (All p) as (_ & [_ Cast _ _] & _), Q.
  apply Cast in U as [? | [? _]]; congruence.
Qed.

Lemma undelivered_runs p : honest sc p -> delivered p (now p) = None -> outcome_of (mem p) = None.
Proof.
  intros P. rewrite (proj2 (unchanged_by_crash p P)), outcome_on_disk by auto. intros D.
  destruct (outcome_of _) eqn:O; auto. destruct (get_ended sc S p _ (proj1 (Ok p))); congruence.
Qed.

(** Each receiver that still runs has the votes for a READY. *)
Definition all_urged v := forall p, honest sc p -> outcome_of (mem p) = None ->
  to_ready needed <= count (echoes (now p)) v \/ to_amplify needed <= count (readies (now p)) v.

Lemma urged_by_readies v : has_votes sl = true ->
  to_amplify needed + liars sc <= how_many n (has_readied sc S w v) -> all_urged v.
Proof.
  intros Votes Many p P Live. right.
  enough (how_many n (has_readied sc S w v) <= liars sc + count (readies (now p)) v) by lia.
  apply how_many_but. intros q R [? | ?]%readied_spec L; [congruence|]. apply ready_counted; auto. split; auto.
Qed.

Context (Proposal : forall p, echo_heard p (presenter sl)).
Context (Rests : forall p, honest sc p -> outcome_of (mem p) = None -> delivered p (now p) = None ->
                           at_rest (same sc S) n needed p (now p)).

Lemma urged_deliver v p : backed sc S w v -> all_urged v -> honest sc p -> delivered p (now p) = Some v.
Proof.
  intros B Urged P.
  assert (Ready : forall q, honest sc q -> readied q (kept q) = Some v).
  { intros q Q. destruct (unchanged_by_crash q Q) as [Same _].
    assert (readied q (now q) <> None).
    { destruct (delivered q (now q)) eqn:D; [apply delivered_readied in D; congruence|].
      pose proof (undelivered_runs q Q D) as Live. apply (proj1 (Rests q Q Live D) v).
      destruct Enough, (Urged q Q Live); lia. }
    destruct (readied q (kept q)) as [u|] eqn:U; [|congruence]. f_equal.
    apply (one_is_backed sc Few S Enough w Run); auto. apply (ready_backed sc S w q); auto. }
  pose proof (Ready p P) as Mine. rewrite <- (proj1 (unchanged_by_crash p P)) in Mine.
  destruct (delivered p (now p)) eqn:D; [apply delivered_readied in D; congruence|].
  pose proof (undelivered_runs p P D) as Live. unfold delivered in D.
  rewrite (proj2 (Rests p P Live D) v Mine) in D; [congruence|].
  destruct (bool_dec (has_votes sl) true) as [Votes | Votes%not_true_is_false].
  - assert (how_many n (fun _ => true) <= liars sc + count (readies (now p)) v).
    { apply how_many_but. intros q R _ L. assert (honest sc q) by (split; auto). apply ready_counted; auto. }
    rewrite how_many_all in *. destruct Enough. lia.
  - destruct (direct _ _ Enough Votes) as (_ & _ & ->). apply (at_least_one n _ p); [apply P | apply is_spec, Mine].
Qed.

Lemma urged_directly v : has_votes sl = false -> backed sc S w v -> all_urged v.
Proof.
  intros Votes B p P Live. left. destruct (direct _ _ Enough Votes) as (T & -> & _).
  apply (at_least_one n _ (presenter sl)); [apply presenter_receives|]. apply echo_counted; auto.
  - apply nobody_lies; [lia | apply presenter_receives].
  - apply backed_by_presenter; auto; destruct Enough; lia.
Qed.

Lemma delivery_spreads :
  (forall v, has_votes sl = true -> backed sc S w v ->
             to_deliver needed <= how_many n (has_readied sc S w v) -> all_urged v) ->
  forall p q, honest sc p -> honest sc q -> delivered p (now p) = delivered q (now q).
Proof.
  intros Urges.
  assert (One : forall p q v, honest sc p -> honest sc q -> delivered p (now p) = Some v -> delivered q (now q) = Some v).
  { intros p q v P Q D. rewrite (proj2 (unchanged_by_crash p P)) in D.
    pose proof (ready_backed sc S w p v All P (delivered_readied _ _ _ _ _ D)) as B.
    apply urged_deliver; auto. destruct (bool_dec (has_votes sl) true) as [Votes | Votes%not_true_is_false];
      [|apply urged_directly; auto].
    apply Urges; auto. destruct (All p) as [[] _]. auto. }
  intros p q P Q. destruct (delivered p (now p)) eqn:D; [symmetry; apply (One p); auto|].
  destruct (delivered q (now q)) eqn:D'; auto. rewrite <- D. apply (One q); auto.
Qed.
End Side.

Lemma arrived p q m : honest sc p -> honest sc q -> q <> p -> In m (tells q (mem q) p) ->
  fst (handle p (mem p) (on_arrival sc q m)) = mem p.
Proof. intros P. apply (Settled p P). Qed.

Lemma to_receiver p : honest sc p -> (p =? 0) = false.
Proof. intros [? _]. apply Nat.eqb_neq. lia. Qed.

(** Shows [heard] from the statement that carries the vote, and leaves that it is told. *)
Ltac hears statement :=
  let v := fresh "v" in let Cast := fresh "Cast" in
  intros P Q Other Live Vote; cbn [get value bodies openings] in *;
  match type of Vote with ?vote <> None => destruct vote as [v|] eqn:Cast; [|tauto] end;
  rewrite <- (arrived _ _ (statement v) P Q Other);
  [ unfold handle; rewrite Live; simpl; unfold on_echo, on_ready;
    rewrite (proj2 (Nat.eqb_neq _ _) Other); apply record_has
  | unfold tells, messages; rewrite !in_app_iff, (to_receiver _ P), Cast, ?Nat.eqb_refl ].

Lemma send_heard p : echo_heard (bodies sc) p (presenter sl).
Proof. hears (@Send sl). simpl. auto. Qed.

Lemma open_heard p : echo_heard (openings sc) p (presenter sl).
Proof. hears (@Open sl). simpl. tauto. Qed.

Lemma body_readies_heard : has_votes sl = true -> forall p q, ready_heard (bodies sc) p q.
Proof. intros Votes p q. hears (@Ready sl). rewrite Votes. simpl. tauto. Qed.

Lemma opening_readies_heard : has_votes sl = true -> forall p q, ready_heard (openings sc) p q.
Proof. intros Votes p q. hears (@ReadyOpening sl). rewrite Votes. simpl. tauto. Qed.

Lemma body_echoes_heard p q : has_votes sl = true -> outcome_of (mem q) = None -> echo_heard (bodies sc) p q.
Proof.
  intros Votes Runs. destruct (Nat.eqb_spec (presenter sl) q) as [<- | Not%Nat.eqb_neq]; [apply send_heard|].
  hears (@Echo sl). rewrite Votes, Runs, Not, orb_true_r. simpl. tauto.
Qed.

Lemma body_rests p : honest sc p -> outcome_of (mem p) = None -> delivered p (body (mem p)) = None ->
  at_rest Nat.eq_dec n (body_quorums sl) p (body (mem p)).
Proof.
  intros P Live D. destruct (running p Live) as [G _], (Settled p P) as [Same _].
  unfold handle in Same. rewrite Live in Same.
  assert (Ph : at_phase (mem p) = Agreeing).
  { destruct (at_phase (mem p)) eqn:Ph; auto; destruct (past_agreeing sc p _ G); try left; congruence. }
  rewrite Ph in Same. apply (f_equal body) in Same. cbn [fst with_phase with_body body] in Same.
  rewrite <- Same. apply advance_rests. rewrite Same. apply G.
Qed.

(** Where t is 0, a body's READY needs a second one or the ECHOs. Those are sent until a receiver
    ends, and by then enough have delivered to echo the opening. *)
Lemma urged_without_liars v : has_votes sl = true -> liars sc = 0 ->
  to_amplify (body_quorums sl) <= to_ready (opening_quorums sl) ->
  backed sc (bodies sc) w v -> all_urged (bodies sc) v.
Proof.
  intros Votes Zero Sizes B. pose proof (nobody_lies sc) as Honest.
  pose proof (sound_run sc Few (bodies sc) (body_suffices sc) w Run) as Bodies.
  destruct (how_many n (fun q => is_some (outcome_of (mem q)))) as [|others] eqn:Ended.
  - assert (Runs : forall q, 1 <= q <= n -> outcome_of (mem q) = None).
    { intros q R. pose proof (at_least_one n (fun q => is_some (outcome_of (mem q))) q R) as H.
      cbv beta in H. destruct (outcome_of (mem q)); auto. specialize (H eq_refl). lia. }
    intros p P Live. left. unfold backed in B. rewrite B. apply how_many_le. intros q R.
    apply (echo_counted (bodies sc) (body_suffices sc)); auto using body_echoes_heard.
  - destruct (one_of n (fun q : member => is_some (outcome_of (mem q)))) as (x & X & Over);
      [rewrite Ended; apply Nat.lt_0_succ|].
    rewrite outcome_on_disk in Over by auto. destruct (outcome_of _) as [out|] eqn:Out in Over; [|discriminate].
    destruct (ended sc x _ _ (proj1 (Ok x)) Out) as (_ & o & _ & O%(delivered_readied sc (openings sc)) & _).
    pose proof (sound_run sc Few (openings sc) (opening_suffices sc) w Run) as Openings.
    apply (ready_backed sc (openings sc)) in O; auto.
    apply (urged_by_readies (bodies sc) (body_suffices sc) body_readies_heard); auto.
    rewrite Zero, Nat.add_0_r. etransitivity; [exact Sizes|]. etransitivity; [exact O|].
    apply how_many_le. intros q R [? | E]%echoed_spec; apply readied_spec; auto. right.
    destruct (past_agreeing sc q _ (proj1 (Ok q))) as [u U%(delivered_readied sc (bodies sc))].
    { right. simpl in E. congruence. }
    rewrite (one_is_backed sc Few (bodies sc) (body_suffices sc) w Run v u); auto.
    apply (ready_backed sc _ w q); auto.
Qed.

Lemma same_body p q : honest sc p -> honest sc q -> body_at w p = body_at w q.
Proof.
  apply (delivery_spreads (bodies sc) (body_suffices sc) body_readies_heard send_heard body_rests).
  intros v Votes B Many. destruct (body_spreads sl (two_receivers sc) Votes) as [? | [? ?]].
  - apply (urged_by_readies (bodies sc) (body_suffices sc) body_readies_heard); auto. simpl in *. lia.
  - apply urged_without_liars; auto. lia.
Qed.

Lemma read_key_keeps p b s st : opening (fst (read_key sl p b s st)) = opening s.
Proof. unfold read_key. destruct (delivered _ _); [destruct (may_rely _ _ _ _)|]; auto. Qed.

Lemma opening_rests p : honest sc p -> outcome_of (mem p) = None -> body_at w p <> None ->
  at_rest (same_bits sl) n (opening_quorums sl) p (opening (mem p)) /\ opening_at w p = None.
Proof.
  intros P Live D. destruct (running p Live) as ([_ Formed Ph _ _ _] & Job & _), (Settled p P) as (Same & Hashes & _).
  unfold handle in Same, Hashes. rewrite Live in Same, Hashes.
  destruct (at_phase (mem p)) eqn:Phase; try (unfold outcome_of in Live; rewrite Phase in Live; discriminate).
  - destruct Ph. tauto.
  - destruct (agreeing sc p (mem p)) as (c & o & r & ? & ? & A & _). rewrite A in Same. cbn [fst snd] in Same.
    pose proof (f_equal opening Same) as O. rewrite read_key_keeps in O. cbn [with_opening opening] in O. split.
    + rewrite <- O. apply advance_rests. rewrite O. auto.
    + apply (f_equal at_phase) in Same. unfold read_key in Same. cbn [with_opening opening] in Same.
      rewrite O, Phase in Same. unfold opening_at, delivered_opening.
      destruct (delivered p (opening _)); auto. destruct (may_rely _ _ _ _); discriminate.
  - destruct Ph as (_ & q & Q & _). specialize (Hashes _ _ (Job _ _ Phase Q)).
    apply (f_equal at_phase) in Hashes. rewrite Phase in Hashes. discriminate.
Qed.

Lemma body_before_opening p : honest sc p -> opening_at w p <> None -> body_at w p <> None.
Proof.
  intros P O B. pose proof (undelivered_runs (bodies sc) p P B) as Live.
  destruct (running p Live) as [G _]. pose proof (phase_fits _ _ _ G) as Ph.
  destruct (at_phase (mem p)) eqn:Phase;
    try (destruct (past_agreeing sc p _ G) as [? D]; [left | change (body_at w p = Some x) in D]; congruence).
  destruct Ph as [_ N]. apply O. change (delivery (own p (opening (mem p))) = None). rewrite N. auto.
Qed.

Lemma opening_spreads_from p q : honest sc p -> honest sc q -> opening_at w p <> None ->
  opening_at w p = opening_at w q.
Proof.
  intros P Q O%body_before_opening; auto.
  apply (delivery_spreads (openings sc) (opening_suffices sc) opening_readies_heard open_heard); auto.
  - intros x X Live _. apply opening_rests; auto. rewrite (same_body x p); auto.
  - intros v Votes _ Many. pose proof (opening_spreads sl (two_receivers sc) Votes).
    apply (urged_by_readies (openings sc) (opening_suffices sc) opening_readies_heard); auto. simpl in *. lia.
Qed.

Lemma same_opening p q : honest sc p -> honest sc q -> opening_at w p = opening_at w q.
Proof.
  intros P Q. pose proof (opening_spreads_from p q P Q) as PQ. pose proof (opening_spreads_from q p Q P) as QP.
  destruct (opening_at w p), (opening_at w q); auto; (apply PQ + (symmetry; apply QP)); discriminate.
Qed.

Lemma ends_with_opening p : honest sc p -> outcome_at w p = None <-> opening_at w p = None.
Proof.
  intros P. split; [|apply (undelivered_runs (openings sc) p P)]. intros Live.
  destruct (opening_at w p) eqn:O; auto. rewrite <- O. apply opening_rests, body_before_opening; auto. congruence.
Qed.
End Settled.

Theorem totality_holds : totality.
Proof.
  intros sc w p q Few Run Settled P Q. pose proof (same_opening sc Few w Run Settled p q P Q) as O.
  split; [apply same_body; auto|]. split; auto.
  pose proof (ends_with_opening sc Few w Run Settled p P) as Ep.
  pose proof (ends_with_opening sc Few w Run Settled q Q) as Eq. rewrite O, <- Eq in Ep.
  destruct (agreement_holds sc w w p q Few Run (stays _ _) P Q) as (_ & _ & Same & _).
  destruct (outcome_at w p), (outcome_at w q); auto; [f_equal; auto | tauto | symmetry; tauto].
Qed.
