#!/bin/sh
# Deconvolve a stack trace by trace, under a band-pass that narrows with time, and draw it.
# Usage: poststack.sh STACK.su OUT.su [sugabor parameters]
set -eu
in=${1:?name the stack} out=${2:?name the output}
shift 2

sugabordecon infile="$in" outfile="$out" f=3,8,90,120 ftime=0.8,2 "$@"
sugaborqc before="$in" png="${out%.su}.png" <"$out"
