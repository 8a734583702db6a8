#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] run.sh [AN4] WORK
#
# Follows the HTK Book's tutorial on CMU's AN4 under HTK's own tool names, and goes on to cross-word
# triphones, a bigram, lattices and CMLLR. Last, our own commands train a mapping for the triphones.
# AN4 is the corpus's folder; without it, CORPORA/an4 is used, or the corpus is downloaded into WORK.
# TOOLS is ours, htk (from PATH) or alternate. Leaves WORK/results.tsv and WORK/recogniser.
# Run it again to resume.
#
# Settings: TOOLS=ours MIXTURES=4 MIN_COUNT=50 NH=2 CLASSES=4 COMPONENTS=8 CORPORA= JOBS=
: "${MIXTURES:=4}"
# shellcheck source=recipes/common/backend.sh
source "$(dirname "$0")/../common/backend.sh"
# shellcheck source=recipes/an4/toolkits.sh
source "$RECIPES/an4/toolkits.sh"
# shellcheck source=recipes/an4/stages.sh
source "$RECIPES/an4/stages.sh"

: "${TOOLS:=ours}" "${MIN_COUNT:=50}" "${NH:=2}" "${CLASSES:=4}" "${COMPONENTS:=8}"
require_count MIN_COUNT NH CLASSES COMPONENTS
[[ ($# -eq 1 || $# -eq 2) && $1 != -* ]] || begin
case $TOOLS in
  ours) ;;
  htk | alternate) command -v HERest >/dev/null || fail "TOOLS=$TOOLS needs HTK on PATH" ;;
  *) bad_setting "TOOLS=$TOOLS: expected ours, htk or alternate" ;;
esac

work=${*: -1}
if [[ $# -eq 2 ]]; then
  an4=$1
else
  [[ ! -f $work/etc/an4.dic ]] || fail "$work is the corpus; name a WORK folder after it"
  an4=${CORPORA:-$work/sources}/an4
  [[ -n ${CORPORA:-} || -d $an4 ]] || python3 "$RECIPES/an4/fetch.py" "$work/sources"
fi
for file in an4.dic an4_train.transcription an4_test.transcription; do
  [[ -f $an4/etc/$file ]] || fail "$an4/etc/$file: no such file; expected a clone of github.com/cmusphinx/an4"
done
write_an4_lists "$an4" "$work/an4-data"
begin "$work/an4-data" "$work"

use_tools "$TOOLS"

stage features make_task --lexicon "$DATA/lexicon"
stage flat-start train_flat_start --task features
stage monophone-1 train_monophones --task features --flat-start flat-start
stage monophone split_gaussians --task features --from monophone-1 --mixtures "$MIXTURES"
evaluate_phones --system monophone --task features

stage triphone-1 train_triphones --task features --monophones monophone-1 --min-count "$MIN_COUNT"
stage triphone-mixtures split_gaussians --task features --from triphone-1 --mixtures "$MIXTURES"
# As many passes as the system with the mapping gets.
stage triphone train_further --task features --from triphone-mixtures --passes $((1 + NH))
evaluate_phones --system triphone --task features

stage test-lattices make_lattices --task features --set test --system triphone
stage test-triphone-lattices rescore_test_lattices --task features --lattices test-lattices \
  --weights-file dev-triphone/weights

stage cmllr estimate_speaker_transforms --task features --system triphone --hypotheses test-triphone/test.mlf
stage test-triphone-cmllr decode_test_set --task features --system triphone --weights-file dev-triphone/weights -- \
  -k -J cmllr cmllr -h "$SPEAKER_MASK"

# Makes one pass on the mapping's biases, and then --passes on the HMMs.
train_with_mapping() {
  local out task from mapping passes
  read_options 'out task from mapping passes' "$@"
  local shared=(-C "$task/cfg" -S "$task/train.scp" -I "$from/train.mlf" -t 250 150 1000 -H "$from/models")
  cp "$from"/{list,cfg} "$out"
  in_parallel svm-estimate "${shared[@]}" --mapping "$mapping" -o "$out/mapping" "$out/list"
  in_parallel hmm-reest "${shared[@]}" --mapping "$out/mapping" -m 1 --iterations "$passes" -M "$out" "$out/list"
}

# HTK has no counterpart of the mapping.
DECODER=(in_parallel decode)
stage classes find_classes --task features -- --classes "$CLASSES" --components "$COMPONENTS"
stage triphone-mapping train_with_mapping --task features --from triphone-mixtures --mapping classes/mapping \
  --passes "$NH"
evaluate_phones --system triphone-mapping --task features -- --mapping triphone-mapping/mapping

# Packs a system with the bigram network.
pack_bigram() {
  local out task system weights_file extra weights
  read_options 'out task system weights_file ...' "$@"
  read -ra weights <"$weights_file"
  pack_system --out "$out" --task "$task" --system "$system" -- -C "$system/cfg" -H "$system/models" -w "$task/net" \
    -t 250 "${weights[@]}" "${extra[@]}" "$task/dict" "$system/list"
}

# add_bigram_candidate SYSTEM OPTION...: the options are those of hku pack.
add_bigram_candidate() {
  add_candidate "$(<"dev-$1/errors")" pack_bigram --task features --system "$1" --weights-file "dev-$1/weights" -- \
    "${@:2}"
}

add_bigram_candidate monophone
add_bigram_candidate triphone --trees triphone-1/trees
add_bigram_candidate triphone-mapping --trees triphone-1/trees --mapping triphone-mapping/mapping

write_results features monophone triphone triphone-lattices triphone-cmllr triphone-mapping
pack_best_candidate
