#!/bin/sh
# Deconvolve shot gathers from SEG-Y to SEG-Y, with one operator for each shot. Needs SU.
# Usage: segy.sh IN.sgy OUT.sgy [sugabor parameters]
set -eu
# sh reports only the last stage of a pipe, so a stage that fails stops the script itself.
trap 'exit 1' TERM
stage() { "$@" || { echo "$0: $1 failed" >&2; kill $$; }; }
in=${1:?name the input} out=${2:?name the output}
shift 2
work=$(mktemp -d)
trap 'rm -rf "$work" "$out.part"' EXIT

stage segyread tape="$in" hfile="$work/text" bfile=/dev/null |
    stage segyclean |
    stage sugabordecon key=fldr f=3,8,90,120 "$@" >"$work/decon.su"

# The binary header is made anew: an XDR build's segywrite cannot read the one from its segyread.
segyhdrs hfile=/dev/null bfile="$work/binary" <"$work/decon.su" >/dev/null
segywrite tape="$out.part" hfile="$work/text" bfile="$work/binary" <"$work/decon.su"
mv "$out.part" "$out"
