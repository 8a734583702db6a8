#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] table1.sh DATA WORK
#
# Table 1 and Fig. 2 of Wu, Huo and Zhu (2005): each mapping function under each schedule, by ML
# and by MCE. Leaves WORK/table1/results.tsv. Run it again to resume.
#
# ROWS holds names of the form FUNCTION-NB-NH-NE or baseline-PASSES; the default is table1.rows.
# Settings: ROWS= CRITERIA="ml mce" CLASSES=8 COMPONENTS=32 MIXTURES=3 STATES=16
#           FRONTEND=ETSI_ADVANCED MCE_OPTIONS= JOBS= SCHEDULER=
# shellcheck source=recipes/tables/stages.sh
source "$(dirname "$0")/stages.sh"

: "${CLASSES:=8}" "${COMPONENTS:=32}" "${ROWS:=$(<"$RECIPES/tables/table1.rows")}"
require_count CLASSES COMPONENTS
read -ra rows <<<"${ROWS//[$'\r\n']/ }"
for one in "${rows[@]}" ${ONLY:+"$ONLY"}; do
  [[ $one =~ ^(baseline-[1-9][0-9]*|(svm1|svm2|exact)(-[1-9][0-9]*){3})$ ]] ||
    fail "$one is not a row; expected baseline-PASSES, or svm1, svm2 or exact and then -NB-NH-NE"
done

add_row() {
  local function nb nh ne
  if [[ $1 == baseline-* ]]; then
    add_baseline_row --row "$1" --mixtures "$MIXTURES" --passes "${1#*-}" --sil-mixtures "${SIL_MIXTURES:-}"
  else
    IFS=- read -r function nb nh ne <<<"$1"
    extract_table_features
    stage found find_classes --task features -- --classes "$CLASSES" --components "$COMPONENTS"
    add_joint_row --row "$1" --classes found --function "$function" --nb "$nb" --nh "$nh" --ne "$ne"
  fi
}

begin "$@"
build_table table1 "${rows[@]}"
print_by_criterion
