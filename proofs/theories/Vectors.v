(** What it takes for the proofs' definitions to agree with a vector from the Rust code.
    They run in the fields [GF m], to which the theorems apply. *)

From Coq Require Import QArith Qabs.
From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq.
From ERS Require Import Quorums Scheme Shamir Bounds Statements Binary Fields.

Close Scope Q_scope.

(** A string of [len] bits, as a number whose bit i is bit i of the string. *)
Inductive string := B (len number : N).
Coercion unpack (s : string) : bits := let: B len number := s in bits_of_N (N.to_nat len) number.

(** An [f64] with the value [mantissa] / 2^[shift]. *)
Inductive float := Float (mantissa shift : Z).

(** A roster's N, m, b and w. *)
Inductive lengths := Lengths (n m b w : nat).

(** X_s, the signer's own h, and the verdicts: on what was signed, and then with the last bit of
    X_s, of the message and of the signature flipped. *)
Inductive signed := Signed (key h message signature : string) (verdicts : seq bool).

(** The bits in which an opening differs from the true one, and who vouches for it. *)
Definition check : Type := seq N * seq bool.

(** A link's key, what was dealt on it, and that receiver's share. *)
Definition receiver : Type := string * string * string.

Inductive vector :=
| Moduli (all : seq N)
| Tag (m b : nat) (key message tag : string)
| Sealed (l : lengths) (all : seq receiver) (opening : string) (checks : seq check) (s : signed)
| Paper (l : lengths) (all : seq receiver) (opening : string) (checks : seq check) (s : signed)
| Threshold (l : lengths) (t quorum : nat) (by_rank : seq (nat * string * string * string))
    (opening : string) (checks : seq check) (s : signed)
| Bound (has_seals : bool) (l : lengths) (header_bytes document_bytes : N) (forgery seals : float).

Definition same (a b : bits) : bool := a == b.

Definition flip_at (s : bits) (place : nat) : bits := xor s (rcons (zeros place) true).
Definition flip_last (s : bits) : bits := flip_at s (size s).-1.

Definition checks_agree (opening : bits) (vouchers : bits -> seq bool) : seq check -> bool :=
  all (fun '(places, answers) => vouchers (foldl flip_at opening (map N.to_nat places)) == answers).

Definition signed_agrees H b (opened : bits) (sign : bits -> bits -> bits -> bits) s : bool :=
  let: Signed key h message signature verdicts := s in
  [&& same opened key, same (sign opened h message) signature
    & verdicts == [:: verify H b opened message signature;
                      verify H b (flip_last opened) message signature;
                      verify H b opened (flip_last message) signature;
                      verify H b opened message (flip_last signature)]].

Definition slot_agrees H b (P : policy) n (receivers : seq receiver) (opening : bits) checks s :=
  let: Signed _ _ _ signature _ := s in
  [&& size receivers == n, size (unpack signature) == signature_bits P,
      same (combine P (map (fun '(key, _, _) => unpack key) receivers)) opening,
      same (combine P (map (fun '(_, _, part) => unpack part) receivers)) opening,
      all (fun '(key, sent, part) =>
        [&& size (unpack key) == link_key_bits P, same (dealt P opening (unpack key)) (unpack sent)
          & same (share P (unpack key)) (unpack part)]) receivers,
      checks_agree opening (fun other =>
        map (fun '(key, sent, _) => vouches P (unpack key) (unpack sent) other) receivers) checks
    & signed_agrees H b (opened_key P opening) (sign P) s].

(** The code rounds twice, so its figure may be off by a part in 2^51. *)
Definition close (f : float) (exact : Q) : bool :=
  let: Float mantissa shift := f in
  Qle_bool (Qabs (inject_Z mantissa / inject_Z (2 ^ shift) - exact)) (exact * two_to_minus 51).

Definition agrees (v : vector) : bool :=
  match v with
  | Moduli theirs => theirs == moduli
  | Tag m b key message expected => same (tag (GF m) b key message) expected
  | Sealed (Lengths n m b w) receivers opening checks s =>
      slot_agrees (GF m) b (sealed (GF m) b (GF w) n) n receivers opening checks s
  | Paper (Lengths n m b _) receivers opening checks s =>
      slot_agrees (GF m) b (paper (GF m) b) n receivers opening checks s
  | Threshold (Lengths n m b w) t quorum receivers opening checks s =>
      let: (H, W) := (arithmetic_of (GF m), arithmetic_of (GF w)) in
      let y := tag_key_bits H b in
      [&& w == row_width y, t == tolerated n, quorum == echo_quorum n,
          size (unpack opening) == opening_bits W n y,
          all (fun '(rank, pad, sent, part) =>
            [&& size (unpack pad) == row_bits W y, same (share_at W n y opening rank) (unpack part)
              & same (encrypted_share W n y opening rank (unpack pad)) (unpack sent)]) receivers,
          checks_agree opening (fun other =>
            map (fun '(rank, _, _, part) => on_share W n y (unpack part) rank other) receivers)
            checks
        & signed_agrees H b (shared_secret y opening) (fun key _ => tag H b key) s]
  | Bound has_seals (Lengths n m b w) header_bytes document_bytes forgery seals =>
      let y := tag_key_bits (GF m) b in
      [&& b <= m, has_seals || (w == row_width y),
          close forgery (forgery_term n m b (header_bytes + document_bytes + 128))
        & close seals (if has_seals then seals_term w n (secret_words (GF w) y) else 0%Q)]
  end.

(** The places, from 0, of the vectors that do not agree. *)
Definition differing (vectors : seq vector) : seq nat :=
  mask [seq ~~ agrees v | v <- vectors] (iota 0 (size vectors)).
