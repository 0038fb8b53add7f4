(** One whole run under [threshold], with a crash and a liar, so that the claims on runs are not empty. *)

From Coq Require Import Arith Lia List.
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

Ltac one_holds := reflexivity || (left; one_holds) || (right; one_holds).

Theorem a_run_settles_holds : a_run_settles.
Proof.
  exists toy, (fold_left move schedule (start toy)). do 2 (split; [reflexivity|]).
  split; [|split; [|vm_compute; auto 10]].
  - apply allowed_leads; [constructor|]. vm_compute. repeat split; try one_holds; auto; exists 7, 6; auto.
  - set (w := fold_left _ _ _). intros p [[Low High] Honest%Nat.eqb_neq].
    assert (Over : outcome_of (memory (w p)) = Some (Decided Valid)).
    { assert (p = 1 \/ p = 2 \/ p = 3) as [-> | [-> | ->]] by (simpl in High; lia); vm_compute; auto. }
    clearbody w. unfold handle. rewrite Over. auto.
Qed.
