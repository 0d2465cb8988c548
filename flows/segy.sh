#!/bin/sh
# Deconvolve shot gathers from SEG-Y to SEG-Y, with one operator for each shot. Headers are kept.
# Usage: segy.sh IN.sgy OUT.sgy [sugabor parameters]
set -eu
refuse() { echo "$0: $1" >&2; exit 2; }
in=${1:?name the input} out=${2:?name the output}
shift 2
[ ! "$out" -ef "$in" ] || refuse "$out is the input; choose another name"
[ ! -e "$out" ] || [ -n "$(find -L "$out" -prune -type f -perm -200)" ] ||
    refuse "$out is write-protected, or not a file; choose another name"

# infile= would take a comma in the name for a list.
sugabordecon key=fldr f=3,8,90,120 format=segy outfile="$out" "$@" <"$in"
