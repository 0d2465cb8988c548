#!/bin/sh
# Solve once on all the files, then apply the model to each in a single pass.
# Usage: reuse.sh FOLDER IN.su...
set -eu
# sh reports only the last stage of a pipe, so a stage that fails stops the script itself.
trap 'exit 1' TERM
stage() { "$@" || { echo "$0: $1 failed" >&2; kill $$; }; }
refuse() { echo "$0: $1" >&2; exit 2; }
folder=${1:?name a folder for the results}
: "${2:?name the inputs}"
shift
twice=$(printf '%s\n' model.npz "$@" | sed 's|.*/||' | sort | uniq -d | head -n 1)
[ -z "$twice" ] || refuse "two results would be $folder/$twice; rename an input, or link to it"
for name in model.npz "$@"; do
    result=$folder/${name##*/}
    [ -e "$result" ] || continue
    for in; do
        [ ! "$result" -ef "$in" ] || refuse "$result is the input $in; choose another folder"
    done
done
mkdir -p "$folder"

stage cat "$@" | stage sugaborsc modelout="$folder/model.npz" >/dev/null
for in; do
    sugaborsc modelin="$folder/model.npz" infile="$in" outfile="$folder/$(basename "$in")"
done
