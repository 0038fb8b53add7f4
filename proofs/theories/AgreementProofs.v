(** With few liars, each honest READY goes back to a quorum of ECHOs, and no two values have one. *)

From Coq Require Import Arith Bool Lia List.
From ERS Require Import Quorums Broadcast Receiver.
From ERS Require Import QuorumProofs BroadcastProofs ReceiverProofs RunProofs.
From ERS Require Statements.
Import ListNotations Statements.Runs.
Set Bullet Behavior "Strict Subproofs".

Section Side.
Context (sc : scenario) (S : side sc).
Notation sl := (sl sc).
Notation n := (size sl).
Notation get := (get sc S).
Notation same := (same sc S).
Notation needed := (needed sc S).
Implicit Types w : world sc.

(** A liar counts as having cast every vote. *)
Definition has_echoed w v q := liar sc q || is same (echoed q (get (disk (w q)))) v.
Definition has_readied w v q := liar sc q || is same (readied q (get (disk (w q)))) v.
Definition backed w v := to_ready needed <= how_many n (has_echoed w v).
Definition justified w v q := liar sc q = true \/ readied q (get (disk (w q))) = Some v /\ backed w v.

Lemma echoed_spec w v q : has_echoed w v q = true <-> liar sc q = true \/ echoed q (get (disk (w q))) = Some v.
Proof. unfold has_echoed. rewrite orb_true_iff, is_spec. tauto. Qed.

Lemma readied_spec w v q : has_readied w v q = true <-> liar sc q = true \/ readied q (get (disk (w q))) = Some v.
Proof. unfold has_readied. rewrite orb_true_iff, is_spec. tauto. Qed.

Record sound w (me : member) (b : broadcast (value sc S)) : Prop := {
  echoes_cast : forall q v, vote_of (echoes b) q = Some v -> has_echoed w v q = true;
  readies_cast : forall q v, vote_of (readies b) q = Some v -> justified w v q;
  echo_answers : forall v, echoed me b = Some v -> has_echoed w v (presenter sl) = true;
  delivery_backed : forall v, delivered me b = Some v -> to_deliver needed <= how_many n (has_readied w v)
}.

Section Later.
Context w w' (Grows : grows sc S w w').

Lemma echoed_later v q : has_echoed w v q = true -> has_echoed w' v q = true.
Proof. rewrite !echoed_spec. destruct (Grows q) as (? & _). intuition. Qed.

Lemma justified_later v q : justified w v q -> justified w' v q.
Proof.
  intros [? | [R B]]; [left | right; split]; auto; [apply Grows, R|].
  unfold backed in *. rewrite B. apply how_many_le. auto using echoed_later.
Qed.

Lemma sound_later me b : sound w me b -> sound w' me b.
Proof.
  intros []. split; auto using echoed_later, justified_later. intros v ->%delivery_backed0.
  apply how_many_le. intros q _. rewrite !readied_spec. destruct (Grows q) as (_ & ? & _). intuition.
Qed.
End Later.

Lemma delivered_readied me (b : broadcast (value sc S)) v : delivered me b = Some v -> readied me b = Some v.
Proof. unfold delivered. destruct (has_delivered b); easy. Qed.

(** Unless the slot is void, a crash loses no READY and no delivery. *)
Lemma as_on_disk w p : all_ok sc w -> outcome_of (disk (w p)) <> Some Void ->
  readied p (get (memory (w p))) = readied p (get (disk (w p))) /\
  delivered p (get (memory (w p))) = delivered p (get (disk (w p))).
Proof.
  intros Ok NotVoid. destruct (Ok p) as [G [[_ B] | [E ->]]].
  - apply (get_bound sc S), own_parts in B. tauto.
  - destruct (get_recover sc S p _ G) as (o & -> & O), (outcome_of _) as [[verdict|]|]; try tauto.
    destruct O as (v & D & ->). rewrite D, (delivered_readied _ _ _ D).
    unfold delivered, readied, vote_of. simpl. rewrite Nat.eqb_refl. auto.
Qed.

Context (few_echoes : liars sc < to_ready needed) (few_readies : liars sc < to_amplify needed).

Lemma advance_sound w me b : let b' := advance same n needed me b in
  well_formed me b -> (forall v, readied me b' = Some v -> readied me (get (disk (w me))) = Some v) ->
  sound w me b -> sound w me b'.
Proof.
  intros b' (_ & _ & Formed) Durable [E R A D].
  assert (R' : forall q v, vote_of (readies b') q = Some v -> justified w v q).
  { revert Durable. unfold b', readied. simpl.
    destruct (cast_ready_cases same n needed me b) as [-> | (v & -> & Due)]; auto.
    intros Durable q u H. destruct (recorded _ _ _ _ _ _ H) as [? | [-> ->]]; auto.
    right. split; [apply Durable, H|]. destruct Due as [Due | Due].
    - unfold backed. rewrite Due. apply how_many_le. intros p _ ?%is_spec. auto.
    - destruct (one_beyond n (fun p => is same (vote_of (readies b) p) v) (liar sc))
        as (p & _ & [? | [_ ?]]%is_spec%R & ?); auto; [|congruence].
      unfold count, liars in *. lia. }
  split; auto; try (unfold echoed, b'; rewrite advance_echoes; auto).
  intros v H. destruct (delivered me b) as [u|] eqn:Before.
  - apply D. rewrite <- H. symmetry. eapply extends_delivered; [apply extends_advance | auto].
  - assert (Not : has_delivered b = false) by (unfold delivered in Before; destruct (has_delivered b); tauto).
    unfold delivered in H. destruct (has_delivered b') eqn:Now; [|discriminate].
    change (readied me (cast_ready same n needed me b) = Some v) in H.
    replace (has_delivered b) with (has_delivered (cast_ready same n needed me b)) in Not
      by (destruct (cast_ready_cases same n needed me b) as [-> | (? & -> & _)]; auto).
    unfold b' in Now. simpl in Now. rewrite Not, H in Now. apply Nat.leb_le in Now. rewrite Now.
    apply how_many_le. intros q _ [? | [? _]]%is_spec%R'; apply readied_spec; auto.
Qed.

Lemma change_sound w me (echo_comes ready_comes : member -> _ -> Prop) b b' :
  (forall q v, echo_comes q v -> q = me \/ has_echoed w v q = true) ->
  (forall q v, ready_comes q v -> q = me \/ justified w v q) ->
  change same n needed me (presenter sl) echo_comes ready_comes b b' ->
  well_formed me b -> extends me b' (get (disk (w me))) -> sound w me b -> sound w me b'.
Proof.
  intros EC RC. induction 1 as [| b p v H%EC | b p v H%RC | b p H | b v None From | b b' C IH];
    intros Formed Durable Sound; auto.
  - destruct Sound, (own_parts _ _ _ (own_on_echo same me b p v)) as (E & _ & D).
    split; rewrite ?E, ?D; auto; unfold on_echo; destruct (Nat.eqb_spec p me); auto.
    intros q u [? | [-> ->]]%recorded; intuition.
  - destruct Sound, (own_parts _ _ _ (own_on_ready same me b p v)) as (E & _ & D).
    split; rewrite ?E, ?D; auto; unfold on_ready; destruct (Nat.eqb_spec p me); auto.
    intros q u [? | [-> ->]]%recorded; intuition.
  - destruct Sound, (own_parts _ _ _ (own_withdraw same me b p H)) as (E & _ & D).
    split; rewrite ?E, ?D; auto; intros q u; cbn [withdraw echoes readies]; rewrite vote_of_forget;
      destruct (q =? p); auto; discriminate.
  - assert (Mine : has_echoed w v me = true).
    { apply echoed_spec. right. apply Durable. unfold echoed in *. cbn [add_echo echoes].
      rewrite vote_of_record, None, Nat.eqb_refl. auto. }
    destruct Sound. split; auto.
    + intros q u [? | [-> ->]]%recorded; auto.
    + intros u [? | [_ ->]]%recorded; auto. destruct From as [<- | [[-> | ?]%EC | ?]]; auto.
  - apply advance_sound; [eapply change_well_formed; eassumption | apply Durable|].
    apply IH; auto. eapply extends_trans; [apply extends_advance | exact Durable].
Qed.

Lemma put_back_sound w me o :
  (forall v, own_echo o = Some v -> has_echoed w v me = true /\ has_echoed w v (presenter sl) = true) ->
  (forall v, own_ready o = Some v -> justified w v me) ->
  (forall v, delivery o = Some v -> to_deliver needed <= how_many n (has_readied w v)) ->
  sound w me (put_back me (presenter sl) o).
Proof.
  intros E R D. split.
  - intros q v [?%E [<- | [<- | []]]]%vote_of_tally_of; tauto.
  - intros q v [? [<- | []]]%vote_of_tally_of; auto.
  - intros v [?%E _]%vote_of_tally_of. tauto.
  - intros v H. apply D. rewrite <- (own_put_back me (presenter sl) o). exact H.
Qed.

Definition all_sound w := forall p,
  sound w p (get (disk (w p))) /\ sound w p (get (memory (w p))) /\
  forall m v, In m (sent (w p)) ->
    (says_echo sc S m = Some v -> has_echoed w v p = true) /\
    (says_ready sc S m = Some v -> justified w v p).

Lemma backed_by_presenter w v : all_sound w -> backed w v -> has_echoed w v (presenter sl) = true.
Proof.
  intros All B. destruct (one_beyond n (has_echoed w v) (liar sc)) as (q & _ & [? | E]%echoed_spec & ?).
  - unfold backed, liars in *. lia.
  - congruence.
  - destruct (All q) as [[] _]. auto.
Qed.

Lemma recover_sound w p : all_ok sc w -> all_sound w -> sound w p (get (recover p (disk (w p)))).
Proof.
  intros Ok All. destruct (get_recover sc S p _ (proj1 (Ok p))) as (o & -> & O), (All p) as [[E R A D] _].
  destruct (outcome_of _) as [[verdict|]|].
  - destruct O as (v & Done & ->). pose proof (R _ _ (delivered_readied _ _ _ Done)) as J.
    apply put_back_sound; try (intros ? [= <-]; auto). intros u. simpl.
    destruct (Nat.eqb_spec (presenter sl) p) as [P|]; [|discriminate]. intros [= <-].
    enough (has_echoed w v (presenter sl) = true) by (split; congruence).
    destruct J as [? | [_ ?]]; [rewrite P; apply echoed_spec | apply backed_by_presenter]; auto.
  - subst. apply put_back_sound; discriminate.
  - subst. apply put_back_sound; auto.
Qed.

Lemma run_sound w : leads_to (start sc) w -> all_sound w.
Proof.
  apply (invariant sc all_sound); auto using start_ok.
  { intros p. simpl. rewrite get_fresh. split; [|split]; try easy; apply put_back_sound; discriminate. }
  clear w. intros w p s d j Ok All B _. set (w' := goes_on sc w p s d j).
  pose proof (goes_on_grows sc S w p s d j B) as Grows. fold w' in Grows.
  pose proof (sound_later w w' Grows) as Later.
  assert (Disk : disk (w' p) = d) by (unfold w', goes_on; rewrite Nat.eqb_refl; auto).
  assert (sound w' p (get s) /\ sound w' p (get d)) as [Ss Sd].
  { destruct (All p) as (Sd & Sm & _). clearbody w'.
    destruct B as [| | s d old Live _ New Either Bo Op _]; auto using recover_sound.
    enough (sound w' p (get s)) by (destruct Either as [-> | ->]; auto).
    eapply change_sound; [| | apply get_change; eassumption | | | auto].
    - intros q v [? | [? | (m & I & M)]]; auto; right; [apply echoed_spec; auto|].
      apply (echoed_later w w' Grows), (proj2 (proj2 (All q)) m v I), M.
    - intros q v [? | [? | (m & I & M)]]; auto; right; [left; auto|].
      apply (justified_later w w' Grows), (proj2 (proj2 (All q)) m v I), M.
    - destruct (Ok p) as [_ [[[G _] _] | [E M]]]; [apply get_good, G|].
      unfold old in Live. rewrite M, outcome_recover in Live. tauto.
    - rewrite Disk. apply own_extends, get_bound, New. }
  intros q. destruct (All q) as (Qd & Qm & Sent). split; [|split].
  1, 2: unfold w' at 2, goes_on; destruct (Nat.eqb_spec q p) as [->|]; auto.
  intros m v [Old | (-> & peer & T)]%newly_sent.
  - destruct (Sent m v Old). split; intros; [eapply echoed_later | eapply justified_later]; eauto.
  - split; intros M; apply Ss; [eapply tells_echo | eapply tells_ready]; eassumption.
Qed.

Lemma ready_backed w p v : all_sound w -> honest sc p -> readied p (get (disk (w p))) = Some v -> backed w v.
Proof. intros All [_ H] [? | [_ ?]]%(readies_cast w p _ (proj1 (All p))); [congruence | auto]. Qed.
End Side.

Lemma nobody_lies sc p : liars sc = 0 -> 1 <= p <= size (sl sc) -> honest sc p.
Proof.
  intros H R. split; auto. destruct (liar sc p) eqn:L; auto.
  pose proof (at_least_one _ _ p R L). unfold liars in H. lia.
Qed.

Section FewLiars.
Context (sc : scenario) (Few : liars sc <= tolerated (size (sl sc))).

Section Either.
Context (S : side sc) (Enough : suffices (sl sc) (needed sc S)) w (Run : leads_to (start sc) w).

Lemma sound_run : all_sound sc S w.
Proof. apply run_sound; auto; destruct Enough; lia. Qed.

Lemma one_is_backed u v : backed sc S w u -> backed sc S w v -> u = v.
Proof.
  intros U V.
  enough (exists q, liar sc q = false /\ has_echoed sc S w u q = true /\ has_echoed sc S w v q = true)
    as (q & ? & [? | ?]%echoed_spec & [? | ?]%echoed_spec) by congruence.
  destruct (has_votes (sl sc)) eqn:Votes.
  - destruct (one_beyond (size (sl sc)) (fun q => has_echoed sc S w u q && has_echoed sc S w v q) (liar sc))
      as (q & _ & ?%andb_prop & ?); eauto.
    pose proof (how_many_both (size (sl sc)) (has_echoed sc S w u) (has_echoed sc S w v)).
    pose proof (how_many_at_most (size (sl sc)) (fun q => has_echoed sc S w u q || has_echoed sc S w v q)).
    pose proof (echoes_overlap _ _ Enough Votes). unfold backed, liars in *. lia.
  - exists (presenter (sl sc)). split; [|split; apply backed_by_presenter; auto using sound_run; destruct Enough; lia].
    apply nobody_lies; [|apply presenter_receives]. pose proof (direct _ _ Enough Votes). lia.
Qed.

Lemma one_ready p q u v : honest sc p -> honest sc q ->
  readied p (get sc S (disk (w p))) = Some u -> readied q (get sc S (disk (w q))) = Some v -> u = v.
Proof. intros P Q U V. apply one_is_backed; [apply (ready_backed sc S w p) | apply (ready_backed sc S w q)]; auto using sound_run. Qed.
End Either.

Definition body_suffices := body_quorums_suffice (sl sc) (two_receivers sc).
Definition opening_suffices := opening_quorums_suffice (sl sc) (two_receivers sc).

Lemma never_void w p : leads_to (start sc) w -> honest sc p -> outcome_of (disk (w p)) <> Some Void.
Proof.
  intros Run H Void. pose proof (stays_ok sc _ _ (start_ok sc) Run) as Ok.
  destruct (ended sc p _ _ (proj1 (Ok p)) Void) as (b & q & _ & Q & Sealed & NotEchoed).
  pose proof (sound_run (openings sc) opening_suffices w Run) as All.
  pose proof (ready_backed sc (openings sc) w p q All H (delivered_readied sc (openings sc) p _ q Q)) as B.
  destruct H as [R H]. assert (E : has_echoed sc (openings sc) w q p = true).
  { apply (everyone (size (sl sc))); auto. unfold backed in B. rewrite <- B.
    apply every_seal_counts; auto using two_receivers. }
  apply echoed_spec in E as [? | ?]; [congruence | auto].
Qed.

Lemma deliveries_agree S w w' p q : suffices (sl sc) (needed sc S) ->
  leads_to (start sc) w -> leads_to w w' -> honest sc p -> honest sc q ->
  never_differ (delivered p (get sc S (disk (w p)))) (delivered q (get sc S (disk (w' q)))).
Proof.
  intros Enough L L' P Q u v U%delivered_readied V%delivered_readied.
  apply (one_ready S Enough w' (leads_on sc _ _ _ L L') p q); auto.
  apply (votes_are_final sc S w w'); eauto using stays_ok, start_ok.
Qed.
End FewLiars.

Theorem agreement_holds : agreement.
Proof.
  intros sc w w' p q Few L L' P Q. pose proof (leads_on sc _ _ _ L L') as L2.
  pose proof (stays_ok sc _ _ (start_ok sc) L) as Ok. pose proof (stays_ok sc _ _ Ok L') as Ok'.
  pose proof (never_void sc Few w p L P) as Vp. pose proof (never_void sc Few w' q L2 Q) as Vq.
  pose proof (deliveries_agree sc Few (bodies sc) w w' p q (body_suffices sc) L L' P Q) as B.
  pose proof (deliveries_agree sc Few (openings sc) w w' p q (opening_suffices sc) L L' P Q) as O.
  unfold outcome_at. rewrite !outcome_on_disk by auto. split; [|split; [|split]]; auto.
  - rewrite <- (proj2 (as_on_disk sc (bodies sc) w p Ok Vp)),
            <- (proj2 (as_on_disk sc (bodies sc) w' q Ok' Vq)) in B. exact B.
  - rewrite <- (proj2 (as_on_disk sc (openings sc) w p Ok Vp)),
            <- (proj2 (as_on_disk sc (openings sc) w' q Ok' Vq)) in O. exact O.
  - intros [u|] [v|] U V; try tauto.
    destruct (ended sc p _ _ (proj1 (Ok p)) U) as (b & o & Bp & Op & -> & _).
    destruct (ended sc q _ _ (proj1 (Ok' q)) V) as (b' & o' & Bq & Oq & -> & _).
    rewrite (B _ _ Bp Bq), (O _ _ Op Oq). auto.
Qed.

Theorem integrity_holds : integrity.
Proof.
  intros sc w p b s Few L [_ P] [_ Presenter] D.
  assert (liars sc < to_ready (body_quorums (sl sc)) /\ liars sc < to_amplify (body_quorums (sl sc))) as [E R].
  { destruct Few as [? | [? ?%one_liar_starts_nothing]]; auto using two_receivers; [destruct (body_suffices sc)|]; lia. }
  pose proof (run_sound sc (bodies sc) E R w L) as All. destruct (All p) as (_ & Sound & _).
  apply (delivered_readied sc (bodies sc)), (readies_cast _ _ _ _ _ Sound) in D as [? | [_ B]]; [congruence|].
  apply backed_by_presenter, echoed_spec in B as [? | ?]; auto. subst s. congruence.
Qed.
