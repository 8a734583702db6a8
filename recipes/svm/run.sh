#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] run.sh DATA WORK
#
# Trains HMMs jointly with a stochastic vector mapping, by maximum likelihood and then by MCE,
# and compares them with HMMs alone. Leaves WORK/results.tsv. Run it again to resume.
#
# Settings: NB=1 NH=5 NE=1 FUNCTION=svm1 CLASSES=8 COMPONENTS=32 MIXTURES=3 STATES=16
#           FRONTEND=HTK MCE_OPTIONS= JOBS= SCHEDULER=
# shellcheck source=recipes/common/backend.sh
source "$(dirname "$0")/../common/backend.sh"

: "${NB:=1}" "${NH:=5}" "${NE:=1}" "${FUNCTION:=svm1}" "${CLASSES:=8}" "${COMPONENTS:=32}"
require_count NB NH NE CLASSES COMPONENTS
read -ra mce_options <<<"${MCE_OPTIONS:-} --seed 0"
begin "$@"

stage features features "$FRONTEND" MFCC_0_D_A_Z "$DATA_VERSION"
stage back-end back_end features features/train.scp "$STATES" "$MIXTURES"
stage classes classes features --classes "$CLASSES" --components "$COMPONENTS"

models=back-end/models mapping=classes/mapping
for ((e = 1; e <= NE; e++)); do
  stage "biases-$e" biases features "$models" "$mapping" "$FUNCTION" "$NB"
  mapping=biases-$e/mapping
  stage "hmms-$e" reestimate features "$models" "$NH" --mapping "$mapping"
  models=hmms-$e/models
done
evaluate joint-ml features -H "$models" --mapping "$mapping"

# On dev, moving biases and means at once beats the paper's turns, which MCE_OPTIONS='--update biases,means' restores.
stage joint-mce mce features "$models" dev-joint-ml/penalty --mapping "$mapping" -o joint-mce/mapping \
  --joint "${mce_options[@]}"
evaluate joint-mce features -H joint-mce/models --mapping joint-mce/mapping

# The baselines get as many passes and epochs as the joint systems, all spent on the HMMs.
stage baseline reestimate features back-end/models $((NE * (NB + NH)))
evaluate baseline features -H baseline/models
stage baseline-mce mce features baseline/models dev-baseline/penalty "${mce_options[@]}" --update means,means
evaluate baseline-mce features -H baseline-mce/models

finish features baseline baseline-mce joint-ml joint-mce
