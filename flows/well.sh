#!/bin/sh
# Deconvolve with the reflectivity's color from a well, and draw it beside the white result.
# IN.su is a stack. For gathers, add preset=land, vibroseis or marine.
# Usage: well.sh IN.su OUT.su WELL.las TIME_AT_THE_TOP_OF_THE_LOG [sugabor parameters]
set -eu
in=${1:?name the input} out=${2:?name the output} well=${3:?name the well} top=${4:?give its time}
shift 4
# The preset's fit needs Fourier spectra.
case " $* " in *" spectrum=burg "*) set -- smooth=hyperbolic "$@" ;; esac
white=${out%.su}-white.su
for file in "$white" "$out" "${out%.su}.png"; do
    if [ "$file" -ef "$in" ] || [ "$file" -ef "$well" ]; then
        echo "$0: $file is the input or the well; choose another name" >&2
        exit 2
    fi
done

sugabordecon preset=stack infile="$in" outfile="$white" "$@"
sugabordecon preset=stack infile="$in" outfile="$out" well="$well" welltime="$top" "$@"
sugaborqc before="$white" png="${out%.su}.png" <"$out"
