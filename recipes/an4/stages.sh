# shellcheck shell=bash
# The steps of the HTK Book's tutorial, and some beyond it, on AN4. They call nothing of ours by its own name,
# but for the recipes' bookkeeping. See ../common/stages.sh.
# A step that makes a system leaves in its folder `models`, their `list`, a `cfg`, and the transcripts `train.mlf`.

# write_lines FILE LINE...
write_lines() {
  printf '%s\n' "${@:2}" >"$1"
}

# Makes the task: features, the dictionary, and a bigram network.
make_task() {
  local out lexicon
  read_options 'out lexicon' "$@"
  hku recipes lists --for-htk "$DATA" "$out"
  rm "$out"/{hmmlist,dict,dict-sp,gram}
  mkdir -p "$out"/mfc/{train,dev,test-an4}
  write_lines "$out/extract.cfg" 'SOURCEFORMAT = WAV' 'TARGETKIND = MFCC_0' 'TARGETRATE = 100000' 'WINDOWSIZE = 250000' \
    'NUMCHANS = 26'
  write_lines "$out/cfg" 'TARGETKIND = MFCC_0_D_A_Z'
  HCopy -C "$out/extract.cfg" -S "$out/extract.scp"

  write_lines "$out/ends" '!ENTER [] sil' '!EXIT [] sil'
  write_lines "$out/global.ded" LP 'AS sp sil' 'MP sil sil sp' 'MP sil sil sil'
  cp "$lexicon" "$out/lexicon"
  HDMan -m -i -g "$out/global.ded" -n "$out/phones" -l "$out/dict.log" "$out/dict" "$out/ends" "$out/lexicon"

  cut -d' ' -f1 "$out/lexicon" | uniq >"$out/vocabulary"
  HLStats -o -b "$out/bigram" -I "$out/train.mlf" "$out/vocabulary" "$out/train.mlf"
  cut -d' ' -f1 "$out/ends" | cat - "$out/vocabulary" >"$out/words"
  HBuild -n "$out/bigram" "$out/words" "$out/net"
  HSGen -n 10 "$out/net" "$out/dict" >"$out/samples"
}

# baum_welch SYSTEM TASK PASSES: re-estimate the models in place.
baum_welch() {
  local pass
  for ((pass = 0; pass < $3; pass++)); do
    HERest -C "$2/cfg" -S "$2/train.scp" -I "$1/train.mlf" -t 250 150 1000 -m 1 -s "$1/stats" -H "$1/models" -M "$1" \
      "$1/list"
  done
}

# edit_models SYSTEM LINE...: run an edit script on the models, in place.
edit_models() {
  write_lines "$1/edit.hed" "${@:2}"
  HHEd -H "$1/models" -M "$1" "$1/edit.hed" "$1/list"
}

# add_pause SYSTEM TASK: add the short pause, which may be skipped and shares the middle state of silence.
add_pause() {
  {
    echo '~h "sp" <BEGINHMM> <NUMSTATES> 3'
    sed -n '/^<STATE> 2/,/^<GCONST>/p' "$1/proto"
    echo '<TRANSP> 3  0 1 0  0 0.6 0.4  0 0 0 <ENDHMM>'
  } >>"$1/models"
  cp "$2/phones" "$1/list"
  edit_models "$1" 'AT 2 4 0.2 {sil.transP}' 'AT 4 2 0.2 {sil.transP}' 'AT 1 3 0.3 {sp.transP}' \
    'TI silst {sil.state[3],sp.state[2]}'
}

# Trains first models from a flat start, and force-aligns with them to choose pronunciations and time the phones.
train_flat_start() {
  local out task state phone
  read_options 'out task' "$@"
  {
    echo '~o <VECSIZE> 39 <MFCC_0_D_A_Z> ~h "proto" <BEGINHMM> <NUMSTATES> 5'
    for state in 2 3 4; do
      echo "<STATE> $state <MEAN> 39$(printf ' 0%.0s' {1..39}) <VARIANCE> 39$(printf ' 1%.0s' {1..39})"
    done
    echo '<TRANSP> 5  0 1 0 0 0  0 0.6 0.4 0 0  0 0 0.6 0.4 0  0 0 0 0.7 0.3  0 0 0 0 0 <ENDHMM>'
  } >"$out/proto"
  HCompV -C "$task/cfg" -S "$task/train.scp" -f 0.01 -m -M "$out" "$out/proto"
  sed '/^~h/,$d' "$out/proto" | cat - "$out/vFloors" >"$out/macros"
  grep -vx sp "$task/phones" >"$out/list"
  while read -r phone; do
    sed -n "s/\"proto\"/\"$phone\"/; /^~h/,\$p" "$out/proto"
  done <"$out/list" | cat "$out/macros" - >"$out/models"

  write_lines "$out/phones.led" EX 'DE sp sil' 'IS sil sil'
  HLEd -l '*' -d "$task/dict" -i "$out/train.mlf" "$out/phones.led" "$task/train.mlf"
  baum_welch "$out" "$task" 5
  add_pause "$out" "$task"
  HVite -a -b '!ENTER' -m -o SW -y lab -l '*' -t 250 150 1000 -C "$task/cfg" -S "$task/train.scp" \
    -I "$task/train.mlf" -H "$out/models" -i "$out/timed.mlf" "$task/dict" "$out/list"
}

# Trains each monophone on its own segments, and then all of them together.
train_monophones() {
  local out task flat_start phone
  read_options 'out task flat_start' "$@"
  local segments=(-C "$task/cfg" -S "$task/train.scp" -I "$flat_start/timed.mlf" -H "$flat_start/macros" -m 1 -i 5)
  mkdir "$out"/{viterbi,refined}
  cp "$flat_start/macros" "$out/models"
  cp "$flat_start/proto" "$task/cfg" "$out"
  while read -r phone; do
    if awk -v phone="$phone" '$3 == phone { count++ } END { exit count < 3 }' "$flat_start/timed.mlf"; then
      HInit "${segments[@]}" -l "$phone" -o "$phone" -M "$out/viterbi" "$flat_start/proto"
      HRest "${segments[@]}" -l "$phone" -M "$out/refined" "$out/viterbi/$phone"
      sed -n '/^~h/,$p' "$out/refined/$phone"  >>"$out/models"
    else
      sed -n "/^~h \"$phone\"/,/^<ENDHMM>/p" "$flat_start/models" >>"$out/models"
    fi
  done < <(grep -vx sp "$task/phones")
  add_pause "$out" "$task"
  write_lines "$out/pauses.led" 'ME sil sp sil' 'ME sil sil sil'
  HLEd -l '*' -i "$out/train.mlf" "$out/pauses.led" "$flat_start/timed.mlf"
  baum_welch "$out" "$task" 3
}

# tree_questions TASK: the QS lines, which ask if a neighbour is a certain phone or is in a class of phones.
tree_questions() {
  grep -vx sp "$1/phones" | sed 's/.*/& &/' | cat "$RECIPES/an4/classes" - | awk '{
    left = right = ""
    for (i = 2; i <= NF; i++) { left = left "," $i "-*"; right = right ",*+" $i }
    print "QS \"L_" $1 "\" {" substr(left, 2) "}"
    print "QS \"R_" $1 "\" {" substr(right, 2) "}"
  }'
}

# Trains cross-word triphones, with their states tied by decision trees whose leaves have --min-count frames.
train_triphones() {
  local out task monophones min_count phones phone state left right ties=() trees=()
  read_options 'out task monophones min_count' "$@"
  cp "$monophones"/{models,list} "$out"
  cp "$task/cfg" "$out"
  printf '%s\n' 'FORCECXTEXP = T' 'ALLOWXWRDEXP = T' >>"$out/cfg"
  write_lines "$out/contexts.led" 'NB sp' 'TC sil sil' IT 'RE sil sil' 'RE sp sp'
  HLEd -l '*' -n "$out/seen" -i "$out/train.mlf" "$out/contexts.led" "$monophones/train.mlf"

  phones=$(grep -vx -e sp -e sil "$task/phones")
  write_lines "$out/all" sil sp
  for phone in $phones; do
    # So that a phone with no examples has a tree too.
    grep -q -- "-$phone+" "$out/seen" || echo "sil-$phone+sil" >>"$out/seen"
    ties+=("TI T_$phone {*-$phone+*.transP}")
    for state in 2 3 4; do trees+=("TB 350 \"${phone}_${state}_\" {*-$phone+*.state[$state]}"); done
    for left in sil $phones; do for right in sil $phones; do echo "$left-$phone+$right"; done; done >>"$out/all"
  done
  edit_models "$out" "CL $out/seen" "${ties[@]}"
  cp "$out/seen" "$out/list"
  baum_welch "$out" "$task" 2

  edit_models "$out" "RO $min_count $out/stats" "$(tree_questions "$task")" "${trees[@]}" "AU $out/all" "CO $out/tied" "ST $out/trees"
  mv "$out/tied" "$out/list"
  baum_welch "$out" "$task" 3
  echo "$(grep '^~s' "$out/models" | sort -u | wc -l) tied states" | tee "$out/size"
}

# Doubles the Gaussians of each state up to --mixtures, with three passes each time.
split_gaussians() {
  local out task from mixtures size=1
  read_options 'out task from mixtures' "$@"
  cp "$from"/{models,list,cfg,train.mlf} "$out"
  while ((size < mixtures)); do
    size=$((2 * size < mixtures ? 2 * size : mixtures))
    edit_models "$out" "MU $size {*.state[2-4].mix}"
    baum_welch "$out" "$task" 3
  done
}

# Gives a system further passes of Baum-Welch.
train_further() {
  local out task from passes
  read_options 'out task from passes' "$@"
  cp "$from"/{models,list,cfg,train.mlf} "$out"
  baum_welch "$out" "$task" "$passes"
}

DECODER=(HVite)

# Decodes a --set, which is dev or test, with the bigram network.
decode_set() {
  local task set system extra
  read_options 'task set system ...' "$@"
  "${DECODER[@]}" "${extra[@]}" -C "$system/cfg" -S "$task/$set.scp" -H "$system/models" -w "$task/net" -t 250 \
    "$task/dict" "$system/list"
}

# Makes lattices of a set, and lists them in lattices.scp.
make_lattices() {
  local out task set system extra
  read_options 'out task set system ...' "$@"
  mkdir "$out/lattices"
  decode_set --task "$task" --set "$set" --system "$system" -- -s 14 -n 4 -z lat -l "$out/lattices" \
    -i "$out/first.mlf" "${extra[@]}"
  printf '%s\n' "$out"/lattices/*.lat >"$out/lattices.scp"
  write_lines "$out/cfg" 'STARTWORD = !ENTER' 'ENDWORD = !EXIT' 'STARTLMWORD = !ENTER' 'ENDLMWORD = !EXIT'
}

# Writes the best paths of the lattices under other weights.
write_best_paths() {
  local task lattices mlf extra
  read_options 'task lattices mlf ...' "$@"
  HLRescore -f -C "$lattices/cfg" -S "$lattices/lattices.scp" -l '*' -i "$mlf" "${extra[@]}" "$task/dict"
}

# Tunes the LM scale and the penalty on dev's lattices, and leaves them in `weights` and their errors in `errors`.
# HLRescore has no --tune, so this tries each pair in turn.
tune_weights() {
  local out task lattices scale penalty result errors weights
  read_options 'out task lattices' "$@"
  for scale in 14.0 10.0 18.0 22.0; do
    for penalty in 0.0 -20.0 20.0; do
      write_best_paths --task "$task" --lattices "$lattices" --mlf "$out/try.mlf" -- -s "$scale" -p "$penalty"
      result=$(hku recipes errors "$task" "$task/dev.scp" "$out/try.mlf")
      echo "${result% *} -s $scale -p $penalty" >>"$out/tried"
    done
  done
  read -r errors weights < <(sort -sn -k1,1 "$out/tried")
  echo "$errors" >"$out/errors"
  echo "$weights" | tee "$out/weights"
}

# Decodes the test set into test.mlf, and scores it in the log.
decode_test_set() {
  local out task system weights_file extra weights
  read_options 'out task system weights_file ...' "$@"
  read -ra weights <"$weights_file"
  decode_set --task "$task" --set test --system "$system" -- "${weights[@]}" -l "$task/mfc/test-an4" \
    -i "$out/test.mlf" "${extra[@]}"
  HResults -I "$task/words.mlf" "$task/words" "$out/test.mlf"
}

# Rescores the test set's lattices into test.mlf.
rescore_test_lattices() {
  local out task lattices weights_file weights
  read_options 'out task lattices weights_file' "$@"
  read -ra weights <"$weights_file"
  write_best_paths --task "$task" --lattices "$lattices" --mlf "$out/test.mlf" -- "${weights[@]}" -l "$task/mfc/test-an4"
}

# Runs the stages that tune a system's weights on dev's lattices, and then decode the test set.
evaluate_phones() {
  local system task extra
  read_options 'system task ...' "$@"
  stage "lattices-$system" make_lattices --set dev "$@"
  stage "dev-$system" tune_weights --task "$task" --lattices "lattices-$system"
  stage "test-$system" decode_test_set --weights-file "dev-$system/weights" "$@"
}

SPEAKER_MASK='*/test-an4/*-%%%%*.mfc' # as in an401-mdms2-b.mfc

# Estimates an unsupervised CMLLR transform for each test speaker, from the hypotheses of a first pass.
estimate_speaker_transforms() {
  local out task system hypotheses
  read_options 'out task system hypotheses' "$@"
  local common=(-S "$task/test.scp" -H "$system/models")
  HVite -a -b '!ENTER' -m -o SWT -y lab -l '*' -X rec -I "$hypotheses" -C "$system/cfg" "${common[@]}" \
    -i "$out/phones.mlf" "$task/dict" "$system/list"
  write_lines "$out/global" '~b "global"' '<MMFIDMASK> *' '<PARAMETERS> MIXBASE' '<NUMCLASSES> 1' \
    '<CLASS> 1 {*.state[2-4].mix[1-999]}'
  write_lines "$out/cfg" 'HADAPT: TRANSKIND = CMLLR' 'HADAPT: USEBIAS = T' 'HADAPT: ADAPTKIND = BASE' \
    'HADAPT: BASECLASS = global' 'HADAPT: BLOCKSIZE = "IntVec 3 13 13 13"'
  HERest -u a -C "$task/cfg" -C "$out/cfg" "${common[@]}" -I "$out/phones.mlf" -J "$out" -K "$out" cmllr \
    -h "$SPEAKER_MASK" "$system/list"
}
