(** All that is claimed. Each [Definition name : Prop] here is proved as [name_holds].

    The claims speak of the programs in [Receiver], [Broadcast], [Quorums], [Scheme], [Shamir] and
    [Bounds], which the replay and the vectors compare with the Rust code. *)

From Coq Require Arith Bool List.
From ERS Require Quorums Broadcast Receiver.

(** * The receivers of one slot, under every schedule *)
Module Runs.
Import Arith Bool List ListNotations Quorums Broadcast Receiver.

(** The signer deals any parts, and [judge] is any function of a body and a key. *)
Record scenario := {
  sl : slot;
  liar : member -> bool;
  dealt : member -> Part sl;
  judge : body_id -> Bits sl -> verdict;
  two_receivers : 2 <= size sl;
  presenter_receives : 1 <= presenter sl <= size sl
}.

Section Network.
Context (sc : scenario).
Notation sl := (sl sc).

Definition honest (p : member) : Prop := 1 <= p <= size sl /\ liar sc p = false.
Definition liars : nat := how_many (size sl) (liar sc).

(** [disk] is the state at the last step that was made durable, and [sent] all that has ever left. *)
Record node := { memory : state sl; disk : state sl; job : option (body_id * Bits sl);
                 sent : list (statement sl) }.
Definition world := member -> node.

Definition start : world := fun p => Build_node (fresh sl p) (fresh sl p) None [].

Definition goes_on (w : world) (p : member) (s d : state sl) (j : option (body_id * Bits sl)) : world :=
  let x := Build_node s d j (flat_map (tells p s) (0 :: receivers (size sl)) ++ sent (w p)) in
  fun q => if q =? p then x else w q.

Definition take (w : world) (p : member) (i : input sl) : world :=
  let (s, step) := handle p (memory (w p)) i in
  goes_on w p s (if persist step || is_some (ends step) then s else disk (w p))
          (or_else (hash step) (job (w p))).

Definition crash (w : world) (p : member) : world :=
  goes_on w p (recover p (disk (w p))) (disk (w p)) None.

(** A liar says anything. What an honest member has said can arrive at anyone, at any later time,
    any number of times. The presenter's SEND and opening count as its ECHOs. *)
Definition may_come (w : world) (p : member) (i : input sl) : Prop :=
  let said q m := liar sc q = true \/ In m (sent (w q)) in
  match i with
  | GotPart mine => mine = dealt sc p
  | GotSend b => p = presenter sl \/ said (presenter sl) (Send b)
  | GotEcho q b => said q (Echo b) \/ said q (Send b)
  | GotReady q b => said q (Ready b)
  | GotOpen o => said (presenter sl) (Open o)
  | GotEchoOpening q o => said q (EchoOpening o) \/ said q (Open o)
  | GotReadyOpening q o => said q (ReadyOpening o)
  | Withdraw q => q <> p
  | Hashed v => exists b key, job (w p) = Some (b, key) /\ v = judge sc b key
  | Admit | GotShare _ _ | Advance => True
  end.

Inductive leads_to (w : world) : world -> Prop :=
| stays : leads_to w w
| takes w' p i : leads_to w w' -> honest p -> may_come w' p i -> leads_to w (take w' p i)
| crashes w' p : leads_to w w' -> honest p -> leads_to w (crash w' p).

Definition on_arrival (from : member) (m : statement sl) : input sl :=
  match m with
  | Send b => GotSend b | Echo b => GotEcho from b | Ready b => GotReady from b
  | Share x => GotShare from x | Open o => GotOpen o
  | EchoOpening o => GotEchoOpening from o | ReadyOpening o => GotReadyOpening from o
  | Verdict _ => Advance
  end.

(** All that the honest receivers' present states call for has arrived, and has been worked through. *)
Definition settled (w : world) : Prop := forall p, honest p ->
  let changes_nothing i := fst (handle p (memory (w p)) i) = memory (w p) in
  changes_nothing Advance /\
  (forall b key, job (w p) = Some (b, key) -> changes_nothing (Hashed (judge sc b key))) /\
  (forall q m, honest q -> q <> p -> In m (tells q (memory (w q)) p) -> changes_nothing (on_arrival q m)).

Definition body_at (w : world) (p : member) := delivered_body p (memory (w p)).
Definition opening_at (w : world) (p : member) := delivered_opening p (memory (w p)).
Definition outcome_at (w : world) (p : member) := outcome_of (memory (w p)).
End Network.

Arguments memory {sc}. Arguments disk {sc}. Arguments job {sc}. Arguments sent {sc}.
Arguments leads_to {sc}. Arguments settled {sc}.
Arguments body_at {sc}. Arguments opening_at {sc}. Arguments outcome_at {sc}.

Definition never_differ {A} (x y : option A) : Prop := forall a b, x = Some a -> y = Some b -> a = b.

(** With at most t liars, no two honest receivers differ, at any two times, and none voids the slot. *)
Definition agreement : Prop := forall sc w w' p q,
  liars sc <= tolerated (size (sl sc)) -> leads_to (start sc) w -> leads_to w w' ->
  honest sc p -> honest sc q ->
  never_differ (body_at w p) (body_at w' q) /\ never_differ (opening_at w p) (opening_at w' q) /\
  never_differ (outcome_at w p) (outcome_at w' q) /\ outcome_at w p <> Some Void.

(** Once all has arrived, what one of them has delivered or decided, all have. *)
Definition totality : Prop := forall sc w p q,
  liars sc <= tolerated (size (sl sc)) -> leads_to (start sc) w -> settled w ->
  honest sc p -> honest sc q ->
  body_at w p = body_at w q /\ opening_at w p = opening_at w q /\ outcome_at w p = outcome_at w q.

(** Only the presenter starts a slot. Where there are votes, that outlasts one liar even if t is 0. *)
Definition integrity : Prop := forall sc w p b, let s := presenter (sl sc) in
  liars sc <= tolerated (size (sl sc)) \/ liars sc <= 1 /\ has_votes (sl sc) = true ->
  leads_to (start sc) w -> honest sc p -> honest sc s ->
  body_at w p = Some b -> echoed s (body (disk (w s))) = Some b.

(** The next three hold with any number of liars. Once a share has left, alone or in an opening, or
    an opening has been echoed, the body is fixed for good. *)
Definition share_after_delivery : Prop := forall sc w p x,
  leads_to (start sc) w -> honest sc p ->
  In (Share x) (sent (w p)) \/ In (Open x) (sent (w p)) \/ In (EchoOpening x) (sent (w p)) ->
  exists b, forall w', leads_to w w' -> delivered_body p (disk (w' p)) = Some b.

(** A verdict is on the delivered body, under the key of the delivered opening, which under
    [sealed] has passed this receiver's own seal. *)
Definition verdict_is_checked : Prop := forall sc w p v,
  leads_to (start sc) w -> honest sc p -> outcome_at w p = Some (Decided v) ->
  exists b o, delivered_body p (disk (w p)) = Some b /\ delivered_opening p (disk (w p)) = Some o /\
    v = judge sc b (key_in (sl sc) o) /\
    (policy_of (sl sc) = Sealed -> fits (sl sc) p (dealt sc p) o = true).

(** A seal has two tries, also across crashes. The step that checks an opening for an ECHO puts an
    ECHO or a refusal on the disk. That is final, and so is the delivered opening. *)
Definition two_tries : Prop := forall sc w w' p,
  let first (w : world sc) := (refused (disk (w p)), echoed p (opening (disk (w p)))) in
  let second (w : world sc) := delivered_opening p (disk (w p)) in
  leads_to (start sc) w -> leads_to w w' -> honest sc p ->
  (outcome_at w p = None -> body_at w p <> None -> snd (check_opening _ p (memory (w p))) <> None ->
   first (take sc w p Advance) <> (false, None)) /\
  (first w <> (false, None) -> first w' = first w) /\ (second w <> None -> second w' = second w).

(** None of this is empty: some run of four receivers, one of them a liar, settles on [Valid]. *)
Definition a_run_settles : Prop := exists sc w,
  size (sl sc) = 4 /\ liars sc = 1 /\ leads_to (start sc) w /\ settled w /\
  honest sc 1 /\ outcome_at w 1 = Some (Decided Valid).
End Runs.

From Coq Require Import QArith.
From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq fintype finfun tuple.
From mathcomp Require Import ssralg finalg.
From ERS Require Import Quorums Scheme Shamir Bounds.
Close Scope Q_scope.

(** * Chances and fields *)

(** The fraction of all [T] for which [event] holds. *)
Definition chance {T : finType} (event : T -> bool) : Q := whole #|event| / whole #|T|.

(** Whatever the [view] is, each string of [len] bits is the [hidden] one equally often. *)
Definition uniform_given {T : finType} {V : eqType} len (hidden : T -> bits) (view : T -> V) :=
  forall (v : V) (s : bits), size s = len ->
  #|[pred t | view t == v & hidden t == s]| * 2 ^ len = #|[pred t | view t == v]|.

(** Any finite field whose elements are the strings of [degree] bits, with XOR as the sum. *)
Record binary_field := {
  carrier : finFieldType;
  degree : nat;
  encode : carrier -> bits;
  decode : bits -> carrier;
  size_encode : forall x, size (encode x) = degree;
  decode_encode : forall x, decode (encode x) = x;
  encode_decode : forall s, size s = degree -> encode (decode s) = s;
  encode_add : forall x y, encode (x + y)%R = xor (encode x) (encode y)
}.

Coercion arithmetic_of (F : binary_field) : arithmetic := {|
  element := carrier F; width := degree F; of_bits := decode F; to_bits := encode F;
  zero := 0%R; one := 1%R; add x y := (x + y)%R; mul x y := (x * y)%R
|}.

(** The theorems' hypothesis on a field can be met at each width that the code has. *)
Definition fields_exist : Prop := forall m, 0 < m <= 128 -> exists F : binary_field, degree F = m.

Definition fits (bytes : N) (message : bits) : bool := size message <= 8 * N.to_nat bytes.

(** * The hash *)

Definition hash_collision : Prop :=
  forall (H : binary_field) bytes one other, fits bytes one -> fits bytes other -> one != other ->
  (chance (fun k1 : carrier H => digest H k1 one == digest H k1 other :> carrier H)
   <= collision_bound (degree H) bytes)%Q.

(** The forger sees the tag of a message, and then names another message and its tag. *)
Definition hash_forgery : Prop :=
  forall (H : binary_field) b bytes signed (forger : bits -> bits * bits),
  b <= degree H -> fits bytes signed ->
  (chance (fun key : (tag_key_bits H b).-tuple bool =>
     let: (message, guess) := forger (tag H b key signed) in
     [&& fits bytes message, message != signed & tag H b key message == guess])
   <= forgery_bound (degree H) b bytes)%Q.

(** A link's key stays uniform given its tags under fresh pads. The [next] message may depend on
    the tags so far and on the key, which may go on after k1 and k2, as with a digest key. *)
Definition link_key_hidden : Prop :=
  forall (H : binary_field) b len count (next : bits -> seq bits -> bits),
  let send key tags pad := rcons tags (xor (compress H b key (next key tags)) pad) in
  uniform_given len
    (fun t : len.-tuple bool * count.-tuple (b.-tuple bool) => t.1)
    (fun t => foldl (send t.1) [::] (map val t.2)).

(** * The game: one slot of an honest signer, and all receivers but one against the last *)

(** The keys of the other receivers' links, and what each receiver was dealt, the last one too. *)
Definition view : Type := seq bits * seq bits.

(** The moves, in order. Each is any function of all that has been seen by then. *)
Record adversary := {
  (** The message that the signer signs, if it signs any before the next move. *)
  request : view -> option bits;
  (** Given that signature: the message and the signature that the honest receiver delivers. *)
  present : view -> option bits -> bits * bits;
  (** Given the honest share too: the opening that it checks for its ECHO. *)
  first_opening : view -> option bits -> bits -> bits;
  (** Given whether that passed: the opening that it delivers. *)
  second_opening : view -> option bits -> bits -> bool -> bits
}.

Section Game.
Context {H : arithmetic} {b : nat} {P : policy} {n : nat}.

(** All that is random: the key of each receiver's link, and the signer's own h. *)
Definition coins : Type :=
  {ffun 'I_n -> (link_key_bits P).-tuple bool} * (tag_key_bits H b).-tuple bool.

Variables (bytes : N) (honest : 'I_n) (A : adversary) (c : coins).

Definition true_opening : bits := combine P [seq val (c.1 j) | j <- enum 'I_n].
Definition slot_key : bits := opened_key P true_opening.
Definition seen : view :=
  ([seq val (c.1 j) | j <- enum 'I_n & j != honest],
   [seq dealt P true_opening (c.1 j) | j <- enum 'I_n]).
Definition signature : option bits := omap (sign P slot_key c.2) (request A seen).
Definition honest_share : bits := share P (c.1 honest).
Definition passes (opening : bits) : bool :=
  (size opening == share_bits P) &&
  vouches P (c.1 honest) (dealt P true_opening (c.1 honest)) opening.
Definition first_try : bits := first_opening A seen signature honest_share.
Definition second_try : bits := second_opening A seen signature honest_share (passes first_try).

(** The message that the honest receiver calls [valid], if any. *)
Definition called_valid : option bits :=
  let: (message, claimed) := present A seen signature in
  if [&& fits bytes message, size claimed == signature_bits P, passes second_try
       & verify H b (opened_key P second_try) message claimed]
  then Some message else None.

(** The adversary wins if that is not the signed message. No signer signs one that is too long. *)
Definition forges : bool :=
  [&& oapp (fits bytes) true (request A seen), called_valid != None
    & called_valid != request A seen].

End Game.
Arguments coins : clear implicits.

Definition honest_play (P : policy) (message : bits) : adversary :=
  let opening (v : view) last_share := combine P (last_share :: map (share P) v.1) in {|
    request _ := Some message;
    present _ signature := (message, odflt [::] signature);
    first_opening v _ last_share := opening v last_share;
    second_opening v _ last_share _ := opening v last_share
  |}.

(** * [sealed], for all widths and every number [n] of receivers *)

Definition sealed_coins (H W : binary_field) b n := coins H b (sealed H b W n) n.

(** X_s is uniform given the deal. *)
Definition sealed_key_hidden : Prop :=
  forall (H W : binary_field) b n honest,
  uniform_given (tag_key_bits H b) (fun c : sealed_coins H W b n => slot_key c) (seen honest).

(** (k1, k2) is uniform given the signature too. *)
Definition sealed_hash_key_hidden : Prop :=
  forall (H W : binary_field) b n honest A,
  uniform_given (hash_key_bits H)
    (fun c : sealed_coins H W b n => slice (slot_key c) 0 (hash_key_bits H))
    (fun c => (seen honest c, signature honest A c)).

(** One try with a wrong opening, by an adversary that has the honest share already. *)
Definition sealed_wrong_opening : Prop :=
  forall (H W : binary_field) b n honest A,
  (chance (fun c : sealed_coins H W b n =>
     (first_try honest A c != true_opening c) && passes honest c (first_try honest A c))
   <= seal_bound (degree W) n (secret_words W (tag_key_bits H b)))%Q.

(** The whole game, at one honest receiver. *)
Definition sealed_unforgeable : Prop :=
  forall (H W : binary_field) b n bytes honest A, b <= degree H ->
  (chance (fun c : sealed_coins H W b n => forges bytes honest A c)
   <= forgery_bound (degree H) b bytes
      + 2 * seal_bound (degree W) n (secret_words W (tag_key_bits H b)))%Q.

(** At any receiver, on the same keys. To an honest receiver [i], a smaller coalition and the
    other honest receivers are together one adversary [A i]. *)
Definition sealed_error_bound : Prop :=
  forall (H W : binary_field) b n bytes (A : 'I_n -> adversary), b <= degree H ->
  (chance (fun c : sealed_coins H W b n => [exists i, forges bytes i (A i) c])
   <= forgery_term n (degree H) b bytes
      + seals_term (degree W) n (secret_words W (tag_key_bits H b)))%Q.

(** * The game can be played, and it can be lost *)

Definition honest_play_valid : Prop :=
  forall (H W : binary_field) b n P, P = sealed H b W n \/ P = paper H b ->
  forall bytes message honest (c : coins H b P n), fits bytes message ->
  called_valid bytes honest (honest_play P message) c = Some message.

(** Under [paper] a presenter has any message called [valid], whatever the keys are. *)
Definition paper_forgeable : Prop :=
  forall (H : binary_field) b bytes message, fits bytes message -> exists A, forall n honest,
  (forall c : coins H b (paper H b) n, called_valid bytes honest A c = Some message) /\
  (chance (fun c : coins H b (paper H b) n => forges bytes honest A c) == 1)%Q.

(** * [threshold]: one slot of an honest signer, which [sends] each share any number of times *)

Section ThresholdGame.
Variables (H W : arithmetic) (b n sends : nat) (bytes : N) (liars : pred 'I_n).
Let y := tag_key_bits H b.

(** All that is random: Q, and a pad for each sending of a share. Receiver [i] has rank i + 1. *)
Definition draws : Type :=
  (opening_bits W n y).-tuple bool * {ffun 'I_n * 'I_sends -> (row_bits W y).-tuple bool}.
Definition drawn_key (c : draws) : bits := shared_secret y c.1.

(** The liars' shares and pads, and every encrypted share on every link. *)
Definition overheard (c : draws) : view :=
  ([seq share_at W n y c.1 i.+1 | i : 'I_n in liars] ++ [seq val (c.2 s) | s in liars \o fst],
   [seq encrypted_share W n y c.1 (s.1 : 'I_n).+1 (c.2 s) | s : 'I_n * 'I_sends]).

(** An echo quorum of liars and of receivers whose shares lie on [opening]. An honest presenter
    needs as much to echo what it has decoded, and every honest READY goes back to one. *)
Definition has_quorum (Q opening : bits) : bool :=
  (size opening == opening_bits W n y) && (echo_quorum n <=
    #|[pred i : 'I_n | liars i || on_share W n y (share_at W n y Q i.+1) i.+1 opening]|).

(** The message that the honest receivers call [valid], if any. [A] fixes it as under [sealed],
    before an honest share leaves. The delivered [opening] then depends on all that was drawn. *)
Definition accepted (A : adversary) (opening : draws -> bits) (c : draws) : option bits :=
  let signature := omap (tag H b (drawn_key c)) (request A (overheard c)) in
  let: (message, claimed) := present A (overheard c) signature in
  if [&& fits bytes message, size claimed == b, has_quorum c.1 (opening c)
       & verify H b (shared_secret y (opening c)) message claimed]
  then Some message else None.

Definition accepts_forgery A opening (c : draws) : bool :=
  let signed := request A (overheard c) in
  [&& oapp (fits bytes) true signed, accepted A opening c != None & accepted A opening c != signed].
End ThresholdGame.

(** Each rank is a point of its own other than 0, and X_s fits into Q(0). So it is in any roster. *)
Definition wide_enough (w n y : nat) : Prop := n < 2 ^ w /\ y <= row_words y * w.
Definition threshold_widths : Prop := forall n y, n <= 255 -> wide_enough (row_width y) n y.

(** X_s is uniform given t shares and all that the signer has sent. *)
Definition threshold_key_hidden : Prop :=
  forall (H W : binary_field) b n sends (liars : pred 'I_n),
  wide_enough (degree W) n (tag_key_bits H b) -> #|liars| <= tolerated n ->
  uniform_given (tag_key_bits H b) (drawn_key H W b n sends) (overheard H W b n sends liars).

(** An echo quorum fixes Q. *)
Definition threshold_opening_fixed : Prop :=
  forall (H W : binary_field) b n (liars : pred 'I_n) Q opening,
  n < 2 ^ degree W -> #|liars| <= tolerated n -> size Q = opening_bits W n (tag_key_bits H b) ->
  has_quorum H W b n liars Q opening -> opening = Q.

(** The whole game. All honest receivers deliver one body, so the forgery term is [n] times this. *)
Definition threshold_unforgeable : Prop :=
  forall (H W : binary_field) b n sends bytes (liars : pred 'I_n) A opening,
  b <= degree H -> wide_enough (degree W) n (tag_key_bits H b) -> #|liars| <= tolerated n ->
  (chance (accepts_forgery H W b n sends bytes liars A opening)
   <= forgery_bound (degree H) b bytes)%Q.

(** The game can be played: a signed message that is presented with Q is called [valid]. *)
Definition threshold_honest_valid : Prop :=
  forall (H W : binary_field) b n sends bytes liars P message c, 0 < n -> fits bytes message ->
  accepted H W b n sends bytes liars (honest_play P message) (fun c => c.1) c = Some message.
