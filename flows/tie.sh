#!/bin/sh
# Deconvolve a stack, give it the color of a well's reflectivity, and tie it to that well.
# TIMES is a table of checkshots, or the two-way time in seconds at the top of the log. AT is the
# number of the well's trace, or with key= among the parameters, its header values.
# It also writes the tie's picture and table, beside OUT.
# Usage: tie.sh STACK OUT WELL.las TIMES AT [suwelltie parameters]
set -eu
in=${1:?name the stack} out=${2:?name the output} well=${3:?name the well}
times=${4:?name the checkshots, or give the time at the top of the log} at=${5:?give its trace}
shift 5
if [ -e "$times" ]; then times="checkshots=$times"; else times="welltime=$times"; fi
name=${out%.su} name=${name%.sgy} name=${name%.segy}
ending=${out#"$name"}
colored=$name-untied$ending
for file in "$colored" "$out" "$name.png" "$name.csv"; do
    if [ "$file" -ef "$in" ]; then
        echo "$0: $file is the input; choose another name" >&2
        exit 2
    fi
done

sugabordecon preset=stack infile="$in" outfile="$colored" well="$well" "$times"
suwelltie infile="$colored" outfile="$out" well="$well" "$times" at="$at" \
    png="$name.png" table="$name.csv" "$@"
