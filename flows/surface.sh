#!/bin/sh
# Surface-consistent deconvolution, then sort, NMO and stack. Needs SU.
# It uses preset=land; for other sources, add preset=vibroseis or preset=marine.
# Usage: surface.sh LINE.su STACK.su VELOCITY [sugaborsc parameters]
set -eu
# sh reports only the last stage of a pipe, so a stage that fails stops the script itself.
trap 'exit 1' HUP INT TERM
stage() { "$@" || { echo "$0: $1 failed" >&2; kill $$; }; }
refuse() { echo "$0: $1" >&2; exit 2; }
in=${1:?name the line} out=${2:?name the stack} velocity=${3:?give the NMO velocity}
shift 3
# The published methods take no preset, and a par file may name one of them.
case " $* " in
*" method=three "* | *" method=four"* | *" par="*) ;;
*) set -- preset=land "$@" ;;
esac
model=${out%.su}.npz picture=${out%.su}.png
for file in "$out" "$model" "$picture"; do
    [ ! "$file" -ef "$in" ] || refuse "$file is the input; choose another name"
    [ ! -e "$file" ] || [ -n "$(find -L "$file" -prune -type f -perm -200)" ] ||
        refuse "$file is write-protected, or not a file; choose another name"
done
# Results are made beside their place, and moved there when all are complete.
work=$(mktemp -d "$out.XXXXXX")
trap 'rm -rf "$work"' EXIT

# susort cannot stand between two pipes.
sugaborsc infile="$in" outfile="$work/decon.su" modelout="$work/model.npz" "$@"
stage susort cdp offset <"$work/decon.su" |
    stage sunmo vnmo="$velocity" |
    stage sustack >"$work/stack.su"
sugaborqc model="$work/model.npz" png="$work/model.png"
mv "$work/stack.su" "$out"
mv "$work/model.npz" "$model"
mv "$work/model.png" "$picture"
