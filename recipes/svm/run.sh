#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] run.sh DATA WORK
#
# Trains HMMs jointly with a stochastic vector mapping, by maximum likelihood and then by MCE,
# and compares them with HMMs alone. The joint systems have the papers' biases, and the affine ones a
# matrix for each class too. Leaves WORK/results.tsv and WORK/recogniser. Run it again to resume.
#
# Settings: NB=1 NH=5 NE=1 FUNCTION=svm1 CLASSES=8 AFFINE_CLASSES=2*CLASSES COMPONENTS=32
#           MIXTURES=3 SIL_MIXTURES=2*MIXTURES STATES=16 FRONTEND=HTK MCE_OPTIONS= JOBS= SCHEDULER=
# shellcheck source=recipes/common/backend.sh
source "$(dirname "$0")/../common/backend.sh"

: "${NB:=1}" "${NH:=5}" "${NE:=1}" "${FUNCTION:=svm1}" "${CLASSES:=8}" "${COMPONENTS:=32}"
require_count NB NH NE CLASSES COMPONENTS
: "${AFFINE_CLASSES:=$((2 * CLASSES))}"
require_count AFFINE_CLASSES
passes=$((NE * (NB + NH)))
read -ra mce_options <<<"${MCE_OPTIONS:-} --seed 0"
begin "$@"

stage features extract_features --frontend "$FRONTEND" --kind MFCC_0_D_A_Z
stage back-end train_back_end --task features --states "$STATES" --mixtures "$MIXTURES" \
  --sil-mixtures "${SIL_MIXTURES:-}"
stage classes find_classes --task features -- --classes "$CLASSES" --components "$COMPONENTS"

models=back-end/models mapping=classes/mapping
for ((round = 1; round <= NE; round++)); do
  stage "biases-$round" estimate_biases --task features --models "$models" --mapping "$mapping" \
    --function "$FUNCTION" --passes "$NB"
  mapping=biases-$round/mapping
  stage "hmms-$round" reestimate --task features --models "$models" --passes "$NH" -- --mapping "$mapping"
  models=hmms-$round/models
done
evaluate_candidate --system joint-ml --task features -- -H "$models" --mapping "$mapping"

# On dev, moving biases and means at once beats the paper's turns, which MCE_OPTIONS='--update biases,means' restores.
stage joint-mce train_mce --task features --models "$models" --penalty-file dev-joint-ml/penalty -- \
  --mapping "$mapping" -o joint-mce/mapping --joint "${mce_options[@]}"
evaluate_candidate --system joint-mce --task features -- -H joint-mce/models --mapping joint-mce/mapping

# The affine systems spend as many passes in two rounds, each one pass on the matrices and the rest on the HMMs.
stage noise-classes find_noise_classes --task features --classes "$AFFINE_CLASSES" --components "$COMPONENTS"
models=back-end/models mapping=noise-classes/mapping
rounds=$((passes < 4 ? 1 : 2))
for ((round = 1; round <= rounds; round++)); do
  stage "biases-affine-$round" estimate_matrices --task features --models "$models" --mapping "$mapping"
  mapping=biases-affine-$round/mapping
  stage "hmms-affine-$round" reestimate --task features --models "$models" \
    --passes $(((passes + round - 1) / rounds - 1)) -- --mapping "$mapping"
  models=hmms-affine-$round/models
done
evaluate_candidate --system affine-ml --task features -- -H "$models" --mapping "$mapping"

stage affine-mce train_mce --task features --models "$models" --penalty-file dev-affine-ml/penalty -- \
  --mapping "$mapping" -o affine-mce/mapping --joint "${mce_options[@]}"
evaluate_candidate --system affine-mce --task features -- -H affine-mce/models --mapping affine-mce/mapping

# The baselines get as many passes and epochs as the joint systems, all spent on the HMMs.
stage baseline reestimate --task features --models back-end/models --passes "$passes"
evaluate_candidate --system baseline --task features -- -H baseline/models
stage baseline-mce train_mce --task features --models baseline/models --penalty-file dev-baseline/penalty -- \
  "${mce_options[@]}" --update means,means
evaluate_candidate --system baseline-mce --task features -- -H baseline-mce/models

write_results features baseline baseline-mce joint-ml joint-mce affine-ml affine-mce
pack_best_candidate
