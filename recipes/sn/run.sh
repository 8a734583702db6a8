#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] run.sh DATA WORK
#
# Compares source-normalised HMMs with plain ones, each with and without unsupervised CMLLR, at
# MIXTURES and at each of SIZES. Leaves WORK/results.tsv, WORK/sizes.tsv and WORK/recogniser.
# Run it again to resume.
#
# Settings: MIXTURES=3 SIZES="1 6" PASSES=6 ENVIRONMENTS=8 MLLR_PASSES=2 STATES=16
#           FRONTEND=HTK SN_OPTIONS= SN_MLLR_OPTIONS= BASELINE_MLLR_OPTIONS=
#           JOBS= SCHEDULER=
# shellcheck source=recipes/common/backend.sh
source "$(dirname "$0")/../common/backend.sh"
# shellcheck source=recipes/sn/stages.sh
source "$RECIPES/sn/stages.sh"

: "${SIZES=1 6}" "${PASSES:=6}" "${ENVIRONMENTS:=8}" "${MLLR_PASSES:=2}"
require_count PASSES ENVIRONMENTS MLLR_PASSES
[[ $SIZES =~ ^\ *([1-9][0-9]*\ *)*$ ]] || bad_setting "SIZES=$SIZES: expected whole numbers above 0"
read -ra hidden <<<"${SN_OPTIONS:-} --environments $ENVIRONMENTS"
read -ra given <<<"${SN_OPTIONS:-} --sessions features/sessions"
read -ra adapt_baseline <<<"${BASELINE_MLLR_OPTIONS:-} --iterations $MLLR_PASSES"
read -ra adapt_sn <<<"${SN_MLLR_OPTIONS:-} --iterations $MLLR_PASSES"
begin "$@"

stage features extract_features --frontend "$FRONTEND" --kind MFCC_0_D_A_Z
if [[ ! -f features/train.speakers && ! -f features/train.conditions ]]; then
  echo "recipe: DATA has neither utt2spk nor train.conditions, so sn finds its own environments" >&2
  given=("${hidden[@]}")
fi

# suffix SIZE: what ends the names of the systems with this many Gaussians a state.
suffix() {
  (($1 == MIXTURES)) || echo "-mix$1"
}

systems=()
for size in "$MIXTURES" $SIZES; do
  tag=$(suffix "$size")
  [[ " ${systems[*]-} " != *" baseline$tag "* ]] || continue
  stage "back-end$tag" train_back_end --task features --states "$STATES" --mixtures "$size"
  # Both get the same number of passes from the same start.
  stage "baseline$tag" reestimate --task features --models "back-end$tag/models" --passes "$PASSES"
  stage "sn$tag" train_normalised --task features --models "back-end$tag/models" --passes "$PASSES" -- "${given[@]}"
  # MLLR needs to be told the sessions, so only the systems without it can be the recogniser.
  evaluate_candidate --system "baseline$tag" --task features -- -H "baseline$tag/models"
  evaluate_adapted --system "baseline-mllr$tag" --task features --models "baseline$tag/models" \
    --penalty-file "dev-baseline$tag/penalty" -- "${adapt_baseline[@]}"
  evaluate_candidate --system "sn$tag" --task features -- -H "sn$tag/models"
  evaluate_adapted --system "sn-mllr$tag" --task features --models "sn$tag/models" \
    --penalty-file "dev-sn$tag/penalty" -- "${adapt_sn[@]}"
  systems+=({baseline,sn,baseline-mllr,sn-mllr}"$tag")
done

stage sn-hidden train_normalised --task features --models back-end/models --passes "$PASSES" -- "${hidden[@]}"
evaluate_candidate --system sn-hidden --task features -- -H sn-hidden/models

write_results features "${systems[@]:0:4}" sn-hidden "${systems[@]:4}"

columns=()
for size in $(tr -s ' ' '\n' <<<"$MIXTURES $SIZES" | sort -nu); do columns+=(--column "$size=$(suffix "$size")"); done
printf '\nBy Gaussians a state:\n'
hku recipes grid "${columns[@]}" -o sizes.tsv results.tsv baseline sn baseline-mllr sn-mllr
pack_best_candidate
