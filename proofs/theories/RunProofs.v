(** What holds of every run, with any number of liars: votes are durable and final, and no share
    leaves before the body is delivered. *)

From Coq Require Import Arith Bool Lia List.
From ERS Require Import Broadcast Receiver BroadcastProofs ReceiverProofs.
From ERS Require Statements.
Import ListNotations Statements.Runs.
Set Bullet Behavior "Strict Subproofs".

Section Runs.
Context (sc : scenario).
Notation sl := (sl sc).
Implicit Types w : world sc.

Definition all_ok w := forall p, node_ok sc p w (w p).

Lemma start_ok : all_ok (start sc).
Proof.
  intros p. split; [|left; split; [split; [|split]|]]; auto; try apply fresh_good; discriminate.
Qed.

Lemma goes_on_ok w p s d j :
  all_ok w -> node_ok sc p w (Build_node sc s d j []) -> all_ok (goes_on sc w p s d j).
Proof.
  intros All Ok q.
  assert (Later : forall x, node_ok sc q w x -> node_ok sc q (goes_on sc w p s d j) x).
  { intros x [G [[(? & ? & P) ?] | ?]]; split; auto. left. split; [split; [|split]|]; auto.
    intros b [? | [? | (m & ? & ?)]]%P; unfold comes; auto. do 2 right. exists m. split; auto.
    unfold goes_on. destruct (Nat.eqb_spec (presenter sl) p); auto. subst. apply in_or_app. auto. }
  apply Later. unfold goes_on. destruct (Nat.eqb_spec q p); [subst; exact Ok | apply All].
Qed.

Lemma stays_ok w w' : all_ok w -> leads_to w w' -> all_ok w'.
Proof.
  intros Ok. induction 1 as [| v p i _ All _ May | v p _ All _]; auto.
  - destruct (take_next sc p v i (All p) May) as (s & d & j & -> & ? & ?). auto using goes_on_ok.
  - destruct (crash_next sc p v (All p)) as (s & d & j & -> & ? & ?). auto using goes_on_ok.
Qed.

Lemma invariant (P : world sc -> Prop) first : all_ok first -> P first ->
  (forall w p s d j, all_ok w -> P w -> becomes sc p w s d -> node_ok sc p w (Build_node sc s d j []) ->
                     P (goes_on sc w p s d j)) ->
  forall w, leads_to first w -> P w.
Proof.
  intros Ok First Step. induction 1 as [| w p i L ? _ May | w p L ? _]; auto; apply stays_ok in L; auto.
  - destruct (take_next sc p w i (L p) May) as (s & d & j & -> & ? & ?). auto.
  - destruct (crash_next sc p w (L p)) as (s & d & j & -> & ? & ?). auto.
Qed.

Lemma leads_on (a b c : world sc) : leads_to a b -> leads_to b c -> leads_to a c.
Proof. induction 2; auto using takes, crashes. Qed.

Lemma newly_sent w p s d j q m : In m (sent (goes_on sc w p s d j q)) ->
  In m (sent (w q)) \/ q = p /\ exists peer, In m (tells p s peer).
Proof.
  unfold goes_on. destruct (Nat.eqb_spec q p); auto. subst. cbn [sent].
  intros [(peer & _ & ?)%in_flat_map | ?]%in_app_or; eauto.
Qed.

Lemma outcome_on_disk w p : all_ok w -> outcome_of (memory (w p)) = outcome_of (disk (w p)).
Proof. intros All. destruct (All p) as [_ [[_ B] | [_ ->]]]; [injection B; auto | apply outcome_recover]. Qed.

Lemma ended p (s : state sl) out : good sc p s -> outcome_of s = Some out ->
  in_phase sc p (Ended out) (own p (body s)) (own p (opening s)).
Proof.
  intros [_ _ Ph _ _ _]. unfold outcome_of. destruct (at_phase s); try easy. intros [= <-]. auto.
Qed.

(** One of the two broadcasts, with all that the proofs need to know of it. *)
Record side := {
  value : Type;
  same : forall a b : value, {a = b} + {a <> b};
  needed : quorums;
  get : state sl -> broadcast value;
  says_echo : statement sl -> option value;
  says_ready : statement sl -> option value;
  get_change p w s s' :
    body_change sc p w (body s) (body s') -> opening_change sc p w (opening s) (opening s') ->
    change same (size sl) needed p (presenter sl) (comes sc p says_echo w) (comes sc p says_ready w)
           (get s) (get s');
  get_bound p s s' : bound sc p s = bound sc p s' -> own p (get s) = own p (get s');
  get_good p s : good sc p s -> well_formed p (get s);
  get_fresh p : get (fresh sl p) = put_back p (presenter sl) no_votes;
  get_recover p d : good sc p d -> exists o, get (recover p d) = put_back p (presenter sl) o /\
    match outcome_of d with
    | None => o = own p (get d)
    | Some (Decided _) => exists v, delivered p (get d) = Some v /\ o = finished p (presenter sl) v
    | Some Void => o = no_votes
    end;
  get_ended p s : good sc p s -> outcome_of s <> None -> delivered p (get s) <> None;
  tells_echo p s peer m v : In m (tells p s peer) -> says_echo m = Some v -> echoed p (get s) = Some v;
  tells_ready p s peer m v : In m (tells p s peer) -> says_ready m = Some v -> readied p (get s) = Some v
}.

Ltac laws :=
  [> auto
  | intros p s s' B; injection B; unfold own; congruence
  | intros p s []; auto
  | auto
  | intros p d G; unfold recover, delivered_body, delivered_opening;
    destruct (outcome_of d) as [out|] eqn:O; [|eexists; split; reflexivity];
    destruct (ended p d out G O) as (b & q & B & Q & _);
    change (delivered p (body d) = Some b) in B; change (delivered p (opening d) = Some q) in Q;
    rewrite B, Q; destruct out; eexists; (split; [reflexivity | eauto])
  | intros p s G O; destruct (outcome_of s) as [out|] eqn:O'; [|tauto];
    destruct (ended p s out G O') as (b & q & B & Q & _);
    change (delivered p (body s) = Some b) in B; change (delivered p (opening s) = Some q) in Q;
    rewrite ?B, ?Q; discriminate
  | intros p s peer m v H; told H; subst; simpl; try discriminate; intros [= <-]; auto .. ].

Definition bodies : side.
Proof.
  refine (Build_side _ Nat.eq_dec (body_quorums sl) body (body_echo sc) (body_ready sc) _ _ _ _ _ _ _ _).
  all: laws.
Defined.

Definition openings : side.
Proof.
  refine (Build_side _ (same_bits sl) (opening_quorums sl) opening (opening_echo sc) (opening_ready sc)
                     _ _ _ _ _ _ _ _).
  all: laws.
Defined.

Definition grows (S : side) w w' := forall p, extends p (get S (disk (w p))) (get S (disk (w' p))).

Lemma goes_on_grows S w p s d j : becomes sc p w s d -> grows S w (goes_on sc w p s d j).
Proof.
  intros B q. unfold goes_on. destruct (Nat.eqb_spec q p); [subst; cbn [disk] | apply extends_refl].
  destruct B as [| | s d old _ Old New _ B O _]; try apply extends_refl.
  eapply extends_trans; [apply own_extends; symmetry; apply get_bound, Old|].
  eapply extends_trans; [eapply change_extends, get_change; eassumption|].
  apply own_extends, get_bound, New.
Qed.

Lemma votes_are_final S w w' : all_ok w -> leads_to w w' -> grows S w w'.
Proof.
  intros Ok L. apply (invariant (grows S w) w); auto.
  - intros p. apply extends_refl.
  - intros v p s d j _ G B _ q. eapply extends_trans; [apply G | apply goes_on_grows, B].
Qed.

Lemma past_agreeing p (s : state sl) : good sc p s ->
  at_phase s <> Agreeing \/ echoed p (opening s) <> None -> exists b, delivered p (body s) = Some b.
Proof.
  intros [_ _ Ph _ _ _] H. destruct (at_phase s); cbn [in_phase] in Ph; try easy.
  - destruct Ph as [_ [= E _ _]]. tauto.
  - eauto.
  - destruct Ph. eauto.
  - destruct Ph as (? & ? & ? & _). eauto.
Qed.

Definition opens (m : statement sl) := match m with Share _ | Open _ | EchoOpening _ => True | _ => False end.

Lemma opens_after_delivery w : leads_to (start sc) w -> forall p m,
  In m (sent (w p)) -> opens m -> exists b, delivered p (body (disk (w p))) = Some b.
Proof.
  intros L. pattern w. apply (invariant _ (start sc)); auto using start_ok; [easy|].
  clear. intros w p s d j _ IH B [G Ok] q m [Old | (-> & peer & H)]%newly_sent Opens.
  - destruct (IH q m Old Opens) as [b D]. exists b.
    eapply extends_delivered; [apply (goes_on_grows bodies), B | exact D].
  - unfold goes_on. rewrite Nat.eqb_refl. cbn [disk memory] in *. destruct Ok as [[[Gs _] Same] | [E _]].
    + destruct (own_parts _ _ _ (get_bound bodies _ _ _ Same)) as (_ & _ & D). simpl in D. rewrite <- D.
      apply past_agreeing; auto. told H; subst; try easy; try (right; congruence).
      left. destruct (at_phase s); easy.
    + apply past_agreeing; auto. left. unfold outcome_of in E. destruct (at_phase d); easy.
Qed.

Lemma tried_as_bound p (a b : state sl) : bound sc p a = bound sc p b -> tried sc p a = tried sc p b.
Proof. unfold tried. intros H. injection H. congruence. Qed.

Lemma check_leaves_a_mark p (s : state sl) :
  snd (check_opening sl p s) <> None -> tried sc p (fst (agree_on_opening sl p s)) <> (false, None).
Proof.
  unfold agree_on_opening, tried, echoed at 2. intros Checks. destruct (_ || refused s) eqn:Tried.
  - cbn [fst with_opening opening refused]. rewrite advance_echoes. intros [= R E].
    unfold echoed in Tried. rewrite R, E in Tried. discriminate.
  - destruct (check_opening sl p s) as [c [[[q [|]] blamed]|]]; try easy.
    cbn [fst with_opening opening refused]. rewrite advance_echoes. intros [= E]. exact (record_has _ _ _ _ E).
Qed.

Lemma check_is_durable w p : all_ok w -> outcome_at w p = None -> body_at w p <> None ->
  snd (check_opening sl p (memory (w p))) <> None -> tried sc p (disk (take sc w p Advance p)) <> (false, None).
Proof.
  unfold outcome_at. intros Ok Live Body Marked%check_leaves_a_mark.
  destruct (Ok p) as [_ [[A B] | [E M]]]; [|rewrite M, outcome_recover in Live; tauto].
  assert (New : tried sc p (fst (handle p (memory (w p)) Advance)) <> (false, None)).
  { pose proof (phase_fits _ _ _ (proj1 A)) as Ph. unfold handle. rewrite Live. unfold outcome_of in Live.
    destruct (at_phase (memory (w p))); try discriminate Live; auto; [destruct Ph; tauto|].
    unfold read_key. destruct (delivered _ _); [destruct (may_rely _ _ _ _)|]; exact Marked. }
  pose proof (persists _ _ _ _ _ _ _ (handle_moves sc p w _ Advance A I)) as Same.
  unfold take. destruct (handle _ _ _) as [s st]. unfold goes_on. rewrite Nat.eqb_refl. cbn [fst snd disk] in *.
  destruct (_ || _); auto. rewrite <- (tried_as_bound _ _ _ B), <- (tried_as_bound _ _ _ (Same eq_refl)). auto.
Qed.
End Runs.

Theorem share_after_delivery_holds : share_after_delivery.
Proof.
  intros sc w p x L _ H. pose proof (stays_ok sc _ _ (start_ok sc) L) as Ok.
  assert (exists b, delivered p (body (disk (w p))) = Some b) as [b D].
  { destruct H as [H | [H | H]]; apply (opens_after_delivery sc w L p _ H I). }
  exists b. intros w' L'. exact (extends_delivered _ _ _ _ (votes_are_final sc (bodies sc) w w' Ok L' p) D).
Qed.

Theorem verdict_is_checked_holds : verdict_is_checked.
Proof.
  intros sc w p v L _. pose proof (stays_ok sc _ _ (start_ok sc) L) as Ok.
  unfold outcome_at. rewrite outcome_on_disk by auto.
  intros (b & q & B & Q & -> & R)%(ended sc p); [|apply Ok]. exists b, q. repeat split; auto.
  unfold relied_on, may_rely, is_sealed in R. intros P. rewrite P in R. exact R.
Qed.

Theorem two_tries_holds : two_tries.
Proof.
  intros sc w w' p at_p second L L' _.
  split; [apply check_is_durable, (stays_ok sc _ _ (start_ok sc) L)|]. split; intros Tried; cycle 1.
  { destruct (second w) eqn:D; [|tauto]. revert D.
    apply extends_delivered, (votes_are_final sc (openings sc)); eauto using stays_ok, start_ok. }
  pattern w'. apply (invariant sc _ w); eauto using stays_ok, start_ok.
  intros v q s d j _ IH B _. rewrite <- IH in *. unfold at_p, goes_on in *.
  destruct (Nat.eqb_spec p q); auto. subst q. cbn [disk].
  destruct B as [| | s d old _ Old%tried_as_bound New%tried_as_bound _ _ _ Once]; auto.
  rewrite Old, New in Once. auto.
Qed.
