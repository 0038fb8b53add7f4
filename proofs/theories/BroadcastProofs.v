(** What holds of one party's tally, whatever the other parties do. *)

From Coq Require Import Arith Bool Lia List.
From ERS Require Import Broadcast.
Import ListNotations.

Section Counting.
Context (n : nat).

Lemma receives p : In p (receivers n) <-> 1 <= p <= n.
Proof. unfold receivers. rewrite in_seq. lia. Qed.

Lemma how_many_le (f g : member -> bool) :
  (forall p, 1 <= p <= n -> f p = true -> g p = true) -> how_many n f <= how_many n g.
Proof.
  setoid_rewrite <- receives. unfold how_many. induction (receivers n) as [|p l IH]; intros H; auto.
  specialize (IH (fun q Hq => H q (or_intror Hq))). specialize (H p (or_introl eq_refl)).
  simpl. destruct (f p), (g p); simpl; try lia; discriminate (H eq_refl).
Qed.

Lemma how_many_both f g :
  how_many n f + how_many n g = how_many n (fun p => f p && g p) + how_many n (fun p => f p || g p).
Proof.
  unfold how_many. induction (receivers n) as [|p l IH]; auto.
  simpl. destruct (f p), (g p); simpl; lia.
Qed.

Lemma how_many_all : how_many n (fun _ => true) = n.
Proof.
  unfold how_many, receivers. generalize 1. induction n; simpl; auto.
Qed.

Lemma how_many_at_most f : how_many n f <= n.
Proof. rewrite <- how_many_all at 2. apply how_many_le. auto. Qed.

Lemma one_beyond (f g : member -> bool) :
  how_many n g < how_many n f -> exists p, 1 <= p <= n /\ f p = true /\ g p = false.
Proof.
  setoid_rewrite <- receives. unfold how_many. induction (receivers n) as [|p l IH]; simpl; [lia|].
  destruct (f p) eqn:F, (g p) eqn:G; simpl; intros H; try (exists p; tauto);
    (destruct IH as (q & ? & ?); [lia | exists q; tauto]).
Qed.

Lemma one_of f : 0 < how_many n f -> exists p, 1 <= p <= n /\ f p = true.
Proof.
  intros H. destruct (one_beyond f (fun _ => false)) as (p & ? & ? & _); eauto.
  replace (how_many n (fun _ => false)) with 0; auto.
  unfold how_many. clear. induction (receivers n); auto.
Qed.

Lemma at_least_one (f : member -> bool) p : 1 <= p <= n -> f p = true -> 1 <= how_many n f.
Proof.
  intros R F. assert (I : In p (filter f (receivers n))) by (rewrite filter_In, receives; auto).
  unfold how_many. destruct (filter f (receivers n)); simpl in *; [tauto | lia].
Qed.

Lemma everyone f p : n <= how_many n f -> 1 <= p <= n -> f p = true.
Proof.
  intros H R. destruct (f p) eqn:F; auto.
  pose proof (how_many_both f (fun q => negb (f q))) as B. cbv beta in B.
  pose proof (at_least_one (fun q => negb (f q)) p R). cbv beta in *. rewrite F in *.
  pose proof (how_many_at_most (fun q => f q || negb (f q))).
  destruct (one_of (fun q => f q && negb (f q))) as (q & _ & Q); [intuition lia|].
  destruct (f q); discriminate.
Qed.

(** Without the members of [g], few of [f] are lost. *)
Lemma how_many_but f g h :
  (forall p, 1 <= p <= n -> f p = true -> g p = false -> h p = true) ->
  how_many n f <= how_many n g + how_many n h.
Proof.
  intros H. rewrite how_many_both. etransitivity; [|apply Nat.le_add_l].
  apply how_many_le. intros p R F. destruct (g p) eqn:G; simpl; auto.
Qed.
End Counting.

Lemma lookup_without {A} (l : list (member * A)) p q :
  lookup (without l p) q = if q =? p then None else lookup l q.
Proof.
  induction l as [|[r x] l IH]; simpl; [destruct (q =? p); auto|].
  destruct (Nat.eqb_spec r p); simpl; rewrite IH;
    destruct (Nat.eqb_spec q p), (Nat.eqb_spec r q); auto; congruence.
Qed.

Lemma lookup_in {A} (l : list (member * A)) p x : lookup l p = Some x -> In (p, x) l.
Proof.
  induction l as [|[r y] l IH]; simpl; [discriminate|].
  destruct (Nat.eqb_spec r p); auto. intros [= ->]. subst. auto.
Qed.

Section Broadcast.
Context {V : Type} (same : forall a b : V, {a = b} + {a <> b}).
Context (n : nat) (needed : quorums) (me : member).
Implicit Types (t : tally V) (b : broadcast V) (v : V).
Notation count := (count same n).
Notation advance := (advance same n needed me).
Notation cast_ready := (cast_ready same n needed me).

Lemma is_spec x v : is same x v = true <-> x = Some v.
Proof. destruct x as [w|]; simpl; [destruct (same w v)|]; split; congruence. Qed.

Lemma vote_of_record t p v q :
  vote_of (record same t p v) q = or_else (vote_of t q) (if p =? q then Some v else None).
Proof.
  unfold record. destruct (vote_of t p) eqn:P; unfold vote_of in *; simpl;
    destruct (Nat.eqb_spec p q); subst; rewrite ?P; auto; destruct (lookup (votes t) q); auto.
Qed.

Lemma recorded t p v q w : vote_of (record same t p v) q = Some w -> vote_of t q = Some w \/ q = p /\ w = v.
Proof.
  rewrite vote_of_record. destruct (vote_of t q); auto.
  destruct (Nat.eqb_spec p q); simpl; [right; split|]; congruence.
Qed.

Lemma record_keeps t p v q w : vote_of t q = Some w -> vote_of (record same t p v) q = Some w.
Proof. rewrite vote_of_record. intros ->. auto. Qed.

Lemma record_other t p v q : p <> q -> vote_of (record same t p v) q = vote_of t q.
Proof. intros H%Nat.eqb_neq. rewrite vote_of_record, H. destruct (vote_of t q); auto. Qed.

Lemma record_has t p v : vote_of (record same t p v) p <> None.
Proof. rewrite vote_of_record, Nat.eqb_refl. destruct (vote_of t p); discriminate. Qed.

Lemma vote_of_forget t p q : vote_of (forget same t p) q = if q =? p then None else vote_of t q.
Proof. apply lookup_without. Qed.

(** Each value that has a vote is on the list. *)
Definition listed t := forall p v, vote_of t p = Some v -> In v (values t).

Lemma listed_record t p v : listed t -> listed (record same t p v).
Proof.
  intros L q w. unfold record. destruct (vote_of t p); [apply L|]. unfold vote_of. simpl.
  destruct (p =? q), (in_dec same v (values t)); rewrite ?in_app_iff; simpl; intros H;
    try (injection H as ->); eauto.
Qed.

Lemma listed_forget t p : listed t -> listed (forget same t p).
Proof.
  intros L q w H. apply filter_In. split.
  - rewrite vote_of_forget in H. destruct (q =? p); [discriminate | eauto].
  - apply existsb_exists. exists (q, w). split; [apply lookup_in, H | apply is_spec; auto].
Qed.

Lemma reaching_some t q v : reaching same n t q = Some v -> q <= count t v.
Proof. intros [_ H]%find_some. apply Nat.leb_le, H. Qed.

Lemma reaching_none t q v : listed t -> 0 < q -> q <= count t v -> reaching same n t q <> None.
Proof.
  intros L Q C N. destruct (one_of n (fun p => is same (vote_of t p) v)) as (p & _ & P%is_spec).
  - unfold Broadcast.count in C. lia.
  - apply L, (find_none _ _ N), Nat.leb_gt in P. lia.
Qed.

Lemma cast_ready_cases b :
  cast_ready b = b \/
  exists v, cast_ready b = add_ready same b me v /\
            (to_ready needed <= count (echoes b) v \/ to_amplify needed <= count (readies b) v).
Proof.
  unfold Broadcast.cast_ready. destruct (reaching _ _ (echoes b) _) eqn:E; simpl.
  - right. eauto using reaching_some.
  - destruct (reaching _ _ (readies b) _) eqn:R; eauto 6 using reaching_some.
Qed.

Lemma advance_echoes b : echoes (advance b) = echoes b.
Proof. simpl. destruct (cast_ready_cases b) as [-> | (v & -> & _)]; auto. Qed.

Definition well_formed b :=
  listed (echoes b) /\ listed (readies b) /\ (has_delivered b = true -> readied me b <> None).

(** Own votes are final. *)
Definition extends b b' :=
  (forall v, echoed me b = Some v -> echoed me b' = Some v) /\
  (forall v, readied me b = Some v -> readied me b' = Some v) /\
  (has_delivered b = true -> has_delivered b' = true).

Lemma extends_refl b : extends b b.
Proof. repeat split; auto. Qed.

Lemma extends_trans a b c : extends a b -> extends b c -> extends a c.
Proof. unfold extends. intuition. Qed.

Lemma extends_delivered b b' v : extends b b' -> delivered me b = Some v -> delivered me b' = Some v.
Proof.
  intros (_ & R & D). unfold delivered. destruct (has_delivered b); [rewrite D; auto | discriminate].
Qed.

Lemma own_parts b b' : own me b = own me b' ->
  echoed me b = echoed me b' /\ readied me b = readied me b' /\ delivered me b = delivered me b'.
Proof. unfold delivered. intros [= -> -> ->]. auto. Qed.

Lemma own_extends b b' : own me b = own me b' -> extends b b'.
Proof. unfold extends. intros [= -> -> ->]. auto. Qed.

Lemma own_on_echo b p v : own me (on_echo same me b p v) = own me b.
Proof.
  unfold on_echo. destruct (Nat.eqb_spec p me); auto.
  unfold own, echoed. simpl. rewrite record_other; auto.
Qed.

Lemma own_on_ready b p v : own me (on_ready same me b p v) = own me b.
Proof.
  unfold on_ready. destruct (Nat.eqb_spec p me); auto.
  unfold own, readied. simpl. rewrite record_other; auto.
Qed.

Lemma own_withdraw b p : p <> me -> own me (withdraw same b p) = own me b.
Proof.
  intros H. unfold own, echoed, readied. simpl. rewrite !vote_of_forget.
  destruct (Nat.eqb_spec me p); congruence.
Qed.

Lemma own_put_back sender (o : own_votes V) : own me (put_back me sender o) = o.
Proof.
  destruct o as [[e|] [r|] d]; unfold own, echoed, readied, vote_of; simpl; rewrite ?Nat.eqb_refl; auto.
Qed.

Lemma extends_advance b : extends b (advance b).
Proof.
  unfold extends, echoed, readied. rewrite advance_echoes. simpl.
  destruct (cast_ready_cases b) as [-> | (v & -> & _)]; simpl; repeat split;
    auto using record_keeps; intros ->; auto.
Qed.

Lemma own_advance b : got_further me b (advance b) = false -> own me (advance b) = own me b.
Proof.
  intros [R D%xorb_eq]%orb_false_elim. destruct (extends_advance b) as (_ & K & _).
  unfold own. rewrite <- D. f_equal.
  - unfold echoed. rewrite advance_echoes. auto.
  - destruct (readied me b); auto. destruct (readied me (advance b)); [discriminate | auto].
Qed.

Lemma well_formed_advance b : well_formed b -> well_formed (advance b).
Proof.
  intros (E & R & D). split; [rewrite advance_echoes; auto|]. split.
  - simpl. destruct (cast_ready_cases b) as [-> | (v & -> & _)]; simpl; auto using listed_record.
  - change (readied me (advance b)) with (readied me (cast_ready b)). simpl.
    destruct (readied me (cast_ready b)) eqn:N; [discriminate|]. rewrite orb_false_r.
    destruct (cast_ready_cases b) as [C | (v & C & _)]; rewrite C in *; [tauto|].
    destruct (record_has _ _ _ N).
Qed.

Lemma vote_of_tally_of x voters p v : vote_of (tally_of x voters) p = Some v -> x = Some v /\ In p voters.
Proof.
  destruct x; [|discriminate]. intros H%lookup_in. apply in_map_iff in H as (q & [= -> ->] & ?). auto.
Qed.

Lemma well_formed_put_back sender b : well_formed b -> well_formed (put_back me sender (own me b)).
Proof.
  intros (_ & _ & D). split; [|split]; try (intros p v [H _]%vote_of_tally_of; simpl in *; rewrite H; simpl; auto).
  destruct (own_parts _ _ (own_put_back sender (own me b))) as (_ & -> & _). auto.
Qed.

(** Nothing is due that the votes allow. *)
Definition at_rest b :=
  (forall v, 0 < to_ready needed <= count (echoes b) v \/ 0 < to_amplify needed <= count (readies b) v ->
             readied me b <> None) /\
  (forall v, readied me b = Some v -> to_deliver needed <= count (readies b) v -> has_delivered b = true).

Lemma advance_rests b : well_formed (advance b) -> at_rest (advance b).
Proof.
  intros (E & R & _). split; change (readied me (advance b)) with (readied me (cast_ready b)); simpl in *.
  - unfold Broadcast.cast_ready in *. intros v H.
    destruct (reaching _ _ (echoes b) _) eqn:A; [apply record_has|].
    destruct (reaching _ _ (readies b) _) eqn:B; [apply record_has|]. simpl in *.
    destruct H as [[? H] | [? H]]; apply reaching_none in H; auto.
  - intros v -> H%Nat.leb_le. rewrite H. apply orb_true_r.
Qed.

(** All that a receiver does to a broadcast, given which ECHOs and READYs may come. *)
Section Changes.
Context (sender : member) (echo_comes ready_comes : member -> V -> Prop).

Inductive change : broadcast V -> broadcast V -> Prop :=
| unchanged b : change b b
| hears_echo b p v : echo_comes p v -> change b (on_echo same me b p v)
| hears_ready b p v : ready_comes p v -> change b (on_ready same me b p v)
| withdraws b p : p <> me -> change b (withdraw same b p)
| casts_echo b v : echoed me b = None ->
    me = sender \/ echo_comes sender v \/ vote_of (echoes b) sender = Some v ->
    change b (add_echo same b me v)
| advances b b' : change b b' -> change b (advance b').

Lemma change_extends b b' : change b b' -> extends b b'.
Proof.
  induction 1; eauto using extends_refl, extends_trans, extends_advance.
  - apply own_extends. symmetry. apply own_on_echo.
  - apply own_extends. symmetry. apply own_on_ready.
  - apply own_extends. symmetry. apply own_withdraw. auto.
  - repeat split; auto. intros w. apply record_keeps.
Qed.

Lemma change_well_formed b b' : change b b' -> well_formed b -> well_formed b'.
Proof.
  induction 1; auto using well_formed_advance; intros (E & R & D).
  - unfold on_echo. destruct (p =? me); repeat split; simpl; auto using listed_record.
  - unfold on_ready. destruct (Nat.eqb_spec p me); repeat split; simpl; auto using listed_record.
    unfold readied. simpl. rewrite record_other; auto.
  - repeat split; simpl; auto using listed_forget.
    destruct (own_parts _ _ (own_withdraw b p H)) as (_ & -> & _). auto.
  - repeat split; simpl; auto using listed_record.
Qed.
End Changes.
End Broadcast.
