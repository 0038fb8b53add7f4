(** One party's tally of the votes in one of Bracha's broadcasts, as in [protocol/bracha.rs]. *)

From Coq Require Import Arith Bool List.
Import ListNotations.

(** The signer is 0, and the receivers are their ranks from 1 to N. *)
Definition member := nat.
Definition receivers (n : nat) : list member := seq 1 n.
Definition how_many (n : nat) (picks : member -> bool) : nat := length (filter picks (receivers n)).

Definition is_some {A} (x : option A) : bool := if x then true else false.
Definition or_else {A} (x y : option A) : option A := if x then x else y.

Fixpoint lookup {A} (entries : list (member * A)) (p : member) : option A :=
  match entries with
  | [] => None
  | (q, x) :: rest => if q =? p then Some x else lookup rest p
  end.

Definition without {A} (entries : list (member * A)) (p : member) : list (member * A) :=
  filter (fun entry => negb (fst entry =? p)) entries.

Record quorums := { to_ready : nat; to_amplify : nat; to_deliver : nat }.

(** The values in the order in which they came up, and each party's first vote. *)
Record tally V := { values : list V; votes : list (member * V) }.
Record broadcast V := { echoes : tally V; readies : tally V; has_delivered : bool }.
Record own_votes V := { own_echo : option V; own_ready : option V; own_delivered : bool }.
Arguments values {V}. Arguments votes {V}.
Arguments echoes {V}. Arguments readies {V}. Arguments has_delivered {V}.
Arguments own_echo {V}. Arguments own_ready {V}. Arguments own_delivered {V}.

Section Broadcast.
Context {V : Type} (same : forall a b : V, {a = b} + {a <> b}).
Context (n : nat) (needed : quorums) (me : member).

Definition is (x : option V) (v : V) : bool :=
  match x with Some w => if same w v then true else false | None => false end.

Definition vote_of (t : tally V) : member -> option V := lookup (votes t).
Definition count (t : tally V) (v : V) : nat := how_many n (fun p => is (vote_of t p) v).
Definition reaching (t : tally V) (quorum : nat) : option V :=
  find (fun v => quorum <=? count t v) (values t).

Definition record (t : tally V) (p : member) (v : V) : tally V :=
  if vote_of t p then t
  else {| values := if in_dec same v (values t) then values t else values t ++ [v];
          votes := (p, v) :: votes t |}.

(** Whether a peer has voted for another value before. *)
Definition conflicts (t : tally V) (p : member) (v : V) : bool :=
  negb (p =? me) && is_some (vote_of t p) && negb (is (vote_of t p) v).

Definition forget (t : tally V) (p : member) : tally V :=
  let left := without (votes t) p in
  {| values := filter (fun v => existsb (fun vote => is (Some (snd vote)) v) left) (values t);
     votes := left |}.

Definition echoed (b : broadcast V) : option V := vote_of (echoes b) me.
Definition readied (b : broadcast V) : option V := vote_of (readies b) me.
Definition delivered (b : broadcast V) : option V := if has_delivered b then readied b else None.

Definition add_echo (b : broadcast V) (p : member) (v : V) : broadcast V :=
  {| echoes := record (echoes b) p v; readies := readies b; has_delivered := has_delivered b |}.
Definition add_ready (b : broadcast V) (p : member) (v : V) : broadcast V :=
  {| echoes := echoes b; readies := record (readies b) p v; has_delivered := has_delivered b |}.

Definition on_echo b p v := if p =? me then b else add_echo b p v.
Definition on_ready b p v := if p =? me then b else add_ready b p v.

Definition withdraw (b : broadcast V) (p : member) : broadcast V :=
  {| echoes := forget (echoes b) p; readies := forget (readies b) p;
     has_delivered := has_delivered b |}.

Definition cast_ready (b : broadcast V) : broadcast V :=
  match or_else (reaching (echoes b) (to_ready needed)) (reaching (readies b) (to_amplify needed)) with
  | Some v => add_ready b me v
  | None => b
  end.

Definition deliver (b : broadcast V) : broadcast V :=
  let enough := match readied b with
                | Some v => to_deliver needed <=? count (readies b) v
                | None => false
                end in
  {| echoes := echoes b; readies := readies b; has_delivered := has_delivered b || enough |}.

(** Casts READY and delivers, as far as the votes allow. *)
Definition advance (b : broadcast V) : broadcast V := deliver (cast_ready b).

(** Whether that has done either. *)
Definition got_further (b b' : broadcast V) : bool :=
  xorb (is_some (readied b)) (is_some (readied b')) || xorb (has_delivered b) (has_delivered b').

Definition own (b : broadcast V) : own_votes V :=
  {| own_echo := echoed b; own_ready := readied b; own_delivered := has_delivered b |}.

Definition tally_of (x : option V) (voters : list member) : tally V :=
  match x with
  | Some v => {| values := [v]; votes := map (fun p => (p, v)) voters |}
  | None => {| values := []; votes := [] |}
  end.

(** This party's votes after a restart, and the [sender]'s SEND that its ECHO answered. *)
Definition put_back (sender : member) (o : own_votes V) : broadcast V :=
  {| echoes := tally_of (own_echo o) [me; sender]; readies := tally_of (own_ready o) [me];
     has_delivered := own_delivered o |}.

Definition no_votes : own_votes V := {| own_echo := None; own_ready := None; own_delivered := false |}.

(** What is left of a finished broadcast. *)
Definition finished (sender : member) (v : V) : own_votes V :=
  {| own_echo := if sender =? me then Some v else None; own_ready := Some v; own_delivered := true |}.

End Broadcast.
