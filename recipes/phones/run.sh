#!/usr/bin/env bash
# usage: LEXICON=FILE [SETTING=VALUE ...] run.sh DATA WORK
#
# Trains phone models for any vocabulary: monophones, cross-word triphones, and speaker-adaptive
# triphones on a learnt projection. LEXICON has a word and its phones on each line. Without LM, an
# n-gram in ARPA form, one is built from the training transcripts. Both may be gzipped.
# Leaves WORK/results.tsv. Run it again to resume.
#
# Settings: LEXICON= LM= TIED_STATES= GAUSSIANS= WARPS="0.92 1.08" DECODE_OPTIONS= JOBS= SCHEDULER=
#           By default TIED_STATES and GAUSSIANS follow the amount of speech.
# shellcheck source=recipes/phones/training.sh
source "$(dirname "$0")/training.sh"
# shellcheck source=recipes/phones/testing.sh
source "$RECIPES/phones/testing.sh"

[[ $# -eq 2 ]] || begin "$@"
[[ -n ${LEXICON:-} ]] || { echo "recipe: name the lexicon with LEXICON=FILE" >&2 && exit 2; }
[[ -z ${TIED_STATES:-} ]] || require_count TIED_STATES
[[ -z ${GAUSSIANS:-} ]] || require_count GAUSSIANS
read -ra warps <<<"${WARPS-0.92 1.08}"
read -ra search <<<"-s 13 -p -20 ${DECODE_OPTIONS:-}"
lexicon=$(whole_path "$LEXICON")
[[ -z ${LM:-} ]] || lm=$(whole_path "$LM")
begin "$@"

stage features phone_features "$DATA_VERSION" "$lexicon" "$(cksum <"$lexicon")" ${warps[@]+"${warps[@]}"}
if [[ -z ${LM:-} ]]; then
  stage lm language_model features
  lm=lm/lm
fi
language=("$lm" "$(cksum <"$lm")" "${search[@]}")
read -r states gaussians < <(sizes features)

stage monophone monophones features
evaluate monophone features "${language[@]}"

states=${TIED_STATES:-$states} gaussians=${GAUSSIANS:-$gaussians}
stage aligned-1 align features monophone
stage triphone-small triphones features monophone aligned-1 $((1 + states / 2)) $((1 + gaussians / 5)) 0

# The trees are grown again, on the small triphones' better alignment.
stage aligned-2 align features triphone-small
stage triphone triphones features monophone aligned-2 "$states" "$gaussians" 3
evaluate triphone features "${language[@]}"

stage aligned-3 align features triphone
stage projected projected triphone aligned-3 40
stage normalised speaker_adaptive features projected 3
# With the speakers' differences taken out, the same speech supports larger models.
stage sat retied features normalised triphone/trees normalised/transforms-3 $((states * 6 / 5)) $((gaussians * 5 / 4))
evaluate_adapted sat features projected "${language[@]}"

finish features monophone triphone sat
echo "The training utterances that fit their transcripts worst are first in $PWD/aligned-3/worst-fits" >&2
