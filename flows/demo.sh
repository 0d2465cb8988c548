#!/bin/sh
# Make an attenuated shot, deconvolve it, report the match with the truth and draw the result.
# Usage: demo.sh [FOLDER]
set -eu
out=${1:-demo}
mkdir -p "$out"

suqsyn kind=line nshot=1 ntr=120 dx=12 q=50 qvary=0 snr=20 response=0 noisy=0 roll=0 \
    truth="$out/truth.su" >"$out/before.su"
suqfit preset=land <"$out/before.su" >"$out/after.su"
sugaborqc before="$out/before.su" truth="$out/truth.su" png="$out/demo.png" <"$out/after.su"
echo "The true Q is 50. The picture is $out/demo.png"
