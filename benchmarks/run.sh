#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] run.sh DATA WORK
#
# Times whole processes on DATA's training set, beside HTK's tools if they are on PATH.
# Leaves WORK/bench.txt. With HTK it takes up to an hour.
#
# The parts `triphones` and `vocabulary` use PHONES, the WORK folder of a finished recipes/librispeech or
# recipes/phones. `vocabulary` cuts the n-gram LM, by default the trigram of the `english` extra, to 20,000 words.
# `features` also times kaldi-native-fbank, if that is installed.
#
# Settings: RUNS=3 PHONES= LM=
#           PARTS="training decoding features scoring methods start scorer large hour segments bigram
#                  triphones vocabulary memory cores baseline"
# shellcheck source=recipes/common/backend.sh
source "$(dirname "$0")/../recipes/common/backend.sh"

BENCHMARKS=$(cd "$(dirname "$0")" && pwd)
: "${RUNS:=3}"
require_count RUNS
read -ra parts <<<"${PARTS:-}"
[[ ${PHONES:-/} == /* ]] || PHONES=$PWD/$PHONES
[[ ${LM:-/} == /* ]] || LM=$PWD/$LM
export PHONES LM
begin "$@"

stage features extract_features --frontend HTK --kind MFCC_0_D_A_Z
stage models-3 train_back_end --task features --states "$STATES" --mixtures 3
stage models-20 train_back_end --task features --states "$STATES" --mixtures 20
stage classes find_classes --task features -- --classes 8 --components 32

python=$(dirname "$(command -v hku)")/python
[[ -x $python ]] || python=python3
"$python" "$BENCHMARKS/bench.py" --runs "$RUNS" ${parts[@]+"${parts[@]}"} | tee bench.txt
