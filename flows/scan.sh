#!/bin/sh
# Draw one picture for each value of a parameter, as in: scan.sh shot.su scan tsmo 0.5 1.5 4
# Usage: scan.sh IN.su FOLDER NAME VALUE...
set -eu
# sh reports only the last stage of a pipe, so a stage that fails stops the script itself.
trap 'exit 1' TERM
stage() { "$@" || { echo "$0: $1 failed" >&2; kill $$; }; }
in=${1:?name the input} folder=${2:?name a folder} name=${3:?name a parameter}
: "${4:?give its values}"
shift 3
mkdir -p "$folder"

for value; do
    stage sugabordecon infile="$in" "$name=$value" |
        stage sugaborqc before="$in" png="$folder/$name-$value.png"
done
