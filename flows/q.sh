#!/bin/sh
# Q for each shot, as NAME.csv and NAME.png, and each shot's source wavelet as NAME.su.
# Usage: q.sh SHOTS.su NAME [suqfit parameters]
set -eu
in=${1:?name the shots} name=${2:?name the results}
shift 2
[ ! "$name.png" -ef "$in" ] || { echo "$0: $name.png is the input" >&2; exit 2; }

suqfit infile="$in" key=fldr table="$name.csv" out=wavelet outfile="$name.su" "$@"
sugaborqc table="$name.csv" png="$name.png"
