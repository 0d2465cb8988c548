#!/bin/sh
# Make attenuated data, deconvolve it, report the match with the truth and draw the result.
# Usage: demo.sh [FOLDER]
set -eu
out=${1:-demo}
mkdir -p "$out"

suqsyn q=50 snr=20 layers=flat truth="$out/truth.su" >"$out/before.su"
suqfit key=fldr <"$out/before.su" >"$out/after.su"
sugaborqc before="$out/before.su" truth="$out/truth.su" png="$out/demo.png" <"$out/after.su"
echo "The true Q is 50. The picture is $out/demo.png"
