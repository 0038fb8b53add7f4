(** What is claimed of the policy [threshold]. *)

From Coq Require Import QArith.
From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq fintype finfun tuple.
From ERS Require Import Quorums Scheme Shamir Bounds GameStatements.
Close Scope Q_scope.

(** * The game: one slot of an honest signer, which [sends] each share any number of times *)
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
