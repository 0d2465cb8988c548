#!/bin/sh
# Deconvolve shot gathers from SEG-Y to SEG-Y, with one operator for each shot. Needs SU.
# Usage: segy.sh IN.sgy OUT.sgy [sugabor parameters]
set -eu
# sh reports only the last stage of a pipe, so a stage that fails stops the script itself.
trap 'exit 1' HUP INT TERM
stage() { "$@" || { echo "$0: $1 failed" >&2; kill $$; }; }
refuse() { echo "$0: $1" >&2; exit 2; }
in=${1:?name the input} out=${2:?name the output}
shift 2
[ ! "$out" -ef "$in" ] || refuse "$out is the input; choose another name"
[ ! -e "$out" ] || [ -n "$(find -L "$out" -prune -type f -perm -200)" ] ||
    refuse "$out is write-protected, or not a file; choose another name"
# The result is made beside its place, and moved there when it is complete.
work=$(mktemp -d "$out.XXXXXX")
trap 'rm -rf "$work"' EXIT

stage segyread tape="$in" hfile="$work/text" bfile=/dev/null |
    stage segyclean |
    stage sugabordecon key=fldr f=3,8,90,120 "$@" >"$work/decon.su"

# The binary header is made anew: an XDR build's segywrite cannot read the one from its segyread.
segyhdrs hfile=/dev/null bfile="$work/binary" <"$work/decon.su" >/dev/null
segywrite tape="$work/out.sgy" hfile="$work/text" bfile="$work/binary" <"$work/decon.su"
mv "$work/out.sgy" "$out"
