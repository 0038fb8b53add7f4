(** One whole run under [threshold], with a crash and a liar, so that the claims on runs are not empty. *)

From Coq Require Import Arith Bool Lia List.
From ERS Require Import Broadcast Receiver.
From ERS Require Statements.
Import ListNotations Statements.Runs.
Set Bullet Behavior "Strict Subproofs".

(** The opening is the sum of the honest shares 1, 2 and 3, and the signature is good under that key. *)
Definition toy_slot : slot := {|
  Bits := nat; Part := nat; same_bits := Nat.eq_dec; size := 4; presenter := 1; policy_of := Threshold;
  reveal := fun share => share; fits := fun _ _ q => q =? 6; key_in := fun q => q;
  Receiver.combine := fun shares =>
    match shares 1, shares 2, shares 3 with Some a, Some b, Some c => Some (a + b + c, []) | _, _, _ => None end
|}.

Definition toy : scenario := {|
  sl := toy_slot; liar := fun p => p =? 4; dealt := fun p => p;
  judge := fun _ key => if key =? 6 then Valid else Invalid;
  two_receivers := le_S 2 3 (le_S 2 2 (le_n 2)); presenter_receives := conj (le_n 1) (le_n_S 0 3 (Nat.le_0_l 3))
|}.

(** [None] is a crash. The liar votes for another body. *)
Definition schedule : list (member * option (input toy_slot)) :=
  let at_each group (inputs : member -> list (input toy_slot)) :=
    flat_map (fun p => map (fun i => (p, Some i)) (inputs p)) group in
  let round (vote : member -> input toy_slot) := at_each [1; 2; 3]
    (fun p => map vote (remove Nat.eq_dec p [1; 2; 3]) ++ [Advance]) in
  at_each [1; 2; 3] (fun p => [@GotPart toy_slot p; GotSend 7; Admit; GotEcho 4 8; GotReady 4 8]) ++
  [(2, None)] ++ round (fun q => GotEcho q 7) ++ round (fun q => GotReady q 7) ++
  at_each [1] (fun _ => [@GotShare toy_slot 2 2; @GotShare toy_slot 3 3; Advance]) ++
  at_each [2; 3] (fun _ => [@GotOpen toy_slot 6; Advance]) ++
  round (fun q => @GotEchoOpening toy_slot q 6) ++ round (fun q => @GotReadyOpening toy_slot q 6) ++
  at_each [1; 2; 3] (fun _ => [Hashed Valid]).

Definition move (w : world toy) (event : member * option (input toy_slot)) : world toy :=
  match event with (p, Some i) => take toy w p i | (p, None) => crash toy w p end.

Definition same_statement (a b : statement toy_slot) : {a = b} + {a <> b}.
Proof. decide equality; try apply Nat.eq_dec. decide equality. Defined.

Definition said (w : world toy) q m := liar toy q || if in_dec same_statement m (sent (w q)) then true else false.

Lemma said_spec w q m : said w q m = true -> liar toy q = true \/ In m (sent (w q)).
Proof. unfold said. intros [? | H]%orb_prop; auto. destruct (in_dec _ _ _); [auto | discriminate]. Qed.

(** Enough for [may_come], and quick to compute. *)
Definition comes (w : world toy) p (i : input toy_slot) : bool :=
  match i with
  | GotPart mine => mine =? p
  | GotSend b => (p =? 1) || said w 1 (Send b)
  | GotEcho q b => said w q (Echo b) || said w q (Send b)
  | GotReady q b => said w q (Ready b)
  | GotOpen o => said w 1 (Open o)
  | GotEchoOpening q o => said w q (EchoOpening o) || said w q (Open o)
  | GotReadyOpening q o => said w q (ReadyOpening o)
  | Hashed Valid => match job (w p) with Some (_, key) => key =? 6 | None => false end
  | Hashed Invalid | Withdraw _ => false
  | Admit | GotShare _ _ | Advance => true
  end.

Lemma comes_spec w p i : comes w p i = true -> may_come toy w p i.
Proof.
  destruct i as [| | | | | | | | | | |[|]]; cbn [comes may_come]; rewrite ?orb_true_iff, ?Nat.eqb_eq;
    try discriminate; auto using said_spec; try (intros [H | H]; [left | right]; auto using said_spec; fail).
  destruct (job (w p)) as [[b key]|]; [|discriminate]. intros H. exists b, key. simpl. rewrite H. auto.
Qed.

Fixpoint allowed (w : world toy) events : bool :=
  match events with
  | [] => true
  | (p, i) :: rest =>
    (1 <=? p) && (p <=? 3) && match i with Some i => comes w p i | None => true end && allowed (move w (p, i)) rest
  end.

Lemma allowed_leads events : forall w, leads_to (start toy) w -> allowed w events = true ->
  leads_to (start toy) (fold_left move events w).
Proof.
  induction events as [|[p i] rest IH]; auto. cbn [allowed fold_left]. intros w L.
  rewrite !andb_true_iff, !Nat.leb_le. intros [[[? ?] ?] ?].
  assert (honest toy p) by (split; [simpl | apply Nat.eqb_neq]; lia).
  apply IH; auto. destruct i; constructor; auto using comes_spec.
Qed.

Definition last_world : world toy := fold_left move schedule (start toy).

Lemma all_decide p : honest toy p -> outcome_at last_world p = Some (Decided Valid).
Proof.
  intros [[Low High] Honest%Nat.eqb_neq].
  assert (p = 1 \/ p = 2 \/ p = 3) as [-> | [-> | ->]] by (simpl in High; lia); vm_compute; reflexivity.
Qed.

Lemma ended_is_settled (w : world toy) :
  (forall p, honest toy p -> outcome_at w p = Some (Decided Valid)) -> settled w.
Proof. intros Over p H%Over. unfold outcome_at in H. unfold handle. rewrite H. auto. Qed.

Theorem a_run_settles_holds : a_run_settles.
Proof.
  assert (H : honest toy 1) by (split; simpl; auto).
  exists toy, last_world. do 2 (split; [reflexivity|]).
  split; [|exact (conj (ended_is_settled _ all_decide) (conj H (all_decide 1 H)))].
  unfold last_world. apply allowed_leads; [constructor | vm_compute; reflexivity].
Qed.
