(** What holds of one honest receiver with any number of liars: its phases follow its votes, and
    all that it has bound itself to is on its disk. *)

From Coq Require Import Arith Bool Lia List.
From ERS Require Import Broadcast Receiver BroadcastProofs.
From ERS Require Statements.
Import ListNotations Statements.Runs.
Set Bullet Behavior "Strict Subproofs".

Definition delivery {V} (o : own_votes V) : option V := if own_delivered o then own_ready o else None.

Lemma in_when sl {A} condition (say : A -> statement sl) x m :
  In m (when sl condition say x) <-> exists a, condition = true /\ x = Some a /\ m = say a.
Proof.
  destruct x as [a|], condition; simpl; split; try tauto; try (intros (? & ? & ? & ?); left + exfalso; congruence).
  intros [<- | []]. eauto.
Qed.

(** Splits [H : In m (tells ...)] into the statements that there are. *)
Ltac told H :=
  unfold tells, messages in H; rewrite !in_app_iff, !in_when in H;
  repeat (destruct H as [H | H]); destruct H as (?x & ?When & ?Has & ?Is).

Section Node.
Context (sc : scenario).
Notation sl := (sl sc).
Notation state := (state sl).

Definition body_echo (m : statement sl) := match m with Send b | Echo b => Some b | _ => None end.
Definition body_ready (m : statement sl) := match m with Ready b => Some b | _ => None end.
Definition opening_echo (m : statement sl) := match m with Open q | EchoOpening q => Some q | _ => None end.
Definition opening_ready (m : statement sl) := match m with ReadyOpening q => Some q | _ => None end.

Context (me : member).

(** A vote of [q]'s can reach this receiver, which ignores its own. *)
Definition comes {V} (says : statement sl -> option V) (w : world sc) (q : member) (v : V) : Prop :=
  q = me \/ liar sc q = true \/ exists m, In m (sent (w q)) /\ says m = Some v.

Definition body_change w := change Nat.eq_dec (size sl) (body_quorums sl) me (presenter sl)
                                   (comes body_echo w) (comes body_ready w).
Definition opening_change w := change (same_bits sl) (size sl) (opening_quorums sl) me (presenter sl)
                                      (comes opening_echo w) (comes opening_ready w).

Definition relied_on (q : Bits sl) := may_rely sl me (Some (dealt sc me)) q = true.

Definition in_phase (p : phase) (b : own_votes body_id) (o : own_votes (Bits sl)) : Prop :=
  match p with
  | Agreeing => delivery b = None /\ o = no_votes
  | Opening id => delivery b = Some id
  | Hashing id => delivery b = Some id /\ exists q, delivery o = Some q /\ relied_on q
  | Ended out => exists id q, delivery b = Some id /\ delivery o = Some q /\
      match out with
      | Decided v => v = judge sc id (key_in sl q) /\ relied_on q
      | Void => is_sealed sl = true /\ own_echo o <> Some q
      end
  | Reloaded _ => False
  end.

Record good (s : state) : Prop := {
  body_formed : well_formed me (body s);
  opening_formed : well_formed me (opening s);
  phase_fits : in_phase (at_phase s) (own me (body s)) (own me (opening s));
  part_dealt : part s = None \/ part s = Some (dealt sc me);
  echo_proposed : forall b, own_echo (own me (body s)) = Some b -> proposed s = Some b;
  echo_checked : forall q, outcome_of s = None -> own_echo (own me (opening s)) = Some q ->
                           may_rely sl me (part s) q = true
}.

Definition bound (s : state) := (part s, own me (body s), own me (opening s), refused s, outcome_of s).
Definition tried (s : state) := (refused s, echoed me (opening s)).

Definition job_fits (s : state) (j : option (body_id * Bits sl)) : Prop := forall b q,
  at_phase s = Hashing b -> delivery (own me (opening s)) = Some q -> j = Some (b, key_in sl q).

Definition awake w (s : state) j : Prop :=
  good s /\ job_fits s j /\ forall b, proposed s = Some b -> comes body_echo w (presenter sl) b.

Record moves w (s : state) j (s' : state) (st : step sl) : Prop := {
  body_moves : body_change w (body s) (body s');
  opening_moves : opening_change w (opening s) (opening s');
  stays_awake : awake w s' (or_else (hash st) j);
  persists : persist st || is_some (ends st) = false -> bound s' = bound s;
  tries_once : tried s <> (false, None) -> tried s' = tried s
}.

Lemma listening w s j s' st :
  awake w s j -> hash st = None ->
  body_change w (body s) (body s') -> opening_change w (opening s) (opening s') ->
  own me (body s') = own me (body s) -> own me (opening s') = own me (opening s) ->
  (at_phase s', part s', refused s') = (at_phase s, part s, refused s) ->
  proposed s' = proposed s \/
    (exists b, proposed s' = or_else (proposed s) (Some b) /\ comes body_echo w (presenter sl) b) ->
  moves w s j s' st.
Proof.
  intros ([] & J & P) H B O OB OO [= Ph Pa Re] Pr. split; auto.
  - rewrite H. split; [split|split]; unfold job_fits, outcome_of; rewrite ?OB, ?OO, ?Ph, ?Pa; auto;
      try (eapply change_well_formed; eassumption); destruct Pr as [-> | (c & -> & C)]; auto.
    + intros b ->%echo_proposed0. auto.
    + destruct (proposed s); simpl; auto. congruence.
  - unfold bound, outcome_of. rewrite OB, OO, Ph, Pa, Re. auto.
  - unfold tried. destruct (own_parts _ _ _ OO) as (-> & _). congruence.
Qed.

Lemma vouches_relies mine q : vouches sl me mine q = true -> may_rely sl me (Some mine) q = true.
Proof. unfold vouches, may_rely, is_paper, is_sealed. destruct (policy_of sl); auto. Qed.

Lemma check_passes s c q blamed : check_opening sl me s = (c, Some (q, true, blamed)) ->
  may_rely sl me (part s) q = true /\
  (me = presenter sl \/ vote_of (echoes (opening s)) (presenter sl) = Some q).
Proof.
  unfold check_opening. destruct (part s); [|discriminate].
  destruct (Nat.eqb_spec (presenter sl) me); simpl.
  - destruct (too_few _ _); [discriminate|]. destruct (Receiver.combine _ _); [|discriminate].
    intros [= _ <- ? _]. auto.
  - destruct (vote_of _ _); [|discriminate]. intros [= _ <- ?%vouches_relies _]. auto.
Qed.

Notation advance_opening := (advance (same_bits sl) (size sl) (opening_quorums sl) me).

Lemma agreeing s : exists c o r p blamed,
  agree_on_opening sl me s = (with_opening sl s c (advance_opening o) r, Build_step sl p None blamed None) /\
  (o = opening s /\ r = refused s /\ p = got_further me o (advance_opening o) \/
   p = true /\ tried s = (false, None) /\
   (o = opening s \/ exists q, o = add_echo (same_bits sl) (opening s) me q /\
      may_rely sl me (part s) q = true /\
      (me = presenter sl \/ vote_of (echoes (opening s)) (presenter sl) = Some q))).
Proof.
  unfold agree_on_opening, tried. destruct (_ || refused s) eqn:Tried.
  - do 5 eexists. split; [reflexivity | auto].
  - apply orb_false_elim in Tried as [E ->]. destruct (echoed me (opening s)); [discriminate|].
    destruct (check_opening sl me s) as [c [[[q [|]] blamed]|]] eqn:C;
      do 5 eexists; (split; [reflexivity|]); auto 6.
    apply check_passes in C. right. eauto 6.
Qed.

Lemma agree_moves w s j b :
  awake w s j -> at_phase s = Opening b \/ at_phase s = Hashing b ->
  moves w s j (fst (agree_on_opening sl me s)) (snd (agree_on_opening sl me s)).
Proof.
  intros ([] & J & P) Ph. destruct (agreeing s) as (c & o & r & p & blamed & -> & Cases).
  assert (C : opening_change w (opening s) (advance_opening o)).
  { apply advances. destruct Cases as [(-> & _) | (_ & [= _ T] & [-> | (q & -> & _ & Q)])];
      try apply unchanged. apply casts_echo; tauto. }
  assert (Keeps : forall q, delivery (own me (opening s)) = Some q -> delivery (own me (advance_opening o)) = Some q).
  { intros q. eapply extends_delivered, change_extends, C. }
  assert (Echo : echoed me (advance_opening o) = echoed me o).
  { unfold echoed. rewrite advance_echoes. auto. }
  split; cbn [fst snd with_opening body opening hash persist ends or_else]; auto; try apply unchanged.
  - split; [split|split]; auto; cbn [with_opening body opening at_phase part].
    + eapply change_well_formed; eassumption.
    + destruct Ph as [Ph | Ph]; rewrite Ph in *; auto. destruct phase_fits0 as (? & q & ? & ?). split; eauto.
    + intros q Live. cbn [own own_echo]. rewrite Echo.
      destruct Cases as [(-> & _) | (_ & _ & [-> | (q' & -> & ? & _)])]; auto.
      intros [? | [_ ->]]%recorded; auto.
    + intros id q H D. cbn [with_opening at_phase opening] in H, D. rewrite H in phase_fits0.
      destruct phase_fits0 as (_ & q' & Q & _). rewrite (Keeps _ Q) in D. injection D as <-. auto.
  - rewrite orb_false_r. destruct Cases as [(-> & -> & ->) | (-> & _)]; [|discriminate].
    intros H%own_advance. unfold bound. cbn [with_opening opening]. rewrite H. auto.
  - unfold tried at 2. cbn [with_opening opening refused]. rewrite Echo.
    destruct Cases as [(-> & -> & _) | (_ & ? & _)]; tauto.
Qed.

Lemma relies s q : good s -> may_rely sl me (part s) q = true -> relied_on q.
Proof.
  intros [_ _ _ [-> | ->] _ _]; auto. unfold relied_on, may_rely. destruct (is_sealed sl); easy.
Qed.

Lemma read_key_moves w s j b s' st :
  moves w s j s' st -> at_phase s' = Opening b -> ends st = None ->
  moves w s j (fst (read_key sl me b s' st)) (snd (read_key sl me b s' st)).
Proof.
  intros M Ph En. unfold read_key. destruct (delivered me (opening s')) as [q|] eqn:D; auto.
  destruct M as [B O (G & J & P) Pe T]. pose proof (relies s' q G) as R. destruct G.
  assert (Live : outcome_of s' = None) by (unfold outcome_of; rewrite Ph; auto).
  rewrite Ph, En in *. cbn [in_phase] in phase_fits0.
  destruct (may_rely _ _ _ q) eqn:Rely; split; auto.
  - split; [split|split]; auto.
    + split; eauto.
    + intros id q' [= <-] D'. change (delivered me (opening s') = Some q') in D'. simpl. congruence.
  - intros <-%Pe. unfold bound. rewrite Live. auto.
  - split; [split|split]; auto; try discriminate. exists b, q. repeat split; auto.
    + unfold may_rely in Rely. destruct (is_sealed sl); auto.
    + intros E%echo_checked0; congruence.
  - cbn [snd finish ends is_some]. rewrite orb_true_r. discriminate.
Qed.

Lemma handle_moves w s i :
  awake w s (job (w me)) -> may_come sc w me i ->
  moves w s (job (w me)) (fst (handle me s i)) (snd (handle me s i)).
Proof.
  intros A May. set (j := job (w me)) in *.
  assert (Ignore : moves w s j s (saving sl false)) by (apply listening; auto; apply unchanged).
  unfold handle. destruct (outcome_of s) eqn:Live; auto.
  assert (Comes : forall V (says : _ -> option V) q m v,
    liar sc q = true \/ In m (sent (w q)) -> says m = Some v -> comes says w q v).
  { unfold comes. intros ? ? ? ? ? [?|?]; eauto. }
  destruct i as [mine| | | | | | | | | | |]; simpl in May;
    try (apply listening; cbn [fst snd hear_echo hear_echo_opening hear_share with_body with_opening body opening];
         auto using own_on_echo, own_on_ready;
         (apply unchanged || apply hears_echo || apply hears_ready);
         solve [eapply Comes; eauto | destruct May; eapply Comes; eauto]).
  - destruct (part s) eqn:Pa; auto. destruct A as ([] & J & P). subst.
    split; try apply unchanged; auto; [|discriminate]. split; [split|split]; auto. simpl.
    intros q _ E%echo_checked0; auto. rewrite Pa in E. unfold may_rely in *. destruct (is_sealed sl); easy.
  - assert (C : comes body_echo w (presenter sl) b) by (destruct May; [left | eapply Comes]; eauto).
    apply listening; cbn [fst hear_echo with_body body opening]; auto using own_on_echo;
      try (constructor; auto; fail). right. exists b. auto.
  - destruct (at_phase s) eqn:Ph, (proposed s) as [id|] eqn:Pr, (part s) eqn:Pa, (echoed me (body s)) eqn:E; auto.
    destruct A as ([] & J & P).
    assert (C : body_change w (body s) (add_echo Nat.eq_dec (body s) me id)) by (apply casts_echo; auto).
    split; try apply unchanged; auto; [|discriminate]. split; [split|split]; auto.
    + eapply change_well_formed; eassumption.
    + intros b [? | [_ ->]]%recorded; auto.
  - destruct (at_phase s) eqn:Ph; auto.
    apply listening; cbn [fst with_opening body opening]; auto using own_withdraw; constructor; auto.
  - destruct (at_phase s) eqn:Ph; auto.
    + set (b := advance _ _ _ _ _). destruct A as ([] & J & P). rewrite Ph in phase_fits0.
      destruct phase_fits0 as [D O].
      assert (E : echoed me b = echoed me (body s)) by (unfold echoed, b; rewrite advance_echoes; auto).
      split; auto; try (repeat constructor; fail).
      * split; [split|split]; auto; cbn [fst with_phase with_body body opening at_phase].
        -- apply well_formed_advance. auto.
        -- unfold phase_after. destruct (delivered me b) eqn:D'; [exact D' | split; auto].
        -- cbn [own own_echo]. rewrite E. auto.
        -- intros id q. cbn [with_phase at_phase]. unfold phase_after. destruct (delivered me b); discriminate.
      * cbn [fst snd saving persist ends is_some]. rewrite orb_false_r. intros H%own_advance. fold b in H.
        unfold bound. rewrite Live. unfold outcome_of, phase_after. cbn [with_phase with_body body at_phase].
        rewrite H. destruct (delivered me b); auto.
    + apply read_key_moves; [eapply agree_moves; eauto | |];
        destruct (agreeing s) as (? & ? & ? & ? & ? & -> & _); auto.
    + eapply agree_moves; eauto.
  - destruct (at_phase s) eqn:Ph; auto. destruct A as ([] & J & P). rewrite Ph in phase_fits0.
    destruct phase_fits0 as (D & q & Q & R), May as (id & key & Job & ->).
    fold j in Job. rewrite (J _ _ Ph Q) in Job. injection Job as <- <-.
    split; try apply unchanged; auto; [|discriminate]. split; [split|split]; auto; try discriminate.
    exists b, q. auto.
Qed.

Lemma restored (s : state) : outcome_of s = None ->
  recover me s = restore sl me (part s) (saved me s).
Proof. unfold recover. intros ->. auto. Qed.

Lemma bound_restore s : outcome_of s = None -> bound (restore sl me (part s) (saved me s)) = bound s.
Proof.
  intros H. unfold bound. rewrite H. unfold outcome_of. cbn [restore saved saved_body saved_opening body opening at_phase].
  rewrite !own_put_back. unfold phase_after. destruct (delivered _ _); auto.
Qed.

Lemma restore_good s : good s -> outcome_of s = None -> good (restore sl me (part s) (saved me s)).
Proof.
  intros [] Live. split; cbn [restore saved saved_body saved_opening body opening at_phase part proposed];
    rewrite ?own_put_back; auto using well_formed_put_back.
  unfold phase_after. destruct (own_parts _ _ _ (own_put_back me (presenter sl) (own me (body s)))) as (_ & _ & ->).
  change (delivered me (body s)) with (delivery (own me (body s))). unfold outcome_of in Live.
  destruct (at_phase s); try discriminate; cbn [in_phase] in phase_fits0.
  - destruct phase_fits0 as [D ?]. rewrite D. split; auto.
  - rewrite phase_fits0. auto.
  - destruct phase_fits0 as [D _]. rewrite D. auto.
Qed.

Lemma fresh_good : good (fresh sl me).
Proof. split; simpl; auto; repeat split; discriminate. Qed.

(** A node is running on what its disk has, or has read an ended slot back. *)
Definition node_ok (w : world sc) (x : node sc) : Prop :=
  good (disk x) /\
  (awake w (memory x) (job x) /\ bound (memory x) = bound (disk x) \/
   outcome_of (disk x) <> None /\ memory x = recover me (disk x)).

Lemma outcome_recover (s : state) : outcome_of (recover me s) = outcome_of s.
Proof.
  unfold recover. destruct (outcome_of s) as [[v|]|] eqn:O.
  - destruct (delivered_body me s), (delivered_opening me s); auto.
  - auto.
  - injection (bound_restore s O). congruence.
Qed.

Lemma handle_ended (s : state) i : outcome_of s <> None -> handle me s i = (s, saving sl false).
Proof. unfold handle. destruct (outcome_of s); tauto. Qed.

(** What a step or a crash makes of a node. *)
Inductive becomes (w : world sc) : state -> state -> Prop :=
| idles : becomes w (memory (w me)) (disk (w me))
| recovers : becomes w (recover me (disk (w me))) (disk (w me))
| steps s d : let old := memory (w me) in
    outcome_of old = None -> bound old = bound (disk (w me)) -> bound s = bound d -> d = s \/ d = disk (w me) ->
    body_change w (body old) (body s) -> opening_change w (opening old) (opening s) ->
    (tried old <> (false, None) -> tried s = tried old) -> becomes w s d.

Definition next (w w' : world sc) : Prop := exists s d j,
  w' = goes_on sc w me s d j /\ becomes w s d /\ node_ok w (Build_node sc s d j []).

Lemma take_next w i : node_ok w (w me) -> may_come sc w me i -> next w (take sc w me i).
Proof.
  intros Ok May. unfold take. destruct (outcome_of (memory (w me))) eqn:Live.
  - rewrite handle_ended by congruence. do 3 eexists. split; [reflexivity|]. split; [apply idles | exact Ok].
  - destruct Ok as [G [[A B] | [E M]]]; [|rewrite M, outcome_recover in Live; tauto].
    destruct (handle_moves w _ i A May) as [Bo Op Aw Pe Tr]. destruct (handle _ _ _) as [s st].
    cbn [fst snd] in *. do 3 eexists. split; [reflexivity|].
    destruct (_ || _); [|specialize (Pe eq_refl); rewrite B in Pe];
      (split; [apply steps; auto | split; auto]). apply Aw.
Qed.

Lemma crash_next w : node_ok w (w me) -> next w (crash sc w me).
Proof.
  intros [G Ok]. do 3 eexists. split; [reflexivity|]. split; [apply recovers|]. split; auto. cbn [memory disk job].
  destruct (outcome_of (disk (w me))) eqn:Live; [right; split; congruence | left].
  destruct Ok as [[(Gm & _ & P) B] | [? _]]; [|tauto]. rewrite restored by auto.
  split; [split; [|split]|]; auto using bound_restore, restore_good.
  - intros b q. simpl. unfold phase_after. destruct (delivered _ _); discriminate.
  - intros b E. apply P, Gm. injection B. simpl in *. congruence.
Qed.
End Node.
