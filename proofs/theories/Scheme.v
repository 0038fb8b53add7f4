(** The hash and the policies [sealed] and [paper], as programs on bit strings.

    They follow [family.rs], [protocol/signer.rs] and [protocol/policy] of [ers-core]. They take
    a field as bare operations, so that the theorems and the test vectors use the same text. *)

From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq div.

(** * Bit strings, lowest bit first. Bits beyond the end read as zeros. *)

Definition bits := seq bool.

Definition zeros (len : nat) : bits := nseq len false.

Definition slice (s : bits) (start len : nat) : bits := take len (drop start s ++ zeros len).

(** The result is as long as [a]. *)
Fixpoint xor (a b : bits) : bits :=
  if a is bit :: rest then (bit (+) head false b) :: xor rest (behead b) else [::].

Definition xor_all (len : nat) (parts : seq bits) : bits := foldl xor (zeros len) parts.

(** * GF(2^width) *)

Record arithmetic := {
  element : Type;
  width : nat;
  zero : element;
  one : element;
  add : element -> element -> element;
  mul : element -> element -> element;
  of_bits : bits -> element;
  to_bits : element -> bits
}.

Definition word (F : arithmetic) (s : bits) (start : nat) : element F :=
  of_bits F (slice s start (width F)).

Definition words (F : arithmetic) (s : bits) (count : nat) : seq (element F) :=
  [seq word F s (j * width F) | j <- iota 0 count].

(** The value of a polynomial whose lowest coefficient comes first. *)
Definition evaluate (F : arithmetic) (coefficients : seq (element F)) (point : element F) :=
  foldr (fun c sum => add F (mul F sum point) c) (zero F) coefficients.

(** * The ASU family with tags of [b] bits. A key is k1, k2 and then the pad k3. *)

Section Hash.
Variables (H : arithmetic) (b : nat).

Definition hash_key_bits : nat := 2 * width H.
Definition tag_key_bits : nat := hash_key_bits + b.

(** A closing 1 bit follows the message, and zeros fill the last block. *)
Definition blocks (message : bits) : seq (element H) :=
  words H (rcons message true) (size message %/ width H).+1.

Definition digest (k1 : element H) (message : bits) : element H :=
  foldl (fun acc c => add H (mul H acc k1) c) (one H) (blocks message).

(** The tag before its pad. *)
Definition compress (key message : bits) : bits :=
  slice (to_bits H (mul H (digest (word H key 0) message) (word H key (width H)))) 0 b.

Definition tag (key message : bits) : bits :=
  xor (compress key message) (slice key hash_key_bits b).

(** Step 2.6. Where no masked key follows the tag, this hashes under the [opened] X_s itself. *)
Definition verify (opened message signature : bits) : bool :=
  tag (xor opened (slice signature b (size opened))) message == slice signature 0 b.

End Hash.

(** * The deal under [sealed], for [n] receivers and an X_s of [y] bits *)

Section Sealed.
Variables (W : arithmetic) (n y : nat).

(** L. *)
Definition secret_words : nat := (y + width W - 1) %/ width W.
Definition polynomial_words : nat := n - 1 + secret_words.
Definition polynomial_bits : nat := polynomial_words * width W.

(** A link's key for one slot is Q_i, the point and the pad. *)
Definition sealed_key_bits : nat := polynomial_bits + 2 * width W.
Definition point (key : bits) : element W := word W key polynomial_bits.
Definition pad (key : bits) : bits := slice key (polynomial_bits + width W) (width W).

Definition value_at (polynomial key : bits) : bits :=
  to_bits W (evaluate W (words W polynomial polynomial_words) (point key)).

Definition seal (polynomial key : bits) : bits := xor (value_at polynomial key) (pad key).

(** Whether [opening] passes through the point of the receiver with [key] and the seal [dealt]. *)
Definition matches (key dealt opening : bits) : bool :=
  value_at opening key == xor dealt (pad key).

(** X_s. *)
Definition secret (polynomial : bits) : bits := slice polynomial ((n - 1) * width W) y.

End Sealed.

(** * The policies

    Under both, a receiver's share is the first [share_bits] of its link's key, and the true
    opening is the XOR of all shares. *)

Record policy := {
  link_key_bits : nat;
  share_bits : nat;
  signature_bits : nat;
  (** What the signer sends to a receiver, from the true opening and that receiver's key. *)
  dealt : bits -> bits -> bits;
  (** Whether a receiver, with its key and what it was dealt, relies on an opening. *)
  vouches : bits -> bits -> bits -> bool;
  (** X_s, from an opening. *)
  opened_key : bits -> bits;
  (** The signature, from X_s, the signer's own random bits h and the message. *)
  sign : bits -> bits -> bits -> bits
}.

Definition share (P : policy) (key : bits) : bits := slice key 0 (share_bits P).

(** Step 2.5, on the shares. The signer does the same on the links' whole keys. *)
Definition combine (P : policy) (shares : seq bits) : bits := xor_all (share_bits P) shares.

Definition sealed (H : arithmetic) (b : nat) (W : arithmetic) (n : nat) : policy :=
  let y := tag_key_bits H b in {|
    link_key_bits := sealed_key_bits W n y;
    share_bits := polynomial_bits W n y;
    signature_bits := b;
    dealt := seal W n y;
    vouches := matches W n y;
    opened_key := secret W n y;
    sign key _ message := tag H b key message
  |}.

Definition paper (H : arithmetic) (b : nat) : policy :=
  let y := tag_key_bits H b in {|
    link_key_bits := y;
    share_bits := y;
    signature_bits := b + y;
    dealt _ _ := [::];
    vouches _ _ _ := true;
    opened_key opening := opening;
    sign key h message := tag H b h message ++ xor h key
  |}.
