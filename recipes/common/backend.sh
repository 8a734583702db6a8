# shellcheck shell=bash
# The steps that the recipes for whole-word models share: features, Aurora's back end, the mapping, MCE and testing.
# A task is the folder of extract_features. Options after `--` go to a step's main command. See stages.sh.

# shellcheck source=recipes/common/stages.sh
source "$(dirname "${BASH_SOURCE[0]}")/stages.sh"
# shellcheck source=recipes/common/recogniser.sh
source "$RECIPES/common/recogniser.sh"

: "${FRONTEND:=HTK}" "${MIXTURES:=3}" "${STATES:=16}"
require_count MIXTURES STATES ${SIL_MIXTURES:+SIL_MIXTURES}

# Makes a task: features, lists, transcripts, dictionary and word network. Any --hold-out-dev tunes on part of the
# training set even if DATA has a dev set. After `--` come further lines for feat-extract's configuration.
extract_features() {
  local out frontend kind hold_out_dev extra
  read_options 'out frontend kind hold_out_dev? ...' "$@"
  hku recipes lists --for-htk ${hold_out_dev:+--hold-out-dev} --start-in "$START" "$DATA" "$out"
  {
    printf '%s\n' "FRONTEND = $frontend" 'TARGETKIND = MFCC_0' 'SAVEWITHCRC = F'
    case $frontend in
      HTK)
        printf '%s\n' 'TARGETRATE = 100000' 'WINDOWSIZE = 250000' 'USEPOWER = T' 'NUMCHANS = 23' 'LOFREQ = 64'
        cat "$out/audio.cfg"
        ;;
      ETSI_BASIC) echo 'USEPOWER = T' ;;
    esac
    printf '%s\n' "${extra[@]}"
  } >"$out/extract.cfg"
  printf '%s\n' "TARGETKIND = $kind" 'DELTAWINDOW = 3' 'ACCWINDOW = 2' >"$out/cfg"
  in_parallel feat-extract -C "$out/extract.cfg" -S "$out/extract.scp"

  echo 'IS sil sil' >"$out/sil.led"
  label-edit -l '*' -i "$out/sil.mlf" "$out/sil.led" "$out/train.mlf"
  printf '%s\n' 'EX' 'IS sil sil' >"$out/sp.led"
  label-edit -l '*' -d "$out/dict-sp" -i "$out/sp.mlf" "$out/sp.led" "$out/train.mlf"
  net-build "$out/gram" "$out/net"
}

# Extracts the features of the training set's clean twins. The stage must be named TASK-twins.
extract_twin_features() {
  local out task
  read_options 'out task' "$@"
  [[ -f $task/extract-twins.scp ]] || fail "$DATA/train_clean.scp: no such file; this recipe needs stereo data"
  in_parallel feat-extract -C "$task/extract.cfg" -S "$task/extract-twins.scp"
}

# on_training_set COMMAND TASK OPTION...: run hmm-reest, or a command with its options. A later -S wins.
on_training_set() {
  in_parallel "$1" -C "$2/cfg" -S "$2/train.scp" -t 250 150 1000 "${@:3}" "$2/hmmlist"
}

# Re-estimates the models by Baum-Welch.
reestimate() {
  local out task models passes extra
  read_options 'out task models passes ...' "$@"
  on_training_set hmm-reest "$task" -I "$task/sp.mlf" -H "$models" -M "$out" --iterations "$passes" \
    --metrics "$out/metrics.json" "${extra[@]}"
}

# sil_size SIZE MIXTURES [SIL_MIXTURES]: the Gaussians of sil while a word's states have SIZE. By default twice as many.
sil_size() {
  local last=${3:-$((2 * $2))}
  echo $(($1 < $2 && 2 * $1 < last ? 2 * $1 : last))
}

# Trains whole-word models from a flat start, as Aurora's back end does (Hirsch and Pearce, 2000).
# A --script takes the place of the training set. If its features are another stage's, --features names that stage.
train_back_end() {
  local out task states mixtures sil_mixtures script features size=1 sil
  read_options 'out task states mixtures sil_mixtures? script? features?' "$@"
  : "${script:=$task/train.scp}" "$features"
  hmm-init ${JOBS:+--jobs "$JOBS"} -C "$task/cfg" -S "$script" -f 0.01 -M "$out" \
    --models "$task/hmmlist" --states "$states" --states sil=3 --states sp=1
  on_training_set hmm-reest "$task" -S "$script" -I "$task/sil.mlf" -H "$out/models" -M "$out" --iterations 3 -m 0 \
    --allow-unseen sp
  sil=$(sil_size "$size" "$mixtures" "$sil_mixtures")
  printf '%s\n' "MU $sil {sil.state[2-4].mix}" 'AT 2 4 0.2 {sil.transP}' 'AT 4 2 0.2 {sil.transP}' \
    'AT 1 3 0.3 {sp.transP}' 'TI silst {sil.state[3],sp.state[2]}' >"$out/edit.hed"
  while true; do
    hmm-edit -H "$out/models" -M "$out" "$out/edit.hed" "$task/hmmlist"
    on_training_set hmm-reest "$task" -S "$script" -I "$task/sp.mlf" -H "$out/models" -M "$out" \
      --iterations $((size < mixtures ? 3 : 7))
    ((size < mixtures)) || break
    size=$((size + (size + 1) / 2))
    size=$((size < mixtures ? size : mixtures))
    sil=$(sil_size "$size" "$mixtures" "$sil_mixtures")
    printf '%s\n' "MU $sil {sil.state[2-4].mix}" "MU $size {*.state[2-$((states + 1))].mix}" >"$out/edit.hed"
  done
}

# Finds environment classes, and leaves them as a mapping with zero biases.
find_classes() {
  local out task extra known=()
  read_options 'out task ...' "$@"
  [[ ! -f $task/train.conditions ]] || known=(--describe "$task/train.conditions")
  in_parallel env-cluster -C "$task/cfg" -S "$task/train.scp" "${known[@]}" -o "$out/mapping" \
    --assignments "$out/assignments" --metrics "$out/metrics.json" "${extra[@]}" | tee "$out/contents"
}

# Finds environment classes by the noise alone, but no more than there are utterances.
find_noise_classes() {
  local out task classes components count
  read_options 'out task classes components' "$@"
  count=$(hku scp count "$task/train.scp")
  find_classes --out "$out" --task "$task" -- --by-noise --classes $((classes < count ? classes : count)) \
    --components "$components"
}

# Estimates an affine transform for each class, in one pass. A full matrix needs 20 s of speech to generalise.
estimate_matrices() {
  local out task models mapping extra
  read_options 'out task models mapping ...' "$@"
  on_training_set svm-estimate "$task" -I "$task/sp.mlf" -H "$models" --mapping "$mapping" -o "$out/mapping" \
    --function affine --min-frames 50 --metrics "$out/metrics.json" "${extra[@]}"
}

# Estimates the mapping's biases by maximum likelihood.
estimate_biases() {
  local out task models mapping function passes
  read_options 'out task models mapping function passes' "$@"
  on_training_set svm-estimate "$task" -I "$task/sp.mlf" -H "$models" --mapping "$mapping" -o "$out/mapping" \
    --function "$function" --iterations "$passes" --metrics "$out/metrics.json"
}

# Trains for minimum classification error. To train a mapping too, hand on its --mapping and -o OUT/mapping.
train_mce() {
  local out task models penalty_file extra
  read_options 'out task models penalty_file ...' "$@"
  in_parallel mce-train -C "$task/cfg" -S "$task/train.scp" -I "$task/words.mlf" -H "$models" -M "$out" \
    -w "$task/net" -p "$(<"$penalty_file")" -t 400 200 1000 --metrics "$out/metrics.json" "${extra[@]}" \
    "$task/dict" "$task/hmmlist"
}

# decode_words TASK SCRIPT OPTION...: run decode with the task's word network.
decode_words() {
  in_parallel decode -C "$1/cfg" -S "$2" -w "$1/net" -t 300 300 900 "${@:3}" "$1/dict" "$1/hmmlist"
}

# keep_best_penalty FOLDER: from the tuning table FOLDER/tried, write the files `penalty` and `dev.wer`.
keep_best_penalty() {
  local penalty wer
  read -r _ _ penalty _ _ _ _ wer < <(tail -n 1 "$1/tried")
  echo "$penalty" >"$1/penalty"
  echo "$wer" >"$1/dev.wer"
  echo "penalty $penalty gives $wer% WER on dev"
}

# Tunes the word insertion penalty on dev. Leaves `penalty`, and its hypotheses and WER in dev.mlf and dev.wer.
tune_penalty() {
  local out task extra
  read_options 'out task ...' "$@"
  decode_words "$task" "$task/dev.scp" --tune "$task/words.mlf" --ignore sil --ignore sp -i "$out/dev.mlf" \
    "${extra[@]}" >"$out/tried"
  keep_best_penalty "$out"
}

# Decodes the test sets into test.mlf.
decode_tests() {
  local out task penalty_file extra
  read_options 'out task penalty_file ...' "$@"
  decode_words "$task" "$task/test.scp" -p "$(<"$penalty_file")" -i "$out/test.mlf" "${extra[@]}"
}

# evaluate --system NAME --task TASK -- OPTION...: the stages dev-NAME and test-NAME, with decode's options.
evaluate() {
  local system task extra
  read_options 'system task ...' "$@"
  stage "dev-$system" tune_penalty --task "$task" -- "${extra[@]}"
  stage "test-$system" decode_tests --task "$task" --penalty-file "dev-$system/penalty" -- "${extra[@]}"
}

# Evaluates a system as `evaluate` does, and makes it a candidate for the recipe's recogniser.
evaluate_candidate() {
  evaluate "$@"
  add_word_candidate "$@"
}
