# shellcheck shell=bash
# Recognition with phone models and an n-gram. See training.sh, and ../common/stages.sh.

# language_model OUT TASK: a bigram from the training transcripts, for a user who gives no LM.
language_model() {
  lm-build -n 2 --closed -o "$1/lm" "$2/lm-text"
}

# recognise TASK SET SYSTEM LM OPTION...
recognise() {
  share lm-decode -C "$3/cfg" -S "$1/$2.scp" -H "$3/models" -w "$4" "${@:5}" "$1/dict" "$3/list"
}

# tune OUT TASK SYSTEM LM LM_VERSION [OPTION...]: OUT/weights holds the -s and -p that do best in dev's lattices.
tune() {
  local out=$1 task=$2 scale penalty wer
  recognise "$task" dev "$3" "$4" -s 15 -z lat --lattice-dir "$out/lattices" -i "$out/dev.mlf" "${@:6}"
  lattice-rescore ${JOBS:+--jobs "$JOBS"} --tune "$task/words.mlf" --scales 8:26:1 --penalties -30:30:5 \
    -L "$out/lattices" -S "$task/dev.scp" "$task/dict" >"$out/tried"
  read -r _ scale penalty _ _ _ _ wer < <(tail -n 1 "$out/tried")
  echo "-s $scale -p $penalty" >"$out/weights"
  echo "$wer" >"$out/dev.wer"
  echo "-s $scale -p $penalty gives $wer% WER on dev"
}

# recognise_set OUT TASK SET SYSTEM LM LM_VERSION WEIGHTS [OPTION...]: into OUT/SET.mlf.
recognise_set() {
  local weights
  read -ra weights <"$7"
  recognise "$2" "$3" "$4" "$5" "${weights[@]}" -i "$1/$3.mlf" "${@:8}"
}

# speaker_transforms OUT TASK SET SYSTEM RECOGNISED [OPTION...]: CMLLR for each speaker, from the words recognised.
speaker_transforms() {
  share mllr-adapt -C "$4/cfg" -S "$2/$3.scp" -H "$4/models" --sessions "$2/sessions" -I "$5" -X rec -t 150 150 750 \
    "${@:6}" -K "$1" cmllr --iterations 3 "$4/list"
}
