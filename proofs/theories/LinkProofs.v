(** A link's key stays hidden: for any other key, other pads give the same tags. *)

From mathcomp Require Import ssreflect ssrfun ssrbool eqtype ssrnat seq fintype tuple.
From ERS Require Import Scheme Statements BitStrings Counting.

Section Link.
Variables (b : nat) (plain : bits -> seq bits -> bits).
Hypothesis size_plain : forall key tags, size (plain key tags) = b.

Definition send key tags pad := rcons tags (xor (plain key tags) pad).

(** The pads with which [key'] goes on from [tags] as [key] does with [pads]. *)
Fixpoint repad key key' tags (pads : seq (b.-tuple bool)) : seq (b.-tuple bool) :=
  if pads is pad :: rest
  then flip (flip pad (plain key tags)) (plain key' tags) :: repad key key' (send key tags pad) rest
  else [::].

Lemma size_repad key key' tags count (pads : count.-tuple _) :
  size (repad key key' tags pads) == count.
Proof. by case: pads => /= pads /eqP <-; elim: pads tags => //= pad rest IH tags; apply: IH. Qed.

Lemma send_repadded key key' tags (pad : b.-tuple bool) :
  send key' tags (xor (xor pad (plain key tags)) (plain key' tags)) = send key tags pad.
Proof. by congr rcons; rewrite xorC ?xorK 1?xorC ?sizes ?size_plain. Qed.

Lemma same_tags key key' tags pads :
  foldl (send key') tags (map val (repad key key' tags pads)) =
  foldl (send key) tags (map val pads).
Proof. by elim: pads tags => //= pad rest IH tags; rewrite send_repadded IH. Qed.

Lemma repadK key key' tags : cancel (repad key key' tags) (repad key' key tags).
Proof.
by move=> pads; elim: pads tags => //= pad rest IH tags; rewrite send_repadded IH !flipK.
Qed.

End Link.

Theorem link_key_hidden_holds : link_key_hidden.
Proof.
move=> H b len count next; pose plain key tags := compress H b key (next key tags).
have size_plain key tags : size (plain key tags) = b by apply: size_slice.
apply: uniform_by_shifts => [t|d _]; first exact: size_tuple.
exists (fun t : len.-tuple bool * _ =>
  (flip t.1 d, Tuple (size_repad b plain t.1 (xor t.1 d) [::] count t.2))).
- apply: inv_inj => -[key pads] /=; rewrite flipK; congr (_, _).
  by apply: val_inj; rewrite /= xorK repadK.
- by move=> t; split=> //; apply: (same_tags b plain size_plain).
Qed.
