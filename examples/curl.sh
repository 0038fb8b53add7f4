#!/bin/sh
# Signs a file at p0, presents it at p1 and reads p1's ledger, with curl and jq.
#
#     ers init net && ers up net &
#     examples/curl.sh net README.md
set -eu

net=${1:?usage: curl.sh NETWORK-DIRECTORY FILE}
file=${2:?usage: curl.sh NETWORK-DIRECTORY FILE}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# call MEMBER ROUTE [CURL-OPTION...]
call() {
    home=$net/$1 route=$2
    shift 2
    address=$(sed -n '/^\[api\]/,/^\[/s/^listen = "\(.*\)"/\1/p' "$home/node.toml")
    # The token goes through a pipe, because every user can read a command's arguments.
    # It must not go to a proxy that the environment names either.
    sed 's/^/Authorization: Bearer /' "$home/api.token" |
        curl --silent --show-error --fail-with-body --globoff --noproxy '*' --header @- \
            "$@" "http://$address$route"
}

name=$(jq -rn --arg name "${file##*/}" '$name | @uri')
call p0 "/v1/sign?to=p1&name=$name" --request POST --upload-file "$file" \
    --header "Idempotency-Key: ${work##*/}" --retry 3 >"$work/signed.json"
jq -j .signature "$work/signed.json" >"$work/signature.ers"
slot=$(jq -r .info.slot "$work/signed.json")
echo "p0 signed with the slot $slot"

# The signature is the first part.
verdict=$(call p1 "/v1/present?signer=p0" \
    --form "signature=@$work/signature.ers" --form "document=@\"$file\"" | jq -r .verdict)
echo "p1 presented it: $verdict"
[ "$verdict" = valid ]

call p1 "/v1/ledger?limit=3" | jq -c '.entries[] | {sequence, verdict, documents: .info.documents}'
call p1 "/v1/ledger/$slot/documents/0" | cmp - "$file"
echo "p1 keeps the same bytes"
