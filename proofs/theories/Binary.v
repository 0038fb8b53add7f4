(** Arithmetic in GF(2)[x] modulo x^m + [low], where m is the length of [low].
    An element is a list of m bits, and bit j is the coefficient of x^j. *)

From Coq Require Import NArith.
From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq.

(** As long as [a]: [b] is cut, or filled with zeros. *)
Fixpoint plus (a b : seq bool) : seq bool :=
  match a, b with
  | x :: a', y :: b' => (if x then ~~ y else y) :: plus a' b'
  | _, _ => a
  end.

(** The low [m] bits of a number, and the way back. *)
Fixpoint bits_of_N (m : nat) (n : N) : seq bool :=
  if m is m'.+1 then N.odd n :: bits_of_N m' (N.div2 n) else [::].
Definition N_of_bits : seq bool -> N :=
  foldr (fun (c : bool) n => if c then N.succ_double n else N.double n) 0%num.

Section Modulo.
Variable low : seq bool.
Let m := size low.

Definition times_x (a : seq bool) : seq bool :=
  if last false a then plus (belast false a) low else belast false a.

Definition times (a b : seq bool) : seq bool :=
  foldr (fun (c : bool) s => if c then plus (times_x s) a else times_x s) (nseq m false) b.

Definition unity : seq bool := plus (nseq m false) [:: true].

(** Euclid's algorithm. Its result is checked, so nothing is proved about it. *)
Fixpoint euclid (fuel : nat) (u v g h : N) : N :=
  if fuel is fuel'.+1 then
    if (u <=? 1)%num then g else
    if (N.size u <? N.size v)%num then euclid fuel' v u h g else
    let j := (N.size u - N.size v)%num in
    euclid fuel' (N.lxor u (N.shiftl v j)) v (N.lxor g (N.shiftl h j)) h
  else g.

(** The product of y^(2^d) + x over d from 1 to [n]. *)
Fixpoint sieve (n : nat) (y : seq bool) : seq bool :=
  if n is n'.+1 then let y := times y y in times (plus y (times_x unity)) (sieve n' y)
  else unity.

(** Ben-Or's test: an irreducible factor of degree d divides x^(2^d) + x. *)
Definition is_irreducible : bool :=
  let product := sieve m./2 (times_x unity) in
  let inverse := euclid (4 * m + 4) (N_of_bits product) (N_of_bits (rcons low true)) 1 0 in
  (0 < m) && (times product (bits_of_N m inverse) == unity).
End Modulo.
