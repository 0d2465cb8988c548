#!/bin/sh
# Measure Q in layers on every tenth shot, as NAME.csv and NAME.png, and apply it to all, as NAME.su.
# An existing NAME.csv is used as it is: edit it and run again, or delete it to measure anew.
# Usage: inverse_q.sh SHOTS.su NAME PRESET TQ [parameters of the inverse-Q filter]
set -eu
in=${1:?name the shots} name=${2:?name the results}
preset=${3:?name the preset: land, vibroseis or marine}
tq=${4:?give the times at which layers meet, as in 1,2}
shift 4
[ ! "$name.png" -ef "$in" ] || { echo "$0: $name.png is the input" >&2; exit 2; }

if [ -e "$name.csv" ]; then
    echo "$0: using the layers in $name.csv; delete it to measure anew" >&2
else
    trap 'rm -f "$name.csv"' EXIT # a part of the survey must not pass for the whole next time
    trap 'exit 1' HUP INT TERM
    suqfit infile="$in" preset="$preset" key=fldr every=10 tq="$tq" layers="$name.csv" out=input \
        >/dev/null
    trap - EXIT
fi
sugaborqc layers="$name.csv" png="$name.png"
suqfit infile="$in" preset="$preset" key=fldr qin="$name.csv" out=qcomp maxgain=30 scale=none \
    outfile="$name.su" "$@"
