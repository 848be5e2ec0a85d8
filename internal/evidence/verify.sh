#!/bin/sh
# Checks this bundle with OpenSSL alone. Unpack the bundle, and in its folder run
#
#   sh verify.sh ROOTS.pem [SECONDS]
#
# ROOTS.pem holds the root certificates that you trust. SECONDS is the time for which you want
# the answer, counted from 1970; without it, now.
#
# The script checks each link's signature, certification path and time-stamp, and each hash. It
# does not judge revocation or the strength of algorithms. The status of the newest link is in
# validation/ ("openssl crl -inform DER -CAfile ROOTS.pem -text -in FILE", "openssl ocsp -respin
# FILE -resp_text -CAfile ROOTS.pem"); older links hold theirs among their unsigned attributes.
# The script is not signed, so read it before you run it.
set -eu
roots=${1:?usage: sh verify.sh ROOTS.pem [SECONDS]}
now=${2:-$(date +%s)}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# link FILE TIME: the signature holds at TIME. Its list is kept for "listed".
link() {
	printf '%s\n' "$1"
	openssl cms -verify -inform DER -binary -purpose any -CAfile "$roots" -no-CApath -no-CAstore \
		-attime "$2" -in "$1" -out "$work/list"
}

# stamp FILE TIME OFFSET LENGTH OFFSET LENGTH: the token at the second place in FILE covers the
# signature value at the first, and holds at TIME. "openssl asn1parse" shows both places.
stamp() {
	tail -c "+$(($3 + 1))" "$1" | head -c "$4" >"$work/value"
	tail -c "+$(($5 + 1))" "$1" | head -c "$6" >"$work/token"
	openssl ts -verify -token_in -in "$work/token" -data "$work/value" -CAfile "$roots" -attime "$2"
	openssl ts -reply -token_in -in "$work/token" -text 2>/dev/null | grep 'Time stamp:'
}

# listed FILE NAME HASH: the list has FILE's hash on the line after FILE=NAME.
listed() {
	digest=$(openssl dgst "-$3" -r <"$1" | cut -d ' ' -f 1 | tr a-f A-F)
	if tr -d '\r' <"$work/list" | grep -a -F -x -A 1 -e "FILE=$2" | grep -a -q -x "HASH(.*)=$digest"; then
		printf 'Listed: %s\n' "$1"
	else
		printf 'NOT LISTED with this content: %s\n' "$1"
		exit 1
	fi
}
