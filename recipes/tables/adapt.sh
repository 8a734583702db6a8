#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] adapt.sh DATA WORK
#
# The joint systems of recipes/svm with and without decode --adapt, each with its own penalty.
# WORK is a finished one of that recipe. Leaves WORK/adapt/results.tsv.
#
# Settings: NE=1 (as WORK was made) CRITERIA="ml mce" JOBS= SCHEDULER=
# shellcheck source=recipes/tables/stages.sh
source "$(dirname "$0")/stages.sh"

: "${NE:=1}"
require_count NE

add_row() {
  local models=hmms-$NE/models mapping=biases-$NE/mapping
  [[ $1 == ml ]] || models=joint-mce/models mapping=joint-mce/mapping
  [[ -f $models ]] || fail "$PWD/$models: no such file; run recipes/svm/run.sh on this WORK first"
  add_system --system "joint-$1" --stage-name "joint-$1" -- -H "$models" --mapping "$mapping"
  add_system --system "joint-$1-adapt" --stage-name "joint-$1-adapt" -- -H "$models" --mapping "$mapping" --adapt
}

read -ra rows <<<"$CRITERIA"
begin "$@"
build_table adapt "${rows[@]}"
