#!/bin/sh
# Sharpen a stacked or migrated section without moving its events, and draw it.
# Usage: poststack.sh STACK.su OUT.su [sugabor parameters]
set -eu
in=${1:?name the stack} out=${2:?name the output}
shift 2
# The preset's fit needs Fourier spectra.
case " $* " in *" spectrum=burg "*) set -- smooth=hyperbolic "$@" ;; esac

sugabordecon preset=stack infile="$in" outfile="$out" "$@"
sugaborqc before="$in" png="${out%.su}.png" <"$out"
