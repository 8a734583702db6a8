#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] run.sh DATA WORK
#
# The most accurate system that the toolkit builds, from DATA's training set alone. Leaves
# WORK/results.tsv, and in WORK/ingredients.tsv the WER on dev after each ingredient.
#
# Settings: FRONTEND=ETSI_ADVANCED MIXTURES=16 STATES=16 CLASSES=8 COMPONENTS=32 JOBS= SCHEDULER=
: "${FRONTEND:=ETSI_ADVANCED}" "${MIXTURES:=16}" "${CLASSES:=8}" "${COMPONENTS:=32}"
# shellcheck source=recipes/common/backend.sh
source "$(dirname "$0")/../common/backend.sh"
require_count CLASSES COMPONENTS
begin "$@"

# remixed OUT TASK: OUT/both.scp is the training set and, if it has clean twins, as much again in new mixtures.
remixed() {
  cp "$2/train.scp" "$1/both.scp"
  [[ -f $2/extract-twins.scp ]] || return 0
  hku recipes remix ${JOBS:+--jobs "$JOBS"} "$2" "$1"
  share feat-extract -C "$2/extract.cfg" -S "$1/extract.scp"
  cat "$1/train.scp" >>"$1/both.scp"
}

ingredients=$'ingredient\tpenalty\tdev_wer'
# measure NAME OPTION...: tune the penalty on dev, and note the result.
measure() {
  stage "dev-$1" tune features recognise "${@:2}"
  ingredients+=$'\n'"$1"$'\t'"$(<"dev-$1/penalty")"$'\t'"$(<"dev-$1/dev.wer")"
}

stage features features "$FRONTEND" MFCC_0_D_A_Z "$DATA_VERSION"
stage back-end back_end features features/train.scp "$STATES" "$MIXTURES"
measure back-end -H back-end/models

stage remixed remixed features
both=(-S remixed/both.scp)
stage retrained reestimate features back-end/models 4 "${both[@]}"
measure remixed -H retrained/models

stage classes classes features --classes "$CLASSES" --components "$COMPONENTS"
stage biases-1 biases features retrained/models classes/mapping svm1 1
stage hmms-1 reestimate features retrained/models 2 --mapping biases-1/mapping "${both[@]}"
measure joint-ml -H hmms-1/models --mapping biases-1/mapping

stage mce-1 mce features hmms-1/models dev-joint-ml/penalty --mapping biases-1/mapping -o mce-1/mapping "${both[@]}" \
  --update biases+means+variances --epochs 3 --margin 40 --bias-rate 0.3 --variance-rate 0.05
measure joint-mce -H mce-1/models --mapping mce-1/mapping

stage mce-2 mce features mce-1/models dev-joint-ml/penalty --mapping mce-1/mapping "${both[@]}" \
  --update means+variances --epochs 3 --margin 90 --eta 0.1 --variance-rate 0.1 --seed 1
system=(-H mce-2/models --mapping mce-1/mapping)
measure fresh-competitors "${system[@]}"

measure best "${system[@]}" --adapt
stage test-best test_set features dev-best/penalty recognise "${system[@]}" --adapt
echo "$ingredients" >.ingredients.part
mv .ingredients.part ingredients.tsv
finish features best
