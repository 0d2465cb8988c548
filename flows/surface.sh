#!/bin/sh
# Surface-consistent deconvolution, then sort, NMO and stack. Needs SU.
# Usage: surface.sh LINE.su STACK.su VELOCITY [sugaborsc parameters]
set -eu
# sh reports only the last stage of a pipe, so a stage that fails stops the script itself.
trap 'exit 1' TERM
stage() { "$@" || { echo "$0: $1 failed" >&2; kill $$; }; }
in=${1:?name the line} out=${2:?name the stack} velocity=${3:?give the NMO velocity}
shift 3
work=$(mktemp -d)
trap 'rm -rf "$work" "$out.part"' EXIT

# susort cannot stand between two pipes.
sugaborsc infile="$in" outfile="$work/decon.su" modelout="${out%.su}.npz" "$@"
stage susort cdp offset <"$work/decon.su" |
    stage sunmo vnmo="$velocity" |
    stage sustack >"$out.part"
mv "$out.part" "$out"
sugaborqc model="${out%.su}.npz" png="${out%.su}.png"
