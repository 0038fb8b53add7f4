(* Reads the output of `ers lab simulate --steps`, gives each receiver's inputs to the extracted
   model, and exits 1 at the first step or list of messages that differs. *)

open Model
open Policies

type receiver = { slot : slot; me : int; mutable state : state }

let receivers : (string, receiver) Hashtbl.t = Hashtbl.create 256
let strings : (string, string) Hashtbl.t = Hashtbl.create 256
let numbers : (string, string) Hashtbl.t = Hashtbl.create 256
let unknown what = failwith ("cannot read " ^ what)

(* Reading *)

let string_of = Hashtbl.find strings
let bits_of word = bits (string_of word)
let optional read = function "-" -> None | word -> Some (read word)
let verdict_of = function "valid" -> Valid | "invalid" -> Invalid | word -> unknown word

let policy_named = function
  | "sealed" -> Sealed
  | "threshold" -> Threshold
  | "paper" -> Paper
  | word -> unknown word

let votes_of read echo ready delivered =
  { own_echo = optional read echo; own_ready = optional read ready; own_delivered = bool_of_string delivered }

let input_of r words =
  (* The theorems count on the engine for this. *)
  let peer word =
    let rank = int_of_string word in
    if rank < 1 || rank > r.slot.size0 then failwith "a vote comes from no receiver" else rank
  in
  match words with
  | [ "part"; share; check ] -> GotPart (part (string_of share) (string_of check))
  | [ "send"; body ] -> GotSend (int_of_string body)
  | [ "admit" ] -> Admit
  | [ "echo"; from; body ] -> GotEcho (peer from, int_of_string body)
  | [ "ready"; from; body ] -> GotReady (peer from, int_of_string body)
  | [ "share"; from; share ] -> GotShare (peer from, bits_of share)
  | [ "open"; q ] -> GotOpen (bits_of q)
  | [ "echo-opening"; from; q ] -> GotEchoOpening (peer from, bits_of q)
  | [ "ready-opening"; from; q ] -> GotReadyOpening (peer from, bits_of q)
  | [ "withdraw"; from ] when peer from <> r.me -> Withdraw (peer from)
  | [ "advance" ] -> Advance
  | [ "hashed"; verdict ] -> Hashed (verdict_of verdict)
  | _ -> unknown "this input"

(* Writing *)

let of_bits b = Option.value (Hashtbl.find_opt numbers (text b)) ~default:(text b)
let of_verdict = function Valid -> "valid" | Invalid -> "invalid"
let or_dash write = Option.fold ~none:"-" ~some:write
let if_any write = Option.fold ~none:[] ~some:write
let of_votes write o = [ or_dash write o.own_echo; or_dash write o.own_ready; string_of_bool o.own_delivered ]

let of_saved s =
  of_votes string_of_int s.saved_body @ of_votes of_bits s.saved_opening @ [ string_of_bool s.saved_refused ]

let of_fault = function
  | Equivocation -> "Equivocation"
  | DoubleVote -> "DoubleVote"
  | WrongOpening -> "WrongOpening"
  | WrongShare -> "WrongShare"

let of_step s =
  (if s.persist then [ "persist" ] else [])
  @ if_any (fun (body, key) -> [ "hash"; string_of_int body; text key ]) s.hash
  @ List.concat_map (fun (member, fault) -> [ of_fault fault; string_of_int member ]) s.faults
  @ if_any (function Decided verdict -> [ of_verdict verdict ] | Void -> [ "void" ]) s.ends

let of_statement = function
  | Send body -> [ "send"; string_of_int body ]
  | Echo body -> [ "echo"; string_of_int body ]
  | Ready body -> [ "ready"; string_of_int body ]
  | Share share -> [ "share"; of_bits share ]
  | Open q -> [ "open"; of_bits q ]
  | EchoOpening q -> [ "echo-opening"; of_bits q ]
  | ReadyOpening q -> [ "ready-opening"; of_bits q ]
  | Verdict verdict -> [ "verdict"; of_verdict verdict ]

(* Replaying *)

let seed = ref "?"
let counts : (string, int ref) Hashtbl.t = Hashtbl.create 32

let count kind =
  match Hashtbl.find_opt counts kind with Some n -> incr n | None -> Hashtbl.add counts kind (ref 1)

let require expected actual =
  if not (List.equal String.equal expected actual) then
    failwith ("the model has: " ^ String.concat " " actual)

let rec split_at_result before = function
  | "=" :: result -> (List.rev before, result)
  | word :: rest -> split_at_result (word :: before) rest
  | [] -> (List.rev before, [])

let take r words result =
  decoded := optional string_of (List.nth result 3);
  let state, step = handle r.slot r.me r.state (input_of r words) in
  r.state <- state;
  require result (of_saved (saved r.slot r.me state) @ of_step step);
  count "steps";
  List.iter (fun (_, fault) -> count (of_fault fault)) step.faults;
  Option.iter (function Decided verdict -> count (of_verdict verdict) | Void -> count "void") step.ends

let replay_event r = function
  | [ "messages"; peer ], result ->
    require result (List.concat_map of_statement (messages r.slot r.me r.state (int_of_string peer)))
  | "restore" :: echo :: ready :: delivered :: echo' :: ready' :: delivered' :: refused :: mine, _ ->
    let mine = match mine with [ share; check ] -> Some (part (string_of share) (string_of check)) | _ -> None in
    r.state <-
      restore r.slot r.me mine
        { saved_body = votes_of int_of_string echo ready delivered;
          saved_opening = votes_of bits_of echo' ready' delivered';
          saved_refused = bool_of_string refused }
  | [ "reload"; body; q; verdict ], _ ->
    r.state <- reload r.slot r.me (int_of_string body) (bits_of q) (verdict_of verdict)
  | words, result -> take r words result

let replay_line line =
  match String.split_on_char ' ' line with
  | [ "seed"; number ] ->
    seed := number;
    count "seeds";
    Hashtbl.clear receivers;
    List.iter Hashtbl.clear [ strings; numbers ]
  | [ "bits"; number; text ] ->
    Hashtbl.add strings number text;
    Hashtbl.add numbers text number
  | [ id; "new"; policy; size; width; secret_bits; me; presenter ] ->
    let number = int_of_string in
    let slot =
      slot ~policy:(policy_named policy) ~size:(number size) ~width:(number width)
        ~secret_bits:(number secret_bits) ~presenter:(number presenter)
    in
    count policy;
    Hashtbl.add receivers id { slot; me = number me; state = fresh slot (number me) }
  | id :: (kind :: _ as words) ->
    count kind;
    replay_event (Hashtbl.find receivers id) (split_at_result [] words)
  | _ -> unknown "this line"

(* A replay that misses one of these shows too little. *)
let kinds =
  [ "seeds"; "steps"; "messages"; "sealed"; "threshold"; "paper"; "restore"; "reload"; "withdraw"; "valid";
    "invalid"; "void"; "Equivocation"; "DoubleVote"; "WrongOpening"; "WrongShare" ]

let () =
  (try
     while true do
       let line = input_line stdin in
       try replay_line line
       with error ->
         let why = match error with Failure why -> why | other -> Printexc.to_string other in
         Printf.printf "the replay differs in seed %s\nthe code has: %s\n%s\n" !seed line why;
         exit 1
     done
   with End_of_file -> ());
  let number kind = Option.fold ~none:0 ~some:( ! ) (Hashtbl.find_opt counts kind) in
  print_endline (String.concat ", " (List.map (fun kind -> Printf.sprintf "%s %d" kind (number kind)) kinds));
  match List.filter (fun kind -> number kind = 0) kinds with
  | [] -> ()
  | missing ->
    Printf.printf "the record has no %s; replay more seeds\n" (String.concat ", " missing);
    exit 2
