(** One whole run under [sealed] between two receivers, so that the claims on runs are not empty. *)

From Coq Require Import Arith Lia List.
From ERS Require Import Broadcast Receiver.
From ERS Require Statements.
Import ListNotations Statements.Runs.
Set Bullet Behavior "Strict Subproofs".

(** The shares are 1 and 2, the opening is their sum, and the signature is good under that key. *)
Definition toy_slot : slot := {|
  Bits := nat; Part := nat; same_bits := Nat.eq_dec; size := 2; presenter := 1; policy_of := Sealed;
  reveal := fun share => share; fits := fun _ _ q => q =? 3; key_in := fun q => q;
  Receiver.combine := fun shares =>
    match shares 1, shares 2 with Some a, Some b => Some (a + b, []) | _, _ => None end
|}.

Definition toy : scenario := {|
  sl := toy_slot; liar := fun _ => false; dealt := fun p => p;
  judge := fun _ key => if key =? 3 then Valid else Invalid;
  two_receivers := le_n 2; presenter_receives := conj (le_n 1) (le_S 1 1 (le_n 1))
|}.

(** [None] is a crash. *)
Definition schedule : list (member * option (input toy_slot)) :=
  let by_ p (inputs : list (input toy_slot)) := map (fun i => (p, Some i)) inputs in
  by_ 1 [@GotPart toy_slot 1; GotSend 7; Admit] ++
  by_ 2 [@GotPart toy_slot 2; GotSend 7; Admit] ++ [(2, None)] ++ by_ 2 [Advance] ++
  by_ 1 [GotEcho 2 7; Advance; @GotShare toy_slot 2 2; Advance] ++
  by_ 2 [@GotOpen toy_slot 3; Advance; Hashed Valid] ++
  by_ 1 [@GotEchoOpening toy_slot 2 3; Advance; Hashed Valid].

Definition move (w : world toy) (event : member * option (input toy_slot)) : world toy :=
  match event with (p, Some i) => take toy w p i | (p, None) => crash toy w p end.

Fixpoint allowed (w : world toy) events : Prop :=
  match events with
  | [] => True
  | (p, i) :: rest =>
    honest toy p /\ match i with Some i => may_come toy w p i | None => True end /\ allowed (move w (p, i)) rest
  end.

Lemma allowed_leads events : forall w, leads_to (start toy) w -> allowed w events ->
  leads_to (start toy) (fold_left move events w).
Proof.
  induction events as [|[p [i|]] rest IH]; auto; intros w L (? & ? & ?); apply IH; auto; constructor; auto.
Qed.

Theorem a_run_settles_holds : a_run_settles.
Proof.
  exists toy, (fold_left move schedule (start toy)). split; [|split; [|split]]; [reflexivity | | | vm_compute; auto].
  - apply allowed_leads; [constructor|]. vm_compute. repeat split; auto 20; exists 7, 3; auto.
  - set (w := fold_left _ _ _). intros p [[Low High] _].
    assert (Over : outcome_of (memory (w p)) = Some (Decided Valid)).
    { assert (p = 1 \/ p = 2) as [-> | ->] by (simpl in High; lia); vm_compute; auto. }
    clearbody w. unfold handle. rewrite Over. auto.
Qed.
