(** What is claimed of the hash, of links, and of the policies [sealed] and [paper]. *)

From Coq Require Import QArith.
From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq fintype finfun tuple.
From mathcomp Require Import ssralg finalg.
From ERS Require Import Scheme Bounds.

Close Scope Q_scope.

(** * Terms *)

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
