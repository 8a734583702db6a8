# shellcheck shell=bash
# The steps that decode with phone models and an n-gram. See training.sh, and ../common/stages.sh.
# --lm is the n-gram's file, in a stage's folder. The options after `--` are those of lm-decode, and a later one wins.

# The beams of the first pass, whose hypotheses the speakers' transforms are fitted to, and of the adapted pass.
QUICK_SEARCH=(-t 150 -u 800)
WIDE_SEARCH=(-t 230 -u 4000)
# The LM scales and word insertion penalties that tuning tries.
TUNING_GRID=(--scales 6:34:1 --penalties -60:30:5)

# Estimates a bigram from the training transcripts, for a user who gives no LM.
build_lm() {
  local out task
  read_options 'out task' "$@"
  lm-build -n 2 --closed -o "$out/lm" "$task/lm-text"
}

# Links the user's n-gram into a stage, so that later stages follow its changes without reading it again.
link_lm() {
  local out lm
  read_options 'out lm' "$@"
  ln -s "$lm" "$out/lm" || cp "$lm" "$out/lm"
}

# Runs lm-decode on a --set, which is dev or test.
decode_set() {
  local task set system lm extra
  read_options 'task set system lm ...' "$@"
  with_system "$system" lm-decode -S "$task/$set.scp" -w "$lm" "${extra[@]}" "$task/dict" "$system/list"
}

# Tunes the LM scale and the word insertion penalty on dev's lattices. Leaves them in `weights`, as -s and -p.
tune_weights() {
  local out task system lm extra scale penalty wer
  read_options 'out task system lm ...' "$@"
  decode_set --task "$task" --set dev --system "$system" --lm "$lm" -- "${extra[@]}" \
    -z lat --lattice-dir "$out/lattices" -i "$out/dev.mlf"
  lattice-rescore ${JOBS:+--jobs "$JOBS"} --tune "$task/words.mlf" "${TUNING_GRID[@]}" \
    -L "$out/lattices" -S "$task/dev.scp" "$task/dict" >"$out/tried"
  read -r _ scale penalty _ _ _ _ wer < <(tail -n 1 "$out/tried")
  echo "-s $scale -p $penalty" >"$out/weights"
  echo "$wer" >"$out/dev.wer"
  echo "-s $scale -p $penalty gives $wer% WER on dev"
}

# Decodes the test sets into test.mlf, with tuned weights.
decode_tests() {
  local out task system lm weights_file extra weights
  read_options 'out task system lm weights_file ...' "$@"
  read -ra weights <"$weights_file"
  decode_set --task "$task" --set test --system "$system" --lm "$lm" -- "${extra[@]}" "${weights[@]}" -i "$out/test.mlf"
}

# Runs the stages dev-SYSTEM and test-SYSTEM, and makes the system a candidate for the recogniser.
evaluate_candidate() {
  local system task lm extra
  read_options 'system task lm ...' "$@"
  stage "dev-$system" tune_weights "$@"
  stage "test-$system" decode_tests --weights-file "dev-$system/weights" "$@"
  add_candidate "$(<"dev-$system/dev.wer")" pack_phones --weights-file "dev-$system/weights" "$@"
}

# Decodes a set without adaptation, and leaves the hypotheses as model names in first.mlf.
decode_first_pass() {
  local out task set system lm extra
  read_options 'out task set system lm ...' "$@"
  decode_set --task "$task" --set "$set" --system "$system" --lm "$lm" -- "${extra[@]}" \
    --models -o STW -i "$out/first.mlf"
}

# Estimates an unsupervised CMLLR (fMLLR) transform for each session of a set, from a first pass.
estimate_speaker_transforms() {
  local out task set system first_pass
  read_options 'out task set system first_pass' "$@"
  with_system "$system" mllr-adapt -S "$task/$set.scp" -I "$first_pass/first.mlf" -X rec -t 150 150 750 \
    -K "$out/transforms" cmllr --sessions "$task/sessions" --iterations 3 "$system/list"
}

# Runs the stages that adapt a system to a set's speakers, and leaves in ADAPTED the options that decode with the result.
# The --first-system has the same triphones, but needs no transform.
adapt_to_speakers() {
  local set system task first_system lm extra
  read_options 'set system task first_system lm ...' "$@"
  local first=first-$set-$first_system speakers=speakers-$set-$system
  stage "$first" decode_first_pass --task "$task" --set "$set" --system "$first_system" --lm "$lm" -- \
    "${extra[@]}" "${QUICK_SEARCH[@]}"
  stage "$speakers" estimate_speaker_transforms --task "$task" --set "$set" --system "$system" --first-pass "$first"
  ADAPTED=("${WIDE_SEARCH[@]}" "${extra[@]}" -m -J "$speakers/transforms" cmllr --sessions "$task/sessions")
}

# Runs the stage dev-SYSTEM, with a transform for each speaker.
tune_adapted() {
  local system task first_system lm extra
  read_options 'system task first_system lm ...' "$@"
  adapt_to_speakers --set dev "$@"
  stage "dev-$system" tune_weights --task "$task" --system "$system" --lm "$lm" -- "${ADAPTED[@]}"
}

# Does what evaluate_candidate does, with a transform for each speaker.
evaluate_adapted() {
  local system task first_system lm extra
  read_options 'system task first_system lm ...' "$@"
  local tuned=(--task "$task" --system "$system" --lm "$lm" --weights-file "dev-$system/weights")
  tune_adapted "$@"
  adapt_to_speakers --set test "$@"
  stage "test-$system" decode_tests "${tuned[@]}" -- "${ADAPTED[@]}"
  stage "first-pass-$system" pack_phones --task "$task" --system "$first_system" --lm "$lm" -- \
    "${extra[@]}" "${QUICK_SEARCH[@]}"
  add_candidate "$(<"dev-$system/dev.wer")" pack_phones "${tuned[@]}" -- \
    "${WIDE_SEARCH[@]}" "${extra[@]}" --first-pass "first-pass-$system"
}
