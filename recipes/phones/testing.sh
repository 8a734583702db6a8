# shellcheck shell=bash
# Recognition with phone models and an n-gram. See training.sh, and ../common/stages.sh.
# LANGUAGE stands for these arguments: the n-gram's file, its checksum, and any options of lm-decode.

# language_model OUT TASK: a bigram from the training transcripts, for a user who gives no LM.
language_model() {
  lm-build -n 2 --closed -o "$1/lm" "$2/lm-text"
}

# recognise TASK SET SYSTEM LANGUAGE...
recognise() {
  share lm-decode -C "$3/cfg" -S "$1/$2.scp" -H "$3/models" -w "$4" "${@:6}" "$1/dict" "$3/list"
}

# tune OUT TASK SYSTEM LANGUAGE...: OUT/weights holds the -s and -p that do best in dev's lattices.
tune() {
  local out=$1 task=$2 scale penalty wer
  recognise "$task" dev "${@:3}" -z lat --lattice-dir "$out/lattices" -i "$out/dev.mlf"
  lattice-rescore ${JOBS:+--jobs "$JOBS"} --tune "$task/words.mlf" --scales 6:30:1 --penalties -60:20:5 \
    -L "$out/lattices" -S "$task/dev.scp" "$task/dict" >"$out/tried"
  read -r _ scale penalty _ _ _ _ wer < <(tail -n 1 "$out/tried")
  echo "-s $scale -p $penalty" >"$out/weights"
  echo "$wer" >"$out/dev.wer"
  echo "-s $scale -p $penalty gives $wer% WER on dev"
}

# test_set OUT TASK WEIGHTS SYSTEM LANGUAGE...
test_set() {
  local weights
  read -ra weights <"$3"
  recognise "$2" test "${@:4}" "${weights[@]}" -i "$1/test.mlf"
}

# evaluate SYSTEM TASK LANGUAGE...: the stages dev-SYSTEM and test-SYSTEM.
evaluate() {
  stage "dev-$1" tune "$2" "$1" "${@:3}"
  stage "test-$1" test_set "$2" "dev-$1/weights" "$1" "${@:3}"
}

# speaker_transforms OUT TASK SET SYSTEM FIRST_SYSTEM LANGUAGE...: unsupervised CMLLR for each speaker of SET.
# A quick pass with FIRST_SYSTEM, which has SYSTEM's triphones but needs no transform, says which phones were spoken.
speaker_transforms() {
  local out=$1 task=$2 set=$3 system=$4
  recognise "$task" "$set" "${@:5}" -t 150 -u 800 --models -o STW -i "$out/first.mlf"
  share mllr-adapt -C "$system/cfg" -S "$task/$set.scp" -I "$out/first.mlf" -X rec -t 150 150 750 -H "$system/models" \
    -K "$out/transforms" cmllr --sessions "$task/sessions" --iterations 3 "$system/list"
}

# evaluate_adapted SYSTEM TASK FIRST_SYSTEM LANGUAGE...: as `evaluate`, with a transform for each speaker and a wider search.
evaluate_adapted() {
  local system=$1 task=$2 set language=("${@:4}") speakers=(--sessions "$2/sessions") wider
  for set in dev test; do
    stage "speakers-$set-$system" speaker_transforms "$task" "$set" "$system" "$3" "${language[@]}"
  done
  wider=("$4" "$5" -t 230 -u 4000 "${@:6}")
  stage "dev-$system" tune "$task" "$system" "${wider[@]}" -m -J "speakers-dev-$system/transforms" cmllr "${speakers[@]}"
  stage "test-$system" test_set "$task" "dev-$system/weights" "$system" "${wider[@]}" \
    -m -J "speakers-test-$system/transforms" cmllr "${speakers[@]}"
}
