#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] run.sh DATA WORK
#
# Times whole processes on DATA's training set, beside HTK's tools if they are on PATH.
# Leaves WORK/bench.txt. With HTK it takes 40 to 50 minutes.
#
# Settings: RUNS=3 PARTS="training decoding features methods start scorer large hour segments bigram memory cores baseline"
# shellcheck source=recipes/common/backend.sh
source "$(dirname "$0")/../common/backend.sh"

: "${RUNS:=3}"
require_count RUNS
read -ra parts <<<"${PARTS:-}"
begin "$@"

stage features features HTK MFCC_0_D_A_Z "$DATA_VERSION"
stage models-3 back_end features features/train.scp "$STATES" 3
stage models-20 back_end features features/train.scp "$STATES" 20
stage classes classes features --classes 8 --components 32

python=$(dirname "$(command -v hku)")/python
[[ -x $python ]] || python=python3
"$python" "$RECIPES/bench/bench.py" --runs "$RUNS" ${parts[@]+"${parts[@]}"} | tee bench.txt
