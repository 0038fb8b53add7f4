(* A slot of the model, with its policy's arithmetic on real bits. *)

open Model

(* Bits are kept as the record spells them: their number, '/', and their bytes in hexadecimal. *)
let unpack (text : string) : bool list =
  let slash = String.index text '/' in
  let digit c = if c <= '9' then Char.code c - 48 else Char.code c - 87 in
  let bit i = digit text.[slash + 1 + (i / 4 lxor 1)] lsr (i mod 4) land 1 = 1 in
  List.init (int_of_string (String.sub text 0 slash)) bit

let pack (bits : bool list) : string =
  let count = List.length bits in
  let digits = Array.make (2 * ((count + 7) / 8)) 0 in
  let set i = digits.(i / 4 lxor 1) <- digits.(i / 4 lxor 1) lor (1 lsl (i mod 4)) in
  List.iteri (fun i bit -> if bit then set i) bits;
  let hex = String.init (Array.length digits) (fun i -> "0123456789abcdef".[digits.(i)]) in
  Printf.sprintf "%d/%s" count hex

(* The model leaves the types of bits and of parts open, so extraction has erased them. *)
let bits (text : string) : Obj.t = Obj.repr text
let text (bits : Obj.t) : string = Obj.obj bits
let part (share : string) (check : string) : Obj.t = Obj.repr (share, check)
let share_and_check (part : Obj.t) : string * string = Obj.obj part

(* The opening that the Rust presenter holds after the step that is being replayed. Under
   [threshold] it stands in for decoding, and is taken only if a quorum of shares lies on it. *)
let decoded : string option ref = ref None

(* A seal is mostly checked twice on one opening. *)
let remembering check =
  let last = ref None in
  fun question ->
    match !last with
    | Some (asked, answer) when asked = question -> answer
    | _ ->
      let answer = check question in
      last := Some (question, answer);
      answer

let fields = Array.init 129 (fun width -> lazy (binary width))

let slot ~policy ~size ~width ~secret_bits ~presenter : slot =
  let field = Lazy.force fields.(width) and ranks = List.init size succ in
  let lies_on opening rank share = on_share field size secret_bits (unpack share) rank (unpack opening) in
  let fits =
    remembering (fun (rank, (share, check), opening) ->
        match policy with
        | Sealed -> passes_seal field size secret_bits (unpack share) (unpack check) (unpack opening)
        | Threshold -> lies_on opening rank share
        | Paper -> true)
  in
  let key_in opening =
    match policy with
    | Sealed -> pack (secret field size secret_bits (unpack opening))
    | Threshold -> pack (shared_secret secret_bits (unpack opening))
    | Paper -> opening
  in
  let combine share_of =
    let held = List.filter_map (fun rank -> Option.map (fun s -> (rank, text s)) (share_of rank)) ranks in
    match (policy, !decoded) with
    | Threshold, None -> None
    | Threshold, Some opening ->
      let right, wrong = List.partition (fun (rank, share) -> lies_on opening rank share) held in
      if List.length right < echo_quorum size then None else Some (bits opening, List.map fst wrong)
    | (Sealed | Paper), _ when List.length held < size -> None
    | (Sealed | Paper), _ ->
      let shares = List.map (fun (_, share) -> unpack share) held in
      Some (bits (pack (xor_all (List.length (List.hd shares)) shares)), [])
  in
  { same_bits = (fun a b -> String.equal (text a) (text b));
    size0 = size;
    presenter;
    policy_of = policy;
    reveal = (fun part -> bits (fst (share_and_check part)));
    fits = (fun rank part opening -> fits (rank, share_and_check part, text opening));
    key_in = (fun opening -> bits (key_in (text opening)));
    combine }
