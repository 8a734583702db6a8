# shellcheck shell=bash
# The steps of the HTK Book's tutorial, and some beyond it, on AN4. They call nothing of ours by its own name,
# but for the recipes' bookkeeping. See ../common/stages.sh.
# A stage's second argument says whose tools are running, so that a change of toolkit redoes it.
# One that makes a system leaves in its folder `models`, their `list`, a `cfg`, and the transcripts `train.mlf`.

# lines FILE LINE...
lines() {
  printf '%s\n' "${@:2}" >"$1"
}

# task OUT WHOSE DATA_VERSION LEXICON_VERSION: features, the dictionary, and a bigram network.
task() {
  local out=$1
  hku recipes lists --for-htk "$DATA" "$out"
  rm "$out"/{hmmlist,dict,dict-sp,gram}
  mkdir -p "$out"/mfc/{train,dev,test-an4}
  lines "$out/extract.cfg" 'SOURCEFORMAT = WAV' 'TARGETKIND = MFCC_0' 'TARGETRATE = 100000' 'WINDOWSIZE = 250000' \
    'NUMCHANS = 26'
  lines "$out/cfg" 'TARGETKIND = MFCC_0_D_A_Z'
  HCopy -C "$out/extract.cfg" -S "$out/extract.scp"

  lines "$out/ends" '!ENTER [] sil' '!EXIT [] sil'
  lines "$out/global.ded" LP 'AS sp sil' 'MP sil sil sp' 'MP sil sil sil'
  cp "$DATA/lexicon" "$out/lexicon"
  HDMan -m -i -g "$out/global.ded" -n "$out/phones" -l "$out/dict.log" "$out/dict" "$out/ends" "$out/lexicon"

  cut -d' ' -f1 "$out/lexicon" | uniq >"$out/vocabulary"
  HLStats -o -b "$out/bigram" -I "$out/train.mlf" "$out/vocabulary" "$out/train.mlf"
  cut -d' ' -f1 "$out/ends" | cat - "$out/vocabulary" >"$out/words"
  HBuild -n "$out/bigram" "$out/words" "$out/net"
  HSGen -n 10 "$out/net" "$out/dict" >"$out/samples"
}

# passes OUT TASK COUNT: Baum-Welch in place.
passes() {
  local pass
  for ((pass = 0; pass < $3; pass++)); do
    HERest -C "$2/cfg" -S "$2/train.scp" -I "$1/train.mlf" -t 250 150 1000 -m 1 -s "$1/stats" -H "$1/models" -M "$1" \
      "$1/list"
  done
}

# edit OUT LINE...: an edit script, in place.
edit() {
  lines "$1/edit.hed" "${@:2}"
  HHEd -H "$1/models" -M "$1" "$1/edit.hed" "$1/list"
}

# add_pause OUT TASK: the short pause, which may be skipped and shares the middle state of silence.
add_pause() {
  {
    echo '~h "sp" <BEGINHMM> <NUMSTATES> 3'
    sed -n '/^<STATE> 2/,/^<GCONST>/p' "$1/proto"
    echo '<TRANSP> 3  0 1 0  0 0.6 0.4  0 0 0 <ENDHMM>'
  } >>"$1/models"
  cp "$2/phones" "$1/list"
  edit "$1" 'AT 2 4 0.2 {sil.transP}' 'AT 4 2 0.2 {sil.transP}' 'AT 1 3 0.3 {sp.transP}' \
    'TI silst {sil.state[3],sp.state[2]}'
}

# flat_start OUT WHOSE TASK: first models, which choose the pronunciations and pauses, and time the phones.
flat_start() {
  local out=$1 task=$3 state phone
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

  lines "$out/phones.led" EX 'DE sp sil' 'IS sil sil'
  HLEd -l '*' -d "$task/dict" -i "$out/train.mlf" "$out/phones.led" "$task/train.mlf"
  passes "$out" "$task" 5
  add_pause "$out" "$task"
  HVite -a -b '!ENTER' -m -o SW -y lab -l '*' -t 250 150 1000 -C "$task/cfg" -S "$task/train.scp" \
    -I "$task/train.mlf" -H "$out/models" -i "$out/timed.mlf" "$task/dict" "$out/list"
}

# monophones OUT WHOSE TASK FLAT_START: each phone from its own segments, and then all of them together.
monophones() {
  local out=$1 task=$3 flat=$4 phone
  local segments=(-C "$task/cfg" -S "$task/train.scp" -I "$flat/timed.mlf" -H "$flat/macros" -m 1 -i 5)
  mkdir "$out"/{viterbi,refined}
  cp "$flat/macros" "$out/models"
  cp "$flat/proto" "$task/cfg" "$out"
  while read -r phone; do
    if awk -v phone="$phone" '$3 == phone { count++ } END { exit count < 3 }' "$flat/timed.mlf"; then
      HInit "${segments[@]}" -l "$phone" -o "$phone" -M "$out/viterbi" "$flat/proto"
      HRest "${segments[@]}" -l "$phone" -M "$out/refined" "$out/viterbi/$phone"
      sed -n '/^~h/,$p' "$out/refined/$phone"  >>"$out/models"
    else
      sed -n "/^~h \"$phone\"/,/^<ENDHMM>/p" "$flat/models" >>"$out/models"
    fi
  done < <(grep -vx sp "$task/phones")
  add_pause "$out" "$task"
  lines "$out/pauses.led" 'ME sil sp sil' 'ME sil sil sil'
  HLEd -l '*' -i "$out/train.mlf" "$out/pauses.led" "$flat/timed.mlf"
  passes "$out" "$task" 3
}

# questions TASK: whether a neighbour is a certain phone, or is in a class of phones.
questions() {
  grep -vx sp "$1/phones" | sed 's/.*/& &/' | cat "$RECIPES/an4/classes" - | awk '{
    left = right = ""
    for (i = 2; i <= NF; i++) { left = left "," $i "-*"; right = right ",*+" $i }
    print "QS \"L_" $1 "\" {" substr(left, 2) "}"
    print "QS \"R_" $1 "\" {" substr(right, 2) "}"
  }'
}

# triphones OUT WHOSE TASK MONOPHONES MIN_COUNT CLASSES_VERSION: cross-word triphones, with states tied by trees.
triphones() {
  local out=$1 task=$3 phones phone state left right ties=() trees=()
  cp "$4/models" "$4/list" "$out"
  cp "$task/cfg" "$out"
  printf '%s\n' 'FORCECXTEXP = T' 'ALLOWXWRDEXP = T' >>"$out/cfg"
  lines "$out/contexts.led" 'NB sp' 'TC sil sil' IT 'RE sil sil' 'RE sp sp'
  HLEd -l '*' -n "$out/seen" -i "$out/train.mlf" "$out/contexts.led" "$4/train.mlf"

  phones=$(grep -vx -e sp -e sil "$task/phones")
  lines "$out/all" sil sp
  for phone in $phones; do
    # So that a phone with no examples has a tree too.
    grep -q -- "-$phone+" "$out/seen" || echo "sil-$phone+sil" >>"$out/seen"
    ties+=("TI T_$phone {*-$phone+*.transP}")
    for state in 2 3 4; do trees+=("TB 350 \"${phone}_${state}_\" {*-$phone+*.state[$state]}"); done
    for left in sil $phones; do for right in sil $phones; do echo "$left-$phone+$right"; done; done >>"$out/all"
  done
  edit "$out" "CL $out/seen" "${ties[@]}"
  cp "$out/seen" "$out/list"
  passes "$out" "$task" 2

  edit "$out" "RO $5 $out/stats" "$(questions "$task")" "${trees[@]}" "AU $out/all" "CO $out/tied" "ST $out/trees"
  mv "$out/tied" "$out/list"
  passes "$out" "$task" 3
  echo "$(grep '^~s' "$out/models" | sort -u | wc -l) tied states" | tee "$out/size"
}

# mixtures OUT WHOSE TASK FROM COUNT: double the Gaussians up to COUNT, with three passes each time.
mixtures() {
  local size=1
  cp "$4"/{models,list,cfg,train.mlf} "$1"
  while ((size < $5)); do
    size=$((2 * size < $5 ? 2 * size : $5))
    edit "$1" "MU $size {*.state[2-4].mix}"
    passes "$1" "$3" 3
  done
}

# further OUT WHOSE TASK FROM COUNT: more passes.
further() {
  cp "$4"/{models,list,cfg,train.mlf} "$1"
  passes "$1" "$3" "$5"
}

# hvite TASK SET SYSTEM OPTION...
hvite() {
  "${DECODER[@]}" "${@:4}" -C "$3/cfg" -S "$1/$2.scp" -H "$3/models" -w "$1/net" -t 250 "$1/dict" "$3/list"
}
DECODER=(HVite)

# lattices OUT WHOSE TASK SET SYSTEM [OPTION...]: OUT/lattices.scp lists them.
lattices() {
  mkdir "$1/lattices"
  hvite "$3" "$4" "$5" -s 14 -n 4 -z lat -l "$1/lattices" -i "$1/first.mlf" "${@:6}"
  printf '%s\n' "$1"/lattices/*.lat >"$1/lattices.scp"
  lines "$1/cfg" 'STARTWORD = !ENTER' 'ENDWORD = !EXIT' 'STARTLMWORD = !ENTER' 'ENDLMWORD = !EXIT'
}

# best_paths TASK LATTICES MLF OPTION...: the lattices' best paths under other weights.
best_paths() {
  HLRescore -f -C "$2/cfg" -S "$2/lattices.scp" -l '*' -i "$3" "${@:4}" "$1/dict"
}

# errors TASK MLF: HResults' count of the word errors.
errors() {
  HResults -I "$1/words.mlf" "$1/words" "$2" | awk -F'[=,]' '/^WORD/ { print $7 + $9 + $11 }'
}

# tune_weights OUT WHOSE TASK LATTICES: OUT/weights holds the -s and -p with the fewest errors.
tune_weights() {
  local scale penalty
  for scale in 14.0 10.0 18.0 22.0; do
    for penalty in 0.0 -20.0 20.0; do
      best_paths "$3" "$4" "$1/try.mlf" -s "$scale" -p "$penalty"
      errors "$3" "$1/try.mlf" >"$1/errors"
      echo "$(<"$1/errors") -s $scale -p $penalty" >>"$1/tried"
    done
  done
  sort -sn -k1,1 "$1/tried" | sed -n '1s/^[0-9]* //p' | tee "$1/weights"
}

# test_models OUT WHOSE TASK SYSTEM WEIGHTS [OPTION...]
test_models() {
  local weights
  read -ra weights <"$5"
  hvite "$3" test "$4" "${weights[@]}" -l "$3/mfc/test-an4" -i "$1/test.mlf" "${@:6}"
  echo "$(errors "$3" "$1/test.mlf") word errors"
}

# test_lattices OUT WHOSE TASK LATTICES WEIGHTS
test_lattices() {
  local weights
  read -ra weights <"$5"
  best_paths "$3" "$4" "$1/test.mlf" "${weights[@]}" -l "$3/mfc/test-an4"
}

# evaluate_phones SYSTEM WHOSE TASK [OPTION...]: weights from dev's lattices, and then the test set.
evaluate_phones() {
  stage "lattices-$1" lattices "$2" "$3" dev "$1" "${@:4}"
  stage "dev-$1" tune_weights "$2" "$3" "lattices-$1"
  stage "test-$1" test_models "$2" "$3" "$1" "dev-$1/weights" "${@:4}"
}

SPEAKER_MASK='*/test-an4/*-%%%%*.mfc' # as in an401-mdms2-b.mfc

# speaker_transforms OUT WHOSE TASK SYSTEM RECOGNISED: CMLLR for each test speaker, from the words first recognised.
speaker_transforms() {
  local out=$1 task=$3 system=$4
  local common=(-S "$task/test.scp" -H "$system/models")
  HVite -a -b '!ENTER' -m -o SWT -y lab -l '*' -X rec -I "$5" -C "$system/cfg" "${common[@]}" -i "$out/phones.mlf" \
    "$task/dict" "$system/list"
  lines "$out/global" '~b "global"' '<MMFIDMASK> *' '<PARAMETERS> MIXBASE' '<NUMCLASSES> 1' \
    '<CLASS> 1 {*.state[2-4].mix[1-999]}'
  lines "$out/cfg" 'HADAPT: TRANSKIND = CMLLR' 'HADAPT: USEBIAS = T' 'HADAPT: ADAPTKIND = BASE' \
    'HADAPT: BASECLASS = global' 'HADAPT: BLOCKSIZE = "IntVec 3 13 13 13"'
  HERest -u a -C "$task/cfg" -C "$out/cfg" "${common[@]}" -I "$out/phones.mlf" -J "$out" -K "$out" cmllr \
    -h "$SPEAKER_MASK" "$system/list"
}
