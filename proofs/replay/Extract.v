(** Extracts the receiver and the policies' checks to [model.ml], for [replay.ml]. *)

From Coq Require Import Extraction ExtrOcamlBasic ExtrOcamlNatInt.
From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq.
From ERS Require Import Scheme Shamir Binary.
From ERS Require Fields Receiver.

(** The operations of [Fields.GF w], without the proofs that they form a field. *)
Definition binary (w : nat) : arithmetic :=
  let low := Fields.modulus w in {|
    element := bits; width := w; zero := zeros w; one := unity low; add := plus; mul := times low;
    of_bits s := slice s 0 w; to_bits := id
  |}.

(** A receiver keeps its share, and its point with the value there, which is its seal decrypted. *)
Definition passes_seal (W : arithmetic) (n y : nat) (share check opening : bits) : bool :=
  let w := width W in matches W n y (share ++ slice check 0 w) (slice check w w) opening.

Extraction "model.ml"
  Receiver.fresh Receiver.handle Receiver.messages Receiver.saved Receiver.restore Receiver.reload
  binary passes_seal secret xor_all on_share shared_secret.
