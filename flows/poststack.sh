#!/bin/sh
# Sharpen a stacked or migrated section without moving its events, and draw it.
# Usage: poststack.sh STACK.su OUT.su [sugabor parameters]
set -eu
in=${1:?name the stack} out=${2:?name the output}
shift 2

sugabordecon preset=stack infile="$in" outfile="$out" "$@"
sugaborqc before="$in" png="${out%.su}.png" <"$out"
