#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] run.sh DATA WORK
#
# Trains HMMs on clean speech, compensates them by single-pass retraining and by VTS, and rescores
# both with generative kernels. The SVMs never see HELD_NOISE (by default the last in alphabetical
# order) or HELD_SNR. DATA needs train_clean.scp, and train.conditions with names such as babble_10.
# Leaves WORK/results.tsv, WORK/tables.txt and WORK/recogniser. Run it again to resume.
#
# Settings: HELD_NOISE= HELD_SNR=5 MIXTURES=3 STATES=16 FRONTEND=HTK VTS_OPTIONS= KERNEL_OPTIONS=
#           JOBS= SCHEDULER=
# shellcheck source=recipes/common/backend.sh
source "$(dirname "$0")/../common/backend.sh"
# shellcheck source=recipes/kernel/stages.sh
source "$RECIPES/kernel/stages.sh"

: "${HELD_SNR:=5}"
read -ra vts <<<"--vts ${VTS_OPTIONS:-}"
read -ra KERNEL_TRAINING <<<"--seed 0 ${KERNEL_OPTIONS:-}"
begin "$@"
require_data train_clean.scp "single-pass retraining needs the clean twin of each training utterance"
require_data train.conditions "single-pass retraining needs the condition of each training utterance"
hold_out_dev=''
if [[ -f $DATA/dev.scp && ! -f $DATA/dev.conditions ]]; then
  echo "recipe: DATA has no dev.conditions, so a tenth of the training set is held out for tuning" >&2
  hold_out_dev=yes
fi

stage features extract_features --frontend "$FRONTEND" --kind MFCC_0_D_A --hold-out-dev "$hold_out_dev"
stage stereo make_stereo_task --task features
stage seen list_seen_conditions --task features --stereo-task stereo --noise "${HELD_NOISE:-}" --snr "$HELD_SNR"
stage features-twins extract_twin_features --task features
stage back-end train_back_end --task features --script features/train_clean.scp --features features-twins \
  --states "$STATES" --mixtures "$MIXTURES"
evaluate_candidate --system clean-trained --task features -- -H back-end/models

stage spr retrain_single_pass --task stereo --models back-end/models
COMPENSATED=(-H back-end/models --conditions stereo/conditions --condition-dir spr)
stage dev-spr tune_by_condition --task stereo --model-folder spr
stage test-spr run_decoder --task stereo --script stereo/test.scp --mlf test.mlf --penalty-file dev-spr/penalty -- \
  decode_by_condition --model-folder spr
evaluate_kernel --system spr --task stereo --train-script seen/train.scp --dev-script seen/stereo-dev.scp -- \
  decode_by_condition --model-folder spr
for system in spr spr-kernel; do cp stereo/test.sets "test-$system"; done

COMPENSATED=("${vts[@]}" -C features/extract.cfg -C features/cfg -H back-end/models)
evaluate --system vts --task features -- "${COMPENSATED[@]}"
evaluate_kernel --system vts --task features --train-script seen/train.scp --dev-script seen/dev.scp -- \
  decode_compensated -- "${COMPENSATED[@]}"
# Single-pass retraining needs to be told the condition, so it cannot be the recogniser.
add_word_candidate --system vts --task features -- "${vts[@]}" -H back-end/models
add_kernel_candidate --system vts --task features --dev-script seen/dev.scp -- "${vts[@]}" -H back-end/models

write_results features clean-trained spr spr-kernel vts vts-kernel
echo
hku recipes held-out --noise "$(<seen/noise)" --snr "$HELD_SNR" results.tsv spr=spr-kernel vts=vts-kernel | tee tables.txt
pack_best_candidate
