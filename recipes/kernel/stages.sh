# shellcheck shell=bash
# The steps of single-pass retraining and of kernel rescoring. See ../common/backend.sh.
#
# A decoder is decode_compensated or decode_by_condition, with the options of its own that name the models.

# Cuts a task down to the conditions that have stereo training data.
# Its test sets are those named CONDITION or A_CONDITION, as the other sets' channel or noise differs.
make_stereo_task() {
  local out task condition name
  read_options 'out task' "$@"
  copy_task_files "$task" "$out" cfg extract.cfg dict net hmmlist words.mlf sp.mlf train.scp stereo.scp
  cut -d' ' -f2- "$task/train.conditions" | LC_ALL=C sort -u >"$out/names"
  cat "$task"/{train,dev}.conditions >"$out/conditions"
  while read -r condition; do
    [[ $condition =~ ^[[:alnum:]][[:alnum:]_.+-]*$ ]] ||
      fail "$DATA/train.conditions: $condition cannot name a folder; use letters, digits and _.+-"
    for name in "$condition" "A_$condition"; do
      if [[ -f $task/test/$name.scp ]]; then
        echo "$name" >>"$out/test.sets"
        sed "s/\$/ $condition/" "$task/test/$name.scp" >>"$out/test.conditions"
      fi
    done
  done <"$out/names"
  [[ -s $out/test.sets ]] || fail "$DATA/test: no set is named A_CONDITION, for a condition of train.conditions"
  cat "$out/test.conditions" >>"$out/conditions"
  cut -d' ' -f1 "$out/test.conditions" >"$out/test.scp"
  hku scp subset --table "$out/conditions" --values-of "$task/train.scp" "$task/dev.scp" >"$out/dev.scp"
  [[ -s $out/dev.scp ]] || fail "$DATA/dev.conditions: none is in train.conditions, so there is nothing to tune on"
}

# Lists the training and dev utterances that have neither the held-out noise nor the held-out SNR.
# Without a --noise, the last in alphabetical order is held out.
list_seen_conditions() {
  local out task stereo_task noise snr noises condition list held=()
  read_options 'out task stereo_task noise? snr' "$@"
  noises=$(sed -n 's/_-\{0,1\}[0-9][0-9]*$//p' "$stereo_task/names" | uniq)
  : "${noise:=${noises##*$'\n'}}"
  [[ -n $noises ]] || fail "$DATA/train.conditions: no condition is named NOISE_SNR, as babble_10 is"
  grep -qxF -- "$noise" <<<"$noises" || fail "HELD_NOISE=$noise: expected one of ${noises//$'\n'/ }"
  [[ $snr =~ ^-?[0-9]+$ ]] || fail "HELD_SNR=$snr: expected a whole number of dB"
  grep -q -- "_$snr\$" "$stereo_task/names" || fail "HELD_SNR=$snr: no condition of train.conditions has it"
  echo "$noise" >"$out/noise"
  while read -r condition; do
    if [[ $condition =~ ^"$noise"(_-?[0-9]+)?$ || $condition == *"_$snr" ]]; then held+=(--value "$condition"); fi
  done < <(cut -d' ' -f2- "$stereo_task/conditions" | LC_ALL=C sort -u)
  for list in train dev; do
    hku scp subset --table "$stereo_task/conditions" "${held[@]}" --invert "$task/$list.scp" >"$out/$list.scp"
  done
  grep -xFf "$stereo_task/dev.scp" "$out/dev.scp" >"$out/stereo-dev.scp" ||
    fail "without $noise and $snr dB, no condition is in both train and dev; change HELD_NOISE or HELD_SNR"
}

# in_condition STEREO_TASK CONDITION SCRIPT: the lines of SCRIPT whose last file is in that condition.
in_condition() {
  hku scp subset --table "$1/conditions" --value "$2" "$3"
}

# Retrains clean models for each condition in a single pass over its stereo pairs, into CONDITION/models.
retrain_single_pass() {
  local out task models condition
  read_options 'out task models' "$@"
  while read -r condition; do
    mkdir "$out/$condition"
    in_condition "$task" "$condition" "$task/stereo.scp" >"$out/$condition/pairs.scp"
    reestimate --out "$out/$condition" --task "$task" --models "$models" --passes 1 -- \
      -r -u mv -S "$out/$condition/pairs.scp"
  done <"$task/names"
}

# A decoder with one model set, which the options after `--` name and compensate.
decode_compensated() {
  local task script penalty mlf extra
  read_options 'task script penalty mlf ...' "$@"
  decode_words "$task" "$script" -p "$penalty" -i "$mlf" "${extra[@]}"
}

# A decoder that gives each utterance its condition's models, from the folder of retrain_single_pass.
decode_by_condition() {
  local task script penalty mlf model_folder condition
  read_options 'task script penalty mlf model_folder' "$@"
  echo '#!MLF!#' >"$mlf"
  while read -r condition; do
    in_condition "$task" "$condition" "$script" >"$mlf.scp"
    if [[ -s $mlf.scp ]]; then
      decode_words "$task" "$mlf.scp" -p "$penalty" -i "$mlf.one" -H "$model_folder/$condition/models"
      tail -n +2 "$mlf.one" >>"$mlf"
    fi
  done <"$task/names"
  rm -f "$mlf.scp" "$mlf.one"
}

# Tunes one word insertion penalty on dev for all the conditions' models.
tune_by_condition() {
  local out task model_folder condition
  read_options 'out task model_folder' "$@"
  while read -r condition; do
    in_condition "$task" "$condition" "$task/dev.scp" >"$out/$condition.scp"
    if [[ -s $out/$condition.scp ]]; then
      decode_words "$task" "$out/$condition.scp" -H "$model_folder/$condition/models" --tune "$task/words.mlf" \
        --ignore sil --ignore sp --penalties -120:120:10 >"$out/$condition.tried"
    fi
  done <"$task/names"
  hku recipes pool-tuning "$out"/*.tried >"$out/tried"
  keep_best_penalty "$out"
}

# Decodes a script into the stage's file --mlf, with the decoder that follows `--`. Leaves the penalty used in `penalty`.
run_decoder() {
  local out task script mlf penalty_file penalty_offset=0 extra
  read_options 'out task script mlf penalty_file penalty_offset? ...' "$@"
  echo $(($(<"$penalty_file") + penalty_offset)) >"$out/penalty"
  "${extra[0]}" --task "$task" --script "$script" --penalty "$(<"$out/penalty")" --mlf "$out/$mlf" "${extra[@]:1}"
}

# with_hypotheses COMMAND TASK SCRIPT MLF OPTION...: run kernel-train or kernel-rescore on a decoder's hypotheses.
with_hypotheses() {
  in_parallel "$1" -C "$2/extract.cfg" -C "$2/cfg" -S "$3" --recognised "$4" -t 300 300 900 "${@:5}" \
    "$2/dict" "$2/hmmlist"
}

# Trains the support vector machines on the confusions in the hypotheses.
train_kernel() {
  local out task script hypotheses extra
  read_options 'out task script hypotheses ...' "$@"
  with_hypotheses kernel-train "$task" "$script" "$hypotheses" "${extra[@]}" -I "$task/words.mlf" -o "$out/kernel"
}

# Tunes the rule that combines them with the HMMs' scores. `errors` starts with the number of errors that remain.
tune_kernel() {
  local out task script hypotheses kernel extra
  read_options 'out task script hypotheses kernel ...' "$@"
  with_hypotheses kernel-rescore "$task" "$script" "$hypotheses" --kernel "$kernel" "${extra[@]}" \
    -I "$task/words.mlf" --tune "$out/kernel" | tee "$out/errors"
}

# Rescores the test sets' hypotheses into test.mlf.
rescore_tests() {
  local out task hypotheses kernel extra
  read_options 'out task hypotheses kernel ...' "$@"
  with_hypotheses kernel-rescore "$task" "$task/test.scp" "$hypotheses" --kernel "$kernel" "${extra[@]}" \
    -i "$out/test.mlf"
}

# Runs the stages that lead from dev-SYSTEM and test-SYSTEM to test-SYSTEM-kernel, with the decoder that follows `--`.
# It reads two arrays: COMPENSATED, which gives the kernel commands the decoder's models, and KERNEL_TRAINING.
# Rescoring removes insertions more easily than deletions, so the rescored system gets a higher penalty of its own.
# BEST_OFFSET is left with the amount by which it is higher.
evaluate_kernel() {
  local system task train_script dev_script extra offset errors least=''
  read_options 'system task train_script dev_script ...' "$@"
  local decoder=(--task "$task" --penalty-file "dev-$system/penalty" -- "${extra[@]}") first=test-$system
  stage "confusions-$system" run_decoder --script "$train_script" --mlf train.mlf "${decoder[@]}"
  stage "kernel-$system" train_kernel --task "$task" --script "$train_script" \
    --hypotheses "confusions-$system/train.mlf" -- "${COMPENSATED[@]}" "${KERNEL_TRAINING[@]}"
  for offset in 0 30 60; do
    stage "first-$system-$offset" run_decoder --script "$dev_script" --mlf dev.mlf --penalty-offset "$offset" \
      "${decoder[@]}"
    stage "rule-$system-$offset" tune_kernel --task "$task" --script "$dev_script" \
      --hypotheses "first-$system-$offset/dev.mlf" --kernel "kernel-$system/kernel" -- "${COMPENSATED[@]}"
    read -r errors _ <"rule-$system-$offset/errors"
    if [[ -z $least ]] || ((errors < least)); then least=$errors BEST_OFFSET=$offset; fi
  done
  if ((BEST_OFFSET)); then
    first=first-$system-test
    stage "$first" run_decoder --script "$task/test.scp" --mlf test.mlf --penalty-offset "$BEST_OFFSET" "${decoder[@]}"
  fi
  stage "test-$system-kernel" rescore_tests --task "$task" --hypotheses "$first/test.mlf" \
    --kernel "rule-$system-$BEST_OFFSET/kernel" -- "${COMPENSATED[@]}"
}

# After evaluate_kernel, makes SYSTEM-kernel a candidate in place of SYSTEM if it made fewer errors in the script
# that its rule was tuned on. The options after `--` are those of hku pack.
add_kernel_candidate() {
  local system task dev_script extra with without
  read_options 'system task dev_script ...' "$@"
  local rule=rule-$system-$BEST_OFFSET
  read -r with _ <"$rule/errors"
  without=$(hku recipes errors "$task" "$dev_script" "first-$system-0/dev.mlf")
  if ((with < ${without% *})); then
    add_candidate "$(<"dev-$system/dev.wer")" pack_words --task "$task" --system "$system-kernel" \
      --penalty-file "first-$system-$BEST_OFFSET/penalty" -- --kernel "$rule/kernel" "${extra[@]}"
  fi
}
