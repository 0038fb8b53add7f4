(** One receiver's way through one slot, as in [protocol/receiver.rs]. The replay holds the Rust
    code to [handle], [messages], [saved], [restore] and [reload]. *)

From Coq Require Import Arith Bool List.
From ERS Require Import Quorums Broadcast.
Import ListNotations.

Inductive policy := Sealed | Threshold | Paper.
Inductive verdict := Valid | Invalid.
Inductive outcome := Decided (v : verdict) | Void.
Inductive fault := Equivocation | DoubleVote | WrongOpening | WrongShare.

(** A body is an ideal identity: equal bodies have equal numbers, and no others have. *)
Notation body_id := nat (only parsing).

Inductive phase :=
| Agreeing | Opening (b : body_id) | Hashing (b : body_id) | Ended (o : outcome) | Reloaded (v : verdict).

(** A slot, and the arithmetic of its policy, which may be any. *)
Record slot := {
  Bits : Type;
  Part : Type;
  same_bits : forall a b : Bits, {a = b} + {a <> b};
  size : nat;
  presenter : member;
  policy_of : policy;
  reveal : Part -> Bits;
  (** Whether an opening passes a receiver's seal, or goes through its share. *)
  fits : member -> Part -> Bits -> bool;
  (** X_s, read from an opening. *)
  key_in : Bits -> Bits;
  (** The opening that some shares make, and whose shares are off it. *)
  combine : (member -> option Bits) -> option (Bits * list member)
}.

Section Receiver.
Context (sl : slot).
Notation Bits := (Bits sl).
Notation n := (size sl).

Inductive input :=
| GotPart (part : Part sl)
| GotSend (b : body_id)
| Admit
| GotEcho (from : member) (b : body_id)
| GotReady (from : member) (b : body_id)
| GotShare (from : member) (share : Bits)
| GotOpen (q : Bits)
| GotEchoOpening (from : member) (q : Bits)
| GotReadyOpening (from : member) (q : Bits)
| Withdraw (peer : member)
| Advance
| Hashed (v : verdict).

Record step := {
  persist : bool;
  hash : option (body_id * Bits);
  faults : list (member * fault);
  ends : option outcome
}.

Inductive statement :=
| Send (b : body_id) | Echo (b : body_id) | Ready (b : body_id)
| Share (share : Bits) | Open (q : Bits) | EchoOpening (q : Bits) | ReadyOpening (q : Bits)
| Verdict (v : verdict).

(** At the presenter, the shares, and whether they have failed to combine as they stand. *)
Record collection := { shares : list (member * Bits); too_few : bool }.

Record state := State {
  at_phase : phase;
  part : option (Part sl);
  proposed : option body_id;
  body : broadcast body_id;
  collected : collection;
  opening : broadcast Bits;
  refused : bool
}.

Record saved_votes := { saved_body : own_votes body_id; saved_opening : own_votes Bits; saved_refused : bool }.

(** * What differs between policies *)

Definition is_paper : bool := match policy_of sl with Paper => true | _ => false end.
Definition is_sealed : bool := match policy_of sl with Sealed => true | _ => false end.

(** False for the paper's direct form, between two receivers. *)
Definition has_votes : bool := negb (is_paper && (n =? 2)).

Definition with_votes (ready amplify : nat) : quorums :=
  if has_votes then {| to_ready := ready; to_amplify := amplify; to_deliver := deliver_quorum n |}
  else {| to_ready := 1; to_amplify := 1; to_deliver := 1 |}.

Definition body_quorums := with_votes (echo_quorum n) (body_amplify_quorum n).
Definition opening_quorums :=
  with_votes (if is_sealed then sealed_quorum n else echo_quorum n) (amplify_quorum n).

Context (me : member).

Definition vouches (mine : Part sl) (q : Bits) : bool := is_paper || fits sl me mine q.

Definition may_rely (mine : option (Part sl)) (q : Bits) : bool :=
  negb is_sealed || match mine with Some mine => fits sl me mine q | None => false end.

(** * The steps *)

Definition saving (now : bool) : step := {| persist := now; hash := None; faults := []; ends := None |}.

Definition blaming (guilty : bool) (p : member) (f : fault) : step :=
  {| persist := false; hash := None; faults := if guilty then [(p, f)] else []; ends := None |}.

Definition with_body (s : state) (b : broadcast body_id) : state :=
  State (at_phase s) (part s) (proposed s) b (collected s) (opening s) (refused s).

Definition with_opening (s : state) (c : collection) (o : broadcast Bits) (r : bool) : state :=
  State (at_phase s) (part s) (proposed s) (body s) c o r.

Definition with_phase (s : state) (p : phase) (mine : option (Part sl)) : state :=
  State p mine (proposed s) (body s) (collected s) (opening s) (refused s).

Definition phase_after (b : broadcast body_id) : phase :=
  match delivered me b with Some id => Opening id | None => Agreeing end.

(** The opening that is up for this receiver's ECHO, whether it passes, and who is at fault. *)
Definition check_opening (s : state) : collection * option (Bits * bool * list (member * fault)) :=
  let c := collected s in
  match part s with
  | None => (c, None)
  | Some mine =>
    if negb (presenter sl =? me) then
      (c, option_map
            (fun q => (q, vouches mine q, if vouches mine q then [] else [(presenter sl, WrongOpening)]))
            (vote_of (echoes (opening s)) (presenter sl)))
    else if too_few c then (c, None)
    else
      let all := (me, reveal sl mine) :: shares c in
      let blame wrong := map (fun p => (p, WrongShare)) (filter (fun p => negb (p =? me)) wrong) in
      ({| shares := all; too_few := true |},
       option_map (fun found => (fst found, may_rely (Some mine) (fst found), blame (snd found)))
                  (combine sl (lookup all)))
  end.

(** Step 2.5. One opening is checked for an ECHO, and the result is durable either way. *)
Definition agree_on_opening (s : state) : state * step :=
  let '(c, checked) :=
    if is_some (echoed me (opening s)) || refused s then (collected s, None) else check_opening s in
  let '(o, r, blamed) :=
    match checked with
    | Some (q, true, blamed) => (add_echo (same_bits sl) (opening s) me q, false, blamed)
    | Some (_, false, blamed) => (opening s, true, blamed)
    | None => (opening s, refused s, [])
    end in
  let o' := advance (same_bits sl) n opening_quorums me o in
  (with_opening s c o' r,
   {| persist := is_some checked || got_further me o o'; hash := None; faults := blamed; ends := None |}).

Definition finish (s : state) (so_far : step) (o : outcome) : state * step :=
  (with_phase s (Ended o) None,
   {| persist := persist so_far; hash := None; faults := faults so_far; ends := Some o |}).

(** Step 2.6. A seal checks the delivered opening too. *)
Definition read_key (b : body_id) (s : state) (so_far : step) : state * step :=
  match delivered me (opening s) with
  | None => (s, so_far)
  | Some q =>
    if may_rely (part s) q then
      (with_phase s (Hashing b) (part s),
       {| persist := persist so_far; hash := Some (b, key_in sl q); faults := faults so_far; ends := None |})
    else finish s so_far Void
  end.

Definition hear_echo (s : state) (from : member) (b : body_id) : state * step :=
  (with_body s (on_echo Nat.eq_dec me (body s) from b),
   blaming (conflicts Nat.eq_dec me (echoes (body s)) from b) from Equivocation).

Definition hear_echo_opening (s : state) (from : member) (q : Bits) (f : fault) : state * step :=
  (with_opening s (collected s) (on_echo (same_bits sl) me (opening s) from q) (refused s),
   blaming (conflicts (same_bits sl) me (echoes (opening s)) from q) from f).

Definition hear_share (s : state) (from : member) (share : Bits) : state * step :=
  let first := lookup (shares (collected s)) from in
  let c := if first then collected s
           else {| shares := (from, share) :: shares (collected s); too_few := false |} in
  (with_opening s c (opening s) (refused s),
   blaming (is_some first && negb (is (same_bits sl) first share)) from DoubleVote).

Definition outcome_of (s : state) : option outcome :=
  match at_phase s with Ended o => Some o | Reloaded v => Some (Decided v) | _ => None end.

Definition handle (s : state) (i : input) : state * step :=
  let ignore := (s, saving false) in
  if outcome_of s then ignore else
  match i, at_phase s with
  | GotPart mine, _ => if part s then ignore else (with_phase s (at_phase s) (Some mine), saving true)
  | GotSend b, _ =>
    hear_echo (State (at_phase s) (part s) (or_else (proposed s) (Some b)) (body s) (collected s)
                     (opening s) (refused s)) (presenter sl) b
  | GotEcho from b, _ => hear_echo s from b
  | GotReady from b, _ =>
    (with_body s (on_ready Nat.eq_dec me (body s) from b),
     blaming (conflicts Nat.eq_dec me (readies (body s)) from b) from Equivocation)
  | GotShare from share, _ => hear_share s from share
  | GotOpen q, _ => hear_echo_opening s (presenter sl) q Equivocation
  | GotEchoOpening from q, _ => hear_echo_opening s from q DoubleVote
  | GotReadyOpening from q, _ =>
    (with_opening s (collected s) (on_ready (same_bits sl) me (opening s) from q) (refused s),
     blaming (conflicts (same_bits sl) me (readies (opening s)) from q) from DoubleVote)
  | Withdraw peer, Agreeing =>
    let c := {| shares := without (shares (collected s)) peer; too_few := too_few (collected s) |} in
    (with_opening s c (withdraw (same_bits sl) (opening s) peer) (refused s), saving false)
  | Admit, Agreeing =>
    match proposed s, part s, echoed me (body s) with
    | Some b, Some _, None => (with_body s (add_echo Nat.eq_dec (body s) me b), saving true)
    | _, _, _ => ignore
    end
  | Advance, Agreeing =>
    let b := advance Nat.eq_dec n body_quorums me (body s) in
    (with_phase (with_body s b) (phase_after b) (part s), saving (got_further me (body s) b))
  | Advance, Opening b => let agreed := agree_on_opening s in read_key b (fst agreed) (snd agreed)
  | Advance, Hashing _ => agree_on_opening s
  | Hashed v, Hashing _ => finish s (saving false) (Decided v)
  | _, _ => ignore
  end.

(** * What follows from the state *)

Definition when {A} (condition : bool) (say : A -> statement) (x : option A) : list statement :=
  match x with Some x => if condition then [say x] else [] | None => [] end.

(** All that [peer] must be told by now, in this order, besides the presenter's body. *)
Definition messages (s : state) (peer : member) : list statement :=
  let presenting := presenter sl =? me in
  let to_receiver := negb (peer =? 0) in
  let votes := to_receiver && has_votes in
  let echoing := votes && (is_paper || negb presenting) in
  let sharing := match at_phase s with Opening _ | Hashing _ => true | _ => false end in
  let reloaded := match at_phase s with Reloaded _ => true | _ => false end in
  let unopened := (peer =? presenter sl) && negb (is_some (vote_of (echoes (opening s)) (presenter sl))) in
  when (echoing && negb (is_some (outcome_of s))) Echo (echoed me (body s))
  ++ when votes Ready (readied me (body s))
  ++ when (sharing && unopened) Share (option_map (reveal sl) (part s))
  ++ when (presenting && to_receiver) Open (echoed me (opening s))
  ++ when (echoing && negb reloaded) EchoOpening (echoed me (opening s))
  ++ when (votes || reloaded && to_receiver) ReadyOpening (readied me (opening s))
  ++ when (negb to_receiver) Verdict (match outcome_of s with Some (Decided v) => Some v | _ => None end).

(** The same with that body, which is the one that the presenter has echoed. *)
Definition tells (s : state) (peer : member) : list statement :=
  when ((presenter sl =? me) && negb (peer =? 0)) Send (echoed me (body s)) ++ messages s peer.

Definition saved (s : state) : saved_votes :=
  {| saved_body := own me (body s); saved_opening := own me (opening s); saved_refused := refused s |}.

Definition no_shares : collection := {| shares := []; too_few := false |}.

Definition restore (mine : option (Part sl)) (v : saved_votes) : state :=
  let b := put_back me (presenter sl) (saved_body v) in
  State (phase_after b) mine (own_echo (saved_body v)) b no_shares
        (put_back me (presenter sl) (saved_opening v)) (saved_refused v).

Definition fresh : state :=
  restore None {| saved_body := no_votes; saved_opening := no_votes; saved_refused := false |}.

(** A decided slot, read back from the ledger for a peer that is behind. *)
Definition reload (b : body_id) (q : Bits) (v : verdict) : state :=
  with_phase (restore None {| saved_body := finished me (presenter sl) b;
                              saved_opening := finished me (presenter sl) q;
                              saved_refused := false |}) (Reloaded v) None.

Definition delivered_body (s : state) : option body_id := delivered me (body s).
Definition delivered_opening (s : state) : option Bits := delivered me (opening s).

(** What a crash leaves of the state that was last made durable. *)
Definition recover (s : state) : state :=
  match outcome_of s, delivered_body s, delivered_opening s with
  | None, _, _ => restore (part s) (saved s)
  | Some (Decided v), Some b, Some q => reload b q v
  | Some o, _, _ => with_phase fresh (Ended o) None
  end.

End Receiver.

Arguments GotPart {sl}. Arguments GotSend {sl}. Arguments Admit {sl}. Arguments GotEcho {sl}.
Arguments GotReady {sl}. Arguments GotShare {sl}. Arguments GotOpen {sl}. Arguments GotEchoOpening {sl}.
Arguments GotReadyOpening {sl}. Arguments Withdraw {sl}. Arguments Advance {sl}. Arguments Hashed {sl}.
Arguments Send {sl}. Arguments Echo {sl}. Arguments Ready {sl}. Arguments Share {sl}. Arguments Open {sl}.
Arguments EchoOpening {sl}. Arguments ReadyOpening {sl}. Arguments Verdict {sl}.
Arguments persist {sl}. Arguments hash {sl}. Arguments faults {sl}. Arguments ends {sl}.
Arguments at_phase {sl}. Arguments part {sl}. Arguments proposed {sl}. Arguments body {sl}.
Arguments collected {sl}. Arguments opening {sl}. Arguments refused {sl}. Arguments outcome_of {sl}.
Arguments handle {sl}. Arguments messages {sl}. Arguments tells {sl}. Arguments saved {sl}.
Arguments recover {sl}. Arguments delivered_body {sl}. Arguments delivered_opening {sl}.
