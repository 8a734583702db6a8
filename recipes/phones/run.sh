#!/usr/bin/env bash
# usage: LEXICON=FILE [SETTING=VALUE ...] run.sh DATA WORK
#
# Trains phone models for any vocabulary: monophones, cross-word triphones, speaker-adaptive
# triphones on a learnt projection, and a system for noise. LEXICON has a word and its phones on
# each line. Without LM, an n-gram in ARPA form, one is built from the training transcripts. Both
# may be gzipped. ENCODER, a file from hku encoder-export, adds a system on that pretrained encoder.
# Leaves WORK/results.tsv and WORK/recogniser. Run it again to resume.
#
# Settings: LEXICON= LM= ENCODER= SYSTEMS="monophone triphone sat robust encoder" TIED_STATES= GAUSSIANS=
#           WARPS="0.92 1.08" CLASSES=8 NETWORK_OPTIONS= DECODE_OPTIONS= JOBS= SCHEDULER=
#           By default TIED_STATES and GAUSSIANS follow the amount of speech, and robust, which takes
#           longer than all the others, is built only if DATA has train.conditions.
# shellcheck source=recipes/phones/training.sh
source "$(dirname "$0")/training.sh"
# shellcheck source=recipes/phones/testing.sh
source "$RECIPES/phones/testing.sh"
# shellcheck source=recipes/phones/robust.sh
source "$RECIPES/phones/robust.sh"
# shellcheck source=recipes/phones/encoder.sh
source "$RECIPES/phones/encoder.sh"
# shellcheck source=recipes/common/recogniser.sh
source "$RECIPES/common/recogniser.sh"

: "${CLASSES:=8}"
[[ $# -eq 2 ]] || begin "$@"
[[ -n ${LEXICON:-} ]] || bad_setting "name the lexicon with LEXICON=FILE"
[[ -z ${TIED_STATES:-} ]] || require_count TIED_STATES
[[ -z ${GAUSSIANS:-} ]] || require_count GAUSSIANS
require_count CLASSES
usual_systems="monophone triphone sat${ENCODER:+ encoder}"
[[ ! -f $1/train.conditions ]] || usual_systems+=' robust'
choose_systems "${SYSTEMS:-$usual_systems}"
if is_chosen encoder; then
  [[ -n ${ENCODER:-} ]] || bad_setting "the system encoder needs ENCODER=FILE, which hku encoder-export writes"
  encoder=$(absolute_path "$ENCODER")
elif [[ -n ${ENCODER:-} ]]; then
  bad_setting "ENCODER has no effect unless encoder is among SYSTEMS"
fi
read -ra warps <<<"${WARPS-0.92 1.08}"
read -ra search <<<"-p -20 ${DECODE_OPTIONS:-}"
read -ra network_options <<<"--seed 0 ${NETWORK_OPTIONS:-}"
lexicon=$(absolute_path "$LEXICON")
[[ -z ${LM:-} ]] || lm=$(absolute_path "$LM")
begin "$@"

stage features extract_phone_features --lexicon "$lexicon" --warps "${warps[*]-}"
for system in robust encoder; do
  if is_chosen $system && [[ ! -f features/has-audio ]]; then
    fail "$DATA/train.scp lists features, and $system needs the audio; list that, or set SYSTEMS without $system"
  fi
done
if is_chosen encoder; then stage encoded encode_speech --task features --encoder "$encoder"; fi
if [[ -n ${LM:-} ]]; then
  stage lm link_lm --lm "$lm"
else
  stage lm build_lm --task features
fi
decoding=(--task features --lm lm/lm -- -s 13 "${search[@]}")
states=${TIED_STATES:-$(hku recipes size states --frames "$(<features/frames)")}
gaussians=${GAUSSIANS:-$(hku recipes size gaussians --frames "$(<features/frames)")}

stage monophone train_monophones --task features
if is_chosen monophone; then evaluate_candidate --system monophone "${decoding[@]}"; fi

if is_chosen triphone sat robust encoder; then
  stage aligned-1 align_phones --task features --system monophone
  stage triphone-small train_triphones --task features --monophones monophone --alignment aligned-1 \
    --states $((1 + states / 2)) --gaussians $((1 + gaussians / 5))
  # The trees are grown again, on the small triphones' better alignment.
  stage aligned-2 align_phones --task features --system triphone-small
  stage triphone train_triphones --task features --monophones monophone --alignment aligned-2 \
    --states "$states" --gaussians "$gaussians" --final-passes 3
  stage aligned-3 align_phones --task features --system triphone
fi
if is_chosen triphone; then evaluate_candidate --system triphone "${decoding[@]}"; fi

if is_chosen sat robust encoder; then stage projected train_hlda --from triphone --alignment aligned-3 --size 40; fi
if is_chosen sat robust; then
  stage normalised train_sat --task features --from projected --rounds 3
  # With the speakers' differences taken out, the same speech supports larger models.
  stage sat retie_states --task features --from normalised --transforms normalised/transforms-3 \
    --states $((states * 6 / 5)) --gaussians $((gaussians * 5 / 4))
fi
if is_chosen sat; then
  evaluate_adapted --system sat --first-system projected "${decoding[@]}"
elif is_chosen robust; then
  tune_adapted --system sat --first-system projected "${decoding[@]}"
fi

if is_chosen robust; then
  stage bands extract_filter_banks --task features
  stage network train_phone_network --filter-banks bands --from projected --alignment aligned-3 -- \
    "${network_options[@]}"
  stage tandem extract_bottleneck_features --task features --network network/network
  # These features give sharper acoustic scores, so they need fewer Gaussians, a higher LM scale and wider beams.
  stage grown train_tandem_models --task tandem --from network --alignment aligned-3 \
    --states "$states" --gaussians $((1 + gaussians / 2))
  decoding=(--task tandem --lm lm/lm -- -s 19 "${search[@]}")
  QUICK_SEARCH=(-t 200 -u 800) WIDE_SEARCH=(-t 320 -u 3000)

  stage groups cluster_by_noise --config monophone/cfg --script features/train.scp --classes "$CLASSES"
  stage mapped train_speaker_independent --task tandem --from grown --noise-classes groups
  stage mapped-sat train_sat --task tandem --from mapped --rounds 2
  stage unmapped train_speaker_independent --task tandem --from grown
  stage unmapped-sat train_sat --task tandem --from unmapped --rounds 2
  stage competitors make_denominator_lattices --task tandem --from unmapped-sat
  stage robust train_mmi --task tandem --from mapped-sat --lattices competitors/lattices
  evaluate_adapted --system robust --first-system mapped "${decoding[@]}"

  # The controls, which say what each ingredient is worth.
  stage unmapped-mmi train_mmi --task tandem --from unmapped-sat --lattices competitors/lattices
  tune_adapted --system unmapped-mmi --first-system unmapped "${decoding[@]}"
  for first in mapped unmapped; do
    stage "dev-$first" tune_weights --system "$first" "${decoding[@]}"
    tune_adapted --system "$first-sat" --first-system "$first" "${decoding[@]}"
  done
  hku recipes ablation -o ingredients.tsv . \
    --row network unmapped-sat sat \
    --row mapping mapped-sat unmapped-sat \
    --row mmi robust mapped-sat \
    --row all robust sat \
    --row mapping-after-mmi robust unmapped-mmi \
    --row mapping-unadapted mapped unmapped
fi

if is_chosen encoder; then
  stage encoder-lda train_encoder_projection --task features --encoded encoded --from projected --alignment aligned-3
  stage encoder-features project_encoded_speech --task features --encoded encoded --projection encoder-lda/projection
  stage encoder train_tandem_models --task encoder-features --from encoder-lda --alignment aligned-3 \
    --states "$states" --gaussians $((1 + gaussians / 2))
  # Its scores are sharper still than a bottleneck network's.
  TUNING_GRID=(--scales 16:60:2 --penalties -90:20:10)
  evaluate_candidate --system encoder --task encoder-features --lm lm/lm -- -s 32 -t 500 -u 3000 "${search[@]}"
fi

write_results features "${CHOSEN[@]}"
pack_best_candidate
if is_chosen triphone sat robust encoder; then
  echo "The training utterances that fit their transcripts worst are first in $PWD/aligned-3/worst-fits" >&2
fi
