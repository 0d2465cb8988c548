#!/bin/sh
# Solve once on all the files, then apply the model to each in a single pass.
# Usage: reuse.sh FOLDER IN.su...
set -eu
# sh reports only the last stage of a pipe, so a stage that fails stops the script itself.
trap 'exit 1' TERM
stage() { "$@" || { echo "$0: $1 failed" >&2; kill $$; }; }
folder=${1:?name a folder for the results}
: "${2:?name the inputs}"
shift
mkdir -p "$folder"

stage cat "$@" | stage sugaborsc modelout="$folder/model.npz" >/dev/null
for in; do
    sugaborsc modelin="$folder/model.npz" infile="$in" outfile="$folder/$(basename "$in")"
done
