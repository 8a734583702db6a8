#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] run.sh DATA WORK
#
# Learns a mapping from stereo pairs (SPLICE), trains HMMs on its output by maximum likelihood and
# then by MCE, and compares them with HMMs alone. DATA needs train_clean.scp and train.conditions.
# Leaves WORK/results.tsv. Run it again to resume.
#
# Settings: COMPONENTS=256 NH=6 MIXTURES=3 SIL_MIXTURES= STATES=16 FRONTEND=HTK MCE_OPTIONS=
#           JOBS= SCHEDULER=
# shellcheck source=recipes/common/backend.sh
source "$(dirname "$0")/../common/backend.sh"
# shellcheck source=recipes/splice/stages.sh
source "$RECIPES/splice/stages.sh"

: "${COMPONENTS:=256}" "${NH:=6}"
require_count COMPONENTS NH
read -ra mce_options <<<"${MCE_OPTIONS:-} --seed 0"
begin "$@"
require_data train_clean.scp "SPLICE needs the clean twin of each training utterance"
require_data train.conditions "SPLICE needs the condition of each training utterance"

stage features extract_features --frontend "$FRONTEND" --kind MFCC_0_D_A_Z
stage features-twins extract_twin_features --task features
stage back-end train_back_end --task features --states "$STATES" --mixtures "$MIXTURES" \
  --sil-mixtures "${SIL_MIXTURES:-}"
stage conditions find_classes --task features -- --conditions features/train.conditions --components "$COMPONENTS"

stage stereo estimate_splice --task features --twins features-twins --mapping conditions/mapping
stage splice reestimate --task features --models back-end/models --passes "$NH" -- --mapping stereo/mapping
evaluate_candidate --system splice --task features -- -H splice/models --mapping stereo/mapping

stage baseline reestimate --task features --models back-end/models --passes "$NH"
evaluate_candidate --system baseline --task features -- -H baseline/models

stage splice-mce train_mce --task features --models splice/models --penalty-file dev-splice/penalty -- \
  --mapping stereo/mapping --update means "${mce_options[@]}"
evaluate_candidate --system splice-mce --task features -- -H splice-mce/models --mapping stereo/mapping

write_results features baseline splice splice-mce
pack_best_candidate
