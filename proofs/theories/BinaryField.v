(** Where the modulus passes [is_irreducible], the arithmetic of [Binary] is a finite field. *)

From mathcomp Require Import all_ssreflect ssralg finalg zmodp poly polydiv vector.
From mathcomp Require Import falgebra fieldext finfield.
From Coq Require Import Lia.
From ERS Require Import Binary.
Set Implicit Arguments.
Unset Strict Implicit.
Import GRing.Theory.
Local Open Scope ring_scope.

Lemma size_plus a b : size (plus a b) = size a.
Proof. by elim: a b => [|x a IH] [|y b] //=; rewrite IH. Qed.

Lemma size_times_x low a : size (times_x low a) = size a.
Proof. by rewrite /times_x; case: ifP; rewrite ?size_plus size_belast. Qed.

Lemma size_times low a b : size (times low a b) = size low.
Proof. by elim: b => [|[] b] /=; rewrite ?size_plus ?size_times_x ?size_nseq. Qed.

Lemma size_unity low : size (unity low) = size low.
Proof. by rewrite size_plus size_nseq. Qed.

Definition polynomial (a : seq bool) : {poly 'F_2} := Poly [seq (c : bool)%:R | c <- a].

Lemma size_modulus low : size (polynomial (rcons low true)) = (size low).+1.
Proof. by rewrite (@PolyK _ 0) ?size_map ?size_rcons // map_rcons last_rcons. Qed.

(** The arithmetic is that of any ring of characteristic 2 in which the modulus has a root. *)
Section Root.
Variables (L : comRingType) (z : L).
Hypothesis twice : forall x : L, x + x = 0.

Fixpoint value (a : seq bool) : L := if a is c :: a' then value a' * z + c%:R else 0.

Lemma value_zeros n : value (nseq n false) = 0.
Proof. by elim: n => //= n ->; rewrite mul0r addr0. Qed.

Lemma value_plus a b : (size b <= size a)%N -> value (plus a b) = value a + value b.
Proof.
elim: a b => [|x a IH] [|y b] //=; rewrite ?addr0 // => /IH ->.
by rewrite mulrDl addrACA; case: x y => [] []; rewrite /= ?twice ?addr0 ?add0r.
Qed.

Lemma value_rcons a c : value (rcons a c) = value a + c%:R * z ^+ size a.
Proof.
elim: a => [|x a /= ->] /=; first by rewrite mul0r mulr1.
by rewrite mulrDl addrAC exprSr mulrA.
Qed.

Variable low : seq bool.
Hypothesis is_root : value (rcons low true) = 0.

Lemma value_times_x a : size a = size low -> value (times_x low a) = value a * z.
Proof.
move=> sa; rewrite -[RHS]addr0 -[RHS]/(value (false :: a)) lastI value_rcons size_belast sa.
rewrite /times_x; case: ifP => _; last by rewrite mul0r addr0.
rewrite value_plus ?size_belast ?sa //; congr (_ + _).
by apply: (addrI (value low)); rewrite twice -is_root value_rcons.
Qed.

Lemma value_times a b : size a = size low -> value (times low a b) = value a * value b.
Proof.
move=> sa; elim: b => [|c b IH] /=; first by rewrite value_zeros mulr0.
rewrite mulrDr mulrA -IH -value_times_x ?size_times //.
by case: c; rewrite ?mulr0 ?addr0 // mulr1 value_plus // size_times_x size_times sa.
Qed.

Lemma value_unity : (0 < size low)%N -> value (unity low) = 1.
Proof. by move=> m0; rewrite value_plus ?size_nseq // value_zeros /= mul0r !add0r. Qed.

Lemma size_sieve n y : size (sieve low n y) = size low.
Proof. by case: n => [|n]; rewrite /= ?size_times ?size_unity. Qed.

Lemma value_sieve n y d : (0 < size low)%N -> size y = size low -> (d < n)%N ->
  value y ^+ (2 ^ d.+1) = z -> value (sieve low n y) = 0.
Proof.
move=> m0; elim: n y d => // n IH y d sy dn yz /=.
rewrite value_times ?size_plus ?size_times //; case: d dn yz => [_|d dn] yz.
  rewrite value_plus ?size_times_x ?size_times ?size_unity // value_times // -expr2 yz.
  by rewrite value_times_x ?size_unity // value_unity // mul1r twice mul0r.
by rewrite (IH _ d) ?mulr0 ?size_times // value_times // -expr2 -exprM -expnS.
Qed.
End Root.

Section Extension.
Variable L : fieldExtType [finFieldType of 'F_2].

Lemma twice (x : L) : x + x = 0.
Proof. by apply: addrr_char2; rewrite char_lalg; apply: char_Fp. Qed.

Lemma value_poly (z : L) a : (map_poly (in_alg L) (polynomial a)).[z] = value z a.
Proof.
rewrite map_Poly ?horner_Poly.
by elim: a => [//|c a IH]; rewrite [value _ _]/= -IH -(rmorph_nat [rmorphism of in_alg L]).
Qed.
End Extension.

Section Field.
Variable low : seq bool.
Hypothesis passes : is_irreducible low.
Local Notation m := (size low).
Local Notation p := (polynomial (rcons low true)).

Lemma degree_gt0 : (0 < m)%N.
Proof. by case/andP: passes. Qed.

Lemma no_small_factor g : g %| p -> (1 < size g <= m./2.+1)%N -> False.
Proof.
have [n] := ubnP (size g); elim: n g => // n IH g gn gp /andP [g1 gm].
have g0 : g != 0 by rewrite -size_poly_gt0 ltnW.
have /irredp_FAdjoin [L dimL [z gz _]] : irreducible_poly g.
  split=> // q q1 qg; rewrite -dvdp_size_eqp // eqn_leq dvdp_leq //= leqNgt.
  apply/negP => small; apply: (IH q (leq_trans small gn) (dvdp_trans qg gp)).
  by rewrite ltn_neqAle eq_sym q1 size_poly_gt0 (dvdpN0 qg) // (leq_trans (ltnW small)).
have pz : value z (rcons low true) = 0.
  by rewrite -value_poly -(divpK gp) rmorphM hornerM (rootP gz) mulr0.
have two := @twice L; case/andP: passes => m0 /eqP /(congr1 (value z)) /eqP.
rewrite value_times ?size_sieve // value_unity //.
rewrite (@value_sieve _ _ two _ pz _ _ (size g).-2) ?mul0r 1?eq_sym ?oner_eq0 //.
- by rewrite size_times_x size_unity.
- by case: (size g) g1 gm => [|[]].
rewrite value_times_x ?size_unity // value_unity // mul1r.
have := Fermat's_little_theorem {:L}%AS z; rewrite memvf card_Fp // dimL => /esym /eqP.
by case: (size g) g1 => [|[]].
Qed.

Theorem modulus_irreducible : irreducible_poly p.
Proof.
have p0 : p != 0 by rewrite -size_poly_gt0 size_modulus.
split=> [|q q1 qp]; first by rewrite size_modulus ltnS degree_gt0.
have rp := divp_dvd qp; rewrite -dvdp_size_eqp //; apply/eqP.
have := size_mul (dvdpN0 rp p0) (dvdpN0 qp p0); rewrite divpK // size_modulus.
have := no_small_factor rp; have := no_small_factor qp.
move: (dvdpN0 rp p0) (dvdpN0 qp p0) (odd_double_half m) (leq_b1 (odd m)).
rewrite -!size_poly_gt0 -addnn; move/eqP: q1.
move: (size q) (size (p %/ q)) (m./2) (nat_of_bool _) => a b h o.
move=> a1 /leP b0 /leP a0 e /leP o1 na nb; move: e; rewrite -!plusE => e sizes.
have {}na : ~ (lt 1 a /\ le a h.+1) by case=> /leP x /leP y; apply: na; rewrite x.
have {}nb : ~ (lt 1 b /\ le b h.+1) by case=> /leP x /leP y; apply: nb; rewrite x.
lia.
Qed.

(** The field's elements. The type names the test, so that its structure can be inferred. *)
Definition gf of is_irreducible low := m.-tuple bool.
Local Notation T := (gf passes).
Canonical gf_eqType := [eqType of T].
Canonical gf_choiceType := [choiceType of T].
Canonical gf_countType := [countType of T].
Canonical gf_finType := [finType of T].

Definition sized (a : seq bool) (sa : size a = m) : T := Tuple (introT eqP sa).
Definition gf_zero : T := sized (size_nseq m false).
Definition gf_one : T := sized (size_unity low).
Definition gf_add (a b : T) : T := sized (etrans (size_plus a b) (size_tuple a)).
Definition gf_mul (a b : T) : T := sized (size_times low a b).

Variant embeds : Prop :=
  Embeds (L : fieldType) (f : T -> L) of injective f & f gf_zero = 0 & f gf_one = 1
    & (forall x : L, x + x = 0)
    & {morph f : a b / gf_add a b >-> a + b} & {morph f : a b / gf_mul a b >-> a * b}.

Lemma embedding : embeds.
Proof.
have [L _ [z pz _]] := irredp_FAdjoin modulus_irreducible.
have is_root : value z (rcons low true) = 0 by rewrite -value_poly; apply/rootP.
have two := @twice L; apply: (@Embeds L (fun a : T => value z a)) => [a b ab||||a b|a b] /=.
- pose d := polynomial a - polynomial b.
  have small : (size d <= m)%N.
    rewrite (leq_trans (size_add _ _)) // size_opp geq_max.
    by rewrite !(leq_trans (size_Poly _)) // size_map size_tuple.
  have : ~~ coprimep p d.
    rewrite -(coprimep_map [rmorphism of in_alg L]); apply/negP => /coprimep_root /(_ pz).
    by rewrite rmorphB hornerD hornerN !value_poly ab subrr eqxx.
  rewrite coprimep_def => /(modulus_irreducible.2 _) /(_ (dvdp_gcdl _ _)) gcd.
  have pd : p %| d by rewrite -(eqp_dvdl _ gcd) dvdp_gcdr.
  have /eqP : d = 0.
    by apply: contraTeq small => /dvdp_leq /(_ pd); rewrite size_modulus -ltnNge.
  rewrite subr_eq0 => /eqP /polyP same; apply: eq_from_tnth => i; move: (same i).
  rewrite !coef_Poly !(nth_map false) ?size_tuple // -!tnth_nth.
  by case: (tnth a i) (tnth b i) => [] [] // /eqP.
- exact: value_zeros.
- exact/value_unity/degree_gt0.
- exact: two.
- by rewrite value_plus ?size_tuple.
- by rewrite value_times ?size_tuple.
Qed.

Fact gf_addA : associative gf_add.
Proof. by case: embedding => L f inj f0 f1 two fD fM a b c; apply: inj; rewrite !fD addrA. Qed.
Fact gf_addC : commutative gf_add.
Proof. by case: embedding => L f inj f0 f1 two fD fM a b; apply: inj; rewrite !fD addrC. Qed.
Fact gf_add0 : left_id gf_zero gf_add.
Proof. by case: embedding => L f inj f0 f1 two fD fM a; apply: inj; rewrite fD f0 add0r. Qed.
Fact gf_addN : left_inverse gf_zero id gf_add.
Proof. by case: embedding => L f inj f0 f1 two fD fM a; apply: inj; rewrite fD two. Qed.
Canonical gf_zmodType := ZmodType T (ZmodMixin gf_addA gf_addC gf_add0 gf_addN).

Fact gf_mulA : associative gf_mul.
Proof. by case: embedding => L f inj f0 f1 two fD fM a b c; apply: inj; rewrite !fM mulrA. Qed.
Fact gf_mulC : commutative gf_mul.
Proof. by case: embedding => L f inj f0 f1 two fD fM a b; apply: inj; rewrite !fM mulrC. Qed.
Fact gf_mul1 : left_id gf_one gf_mul.
Proof. by case: embedding => L f inj f0 f1 two fD fM a; apply: inj; rewrite fM f1 mul1r. Qed.
Fact gf_mulD : left_distributive gf_mul gf_add.
Proof.
by case: embedding => L f inj f0 f1 two fD fM a b c; apply: inj; rewrite !(fM, fD) mulrDl.
Qed.
Fact gf_one_neq0 : gf_one != gf_zero.
Proof. by case: embedding => L f inj f0 f1 two fD fM; rewrite -(inj_eq inj) f0 f1 oner_neq0. Qed.
Canonical gf_ringType := RingType T (ComRingMixin gf_mulA gf_mulC gf_mul1 gf_mulD gf_one_neq0).
Canonical gf_comRingType := ComRingType T gf_mulC.

Definition gf_inv (a : T) : T := if a == 0 then 0 else odflt 0 [pick b : T | b * a == 1].

Fact gf_mulV (a : T) : a != 0 -> gf_inv a * a = 1.
Proof.
rewrite /gf_inv => a0; rewrite (negbTE a0); case: pickP => [b /eqP //|none].
have /injF_bij [g _ gK] : injective (fun b : T => gf_mul b a).
  case: embedding => L f inj f0 f1 two fD fM b c /(congr1 f).
  rewrite !fM => /mulIf same; apply/inj/same.
  by rewrite -f0 (inj_eq inj).
by have /eqP := none (g 1); case; apply: gK.
Qed.
Fact gf_inv0 : gf_inv 0 = 0. Proof. by rewrite /gf_inv eqxx. Qed.

Canonical gf_unitRingType := UnitRingType T (FieldUnitMixin gf_mulV gf_inv0).
Canonical gf_comUnitRingType := [comUnitRingType of T].
Fact gf_field : GRing.Field.mixin_of gf_unitRingType. Proof. by []. Qed.
Canonical gf_idomainType := IdomainType T (FieldIdomainMixin gf_field).
Canonical gf_fieldType := FieldType T gf_field.
Definition gf_finFieldType := [finFieldType of T].
End Field.
