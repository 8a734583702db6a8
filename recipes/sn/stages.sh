# shellcheck shell=bash
# The steps of source normalisation and MLLR. See ../common/backend.sh.

# Trains source-normalised models. The options for sn-train name the environments.
train_normalised() {
  local out task models passes extra
  read_options 'out task models passes ...' "$@"
  on_training_set sn-train "$task" -I "$task/sp.mlf" -H "$models" -M "$out" --iterations "$passes" "${extra[@]}"
}

# Estimates an unsupervised transform for each session of the set, which is dev or test.
estimate_transforms() {
  local out task set models penalty_file extra
  read_options 'out task set models penalty_file ...' "$@"
  in_parallel mllr-adapt -K "$out" mllr -C "$task/cfg" -S "$task/$set.scp" --sessions "$task/sessions" -H "$models" \
    -w "$task/net" --dictionary "$task/dict" -p "$(<"$penalty_file")" -t 300 300 900 "${extra[@]}" "$task/hmmlist"
}

# Evaluates a system as `evaluate` does, after mllr-adapt with the options that follow `--`.
# The --penalty-file serves while adapting. The last decoding pass gets a penalty of its own.
evaluate_adapted() {
  local system task models penalty_file extra
  read_options 'system task models penalty_file ...' "$@"
  local adapting=(--task "$task" --models "$models" --penalty-file "$penalty_file" -- "${extra[@]}")
  local applying=(-H "$models" -k --sessions "$task/sessions")
  stage "transforms-dev-$system" estimate_transforms --set dev "${adapting[@]}"
  stage "dev-$system" tune_penalty --task "$task" -- -J "transforms-dev-$system" mllr "${applying[@]}"
  stage "transforms-test-$system" estimate_transforms --set test "${adapting[@]}"
  stage "test-$system" decode_tests --task "$task" --penalty-file "dev-$system/penalty" -- \
    -J "transforms-test-$system" mllr "${applying[@]}"
}
