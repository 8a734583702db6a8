#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] run.sh [AN4] WORK
#
# Trains monophones and then tied word-internal triphones on CMU's AN4, and a mapping for the triphones.
# AN4 is the corpus's folder; without it, CORPORA/an4 is used, or the corpus is downloaded into WORK.
# TOOLS is ours, htk (from PATH) or alternate. Leaves WORK/results.tsv. Run it again to resume.
#
# Settings: TOOLS=ours MIXTURES=4 MIN_COUNT=50 NH=2 CLASSES=4 COMPONENTS=8 CORPORA= JOBS=
: "${MIXTURES:=4}"
# shellcheck source=recipes/an4/stages.sh
source "$(dirname "$0")/stages.sh"

: "${TOOLS:=ours}" "${MIN_COUNT:=50}" "${NH:=2}" "${CLASSES:=4}" "${COMPONENTS:=8}"
require_count MIN_COUNT NH CLASSES COMPONENTS
[[ ($# -eq 1 || $# -eq 2) && $1 != -* ]] || begin
case $TOOLS in
  ours) ;;
  htk | alternate) command -v HERest >/dev/null || fail "TOOLS=$TOOLS needs HTK on PATH" ;;
  *) echo "recipe: TOOLS=$TOOLS: expected ours, htk or alternate" >&2 && exit 2 ;;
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
an4_lists "$an4" "$work/an4-data"
begin "$work/an4-data" "$work"

stage features phone_task "$TOOLS" "$DATA_VERSION" "$(cksum <"$DATA/lexicon")"
stage monophone-1 monophones "$TOOLS" features
stage monophone mixtures "$TOOLS" features monophone-1 "$MIXTURES"
evaluate_phones monophone features "$TOOLS"

stage triphone-1 triphones "$TOOLS" features monophone-1 "$MIN_COUNT" "$(cksum <"$RECIPES/an4/tie.awk")"
stage triphone-mixtures mixtures "$TOOLS" features triphone-1 "$MIXTURES"
# As many passes as the system with the mapping gets.
stage triphone further "$TOOLS" features triphone-mixtures $((1 + NH))
evaluate_phones triphone features "$TOOLS"

stage classes classes features --classes "$CLASSES" --components "$COMPONENTS"
stage triphone-mapping with_mapping features triphone-mixtures classes/mapping "$NH"
evaluate_phones triphone-mapping features ours --mapping triphone-mapping/mapping

finish features monophone triphone triphone-mapping
