#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] run.sh DATA WORK
#
# The most accurate system that the toolkit builds, from DATA's training set alone. Leaves
# WORK/results.tsv, WORK/recogniser, and in WORK/ingredients.tsv the WER on dev after each ingredient.
#
# A bottleneck network of width WIDTH adds its features to FRONTEND's. WIDTH=0 leaves it out.
#
# Settings: FRONTEND=ETSI_ADVANCED WIDTH=128 NETWORK_OPTIONS= MIXTURES=8 STATES=16 CLASSES=16 COMPONENTS=32
#           JOBS= SCHEDULER=
: "${FRONTEND:=ETSI_ADVANCED}" "${WIDTH:=128}" "${MIXTURES:=8}" "${CLASSES:=16}" "${COMPONENTS:=32}"
# shellcheck source=recipes/common/backend.sh
source "$(dirname "$0")/../common/backend.sh"
# shellcheck source=recipes/best/stages.sh
source "$RECIPES/best/stages.sh"
require_count CLASSES COMPONENTS
if [[ ! $WIDTH =~ ^(0|[1-9][0-9]{1,3})$ ]] || ((WIDTH && (WIDTH < 64 || WIDTH > 2048))); then
  bad_setting "WIDTH=$WIDTH: expected 0, or a whole number from 64 to 2048"
fi
read -ra network_options <<<"--width $WIDTH --size 24 --snrs -5 20 ${NETWORK_OPTIONS:-}"
begin "$@"

ingredients=$'ingredient\tpenalty\tdev_wer\tnew_voices_wer'
# measure --ingredient NAME --task TASK -- OPTION...: tune the penalty on dev, and add a row to the ingredients.
measure() {
  local ingredient task extra unseen
  read_options 'ingredient task ...' "$@"
  stage "dev-$ingredient" tune_penalty --task "$task" -- "${extra[@]}"
  unseen=$(hku recipes errors --new-voices features features/dev.scp "dev-$ingredient/dev.mlf")
  ingredients+=$(printf '\n%s\t%s\t%s\t%s' "$ingredient" "$(<"dev-$ingredient/penalty")" \
    "$(<"dev-$ingredient/dev.wer")" "${unseen#* }")
}

stage plain extract_features --frontend HTK --kind MFCC_0_D_A_Z
if ((WIDTH)) && [[ -f plain/has-audio ]]; then
  stage plain-models train_back_end --task plain --states "$STATES" --mixtures 2
  stage bands extract_filter_banks --task plain
  stage network train_word_network --task plain --filter-banks bands --models plain-models/models -- \
    "${network_options[@]}"
  stage features extract_tandem_features --frontend "$FRONTEND" --network network/network
else
  ((WIDTH == 0)) || echo "recipe: warning: DATA lists features in place of audio, so there is no network" >&2
  stage features extract_features --frontend "$FRONTEND" --kind MFCC_0_D_A_Z
fi
stage back-end train_back_end --task features --states "$STATES" --mixtures "$MIXTURES"
measure --ingredient back-end --task features -- -H back-end/models

# Speed and vocal tract perturbation blur models that are trained by ML, so only the second models and MCE get them.
stage remixed remix_twins --task features --script features/train.scp
stage varied remix_twins --task features --script remixed/all.scp -- \
  --even-speakers --warps 0.9,0.95,1,1.05,1.1,1.15 --lengths 0.8,0.9,1,1.1
with_remixed=(-S remixed/all.scp) with_perturbed=(-S varied/all.scp)
stage retrained reestimate --task features --models back-end/models --passes 4 -- "${with_remixed[@]}"
measure --ingredient remixed --task features -- -H retrained/models

stage voices add_second_models --task features --models retrained/models --script varied/all.scp \
  --states $(((3 * STATES + 3) / 4)) --mixtures $(((MIXTURES + 1) / 2))
stage merged reestimate --task voices --models voices/models --passes 2 -- "${with_remixed[@]}"
measure --ingredient second-models --task voices -- -H merged/models

stage groups cluster_remixed --plain-task plain --remixed remixed --classes "$CLASSES"
stage classes train_given_classes --task features --script remixed/all.scp --class-names groups/names \
  --components "$COMPONENTS"
models=merged/models mapping=classes/mapping
for round in 1 2; do
  stage "biases-$round" estimate_matrices --task voices --models "$models" --mapping "$mapping" -- "${with_remixed[@]}"
  mapping=biases-$round/mapping
  stage "hmms-$round" reestimate --task voices --models "$models" --passes 2 -- \
    --mapping "$mapping" "${with_remixed[@]}"
  models=hmms-$round/models
done
measure --ingredient affine-ml --task voices -- -H "$models" --mapping "$mapping"

stage mce-1 train_mce --task voices --models "$models" --penalty-file dev-affine-ml/penalty -- \
  --mapping "$mapping" -o mce-1/mapping "${with_perturbed[@]}" \
  --update biases+means+variances --epochs 3 --margin 40 --bias-rate 0.3 --variance-rate 0.05
measure --ingredient affine-mce --task voices -- -H mce-1/models --mapping mce-1/mapping

stage mce-2 train_mce --task voices --models mce-1/models --penalty-file dev-affine-ml/penalty -- \
  --mapping mce-1/mapping "${with_perturbed[@]}" \
  --update means+variances --epochs 3 --margin 90 --eta 0.1 --variance-rate 0.1 --seed 1
best=(-H mce-2/models --mapping mce-1/mapping)
measure --ingredient fresh-competitors --task voices -- "${best[@]}"

measure --ingredient best --task voices -- "${best[@]}" --adapt
stage test-best decode_tests --task voices --penalty-file dev-best/penalty -- "${best[@]}" --adapt
add_word_candidate --system best --task voices -- "${best[@]}" --adapt
echo "$ingredients" >.ingredients.part
mv .ingredients.part ingredients.tsv
write_results features best
pack_best_candidate
