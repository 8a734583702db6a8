# shellcheck shell=bash
# Phone models for AN4, in steps that either toolkit can take. See ../common/stages.sh.
# A stage's second argument says whose tools to use: ours, htk or alternate.

# shellcheck source=recipes/common/backend.sh
source "$(dirname "${BASH_SOURCE[0]}")/../common/backend.sh"

# an4_lists AN4 OUT: a DATA folder. Every eighth training speaker is held out as dev.
an4_lists() {
  local set
  mkdir -p -- "$2/test"
  ln -sfn "$(CDPATH='' cd -- "$1" && pwd)/wav" "$2/wav"
  for set in train dev test/an4; do
    : >"$2/$set.scp"
    echo '#!MLF!#' >"$2/$set.mlf"
  done
  # shellcheck disable=SC2016
  cat -- "$1/etc/an4_train.transcription" <(printf '\nTEST\n') "$1/etc/an4_test.transcription" | tr -d '\r' | OUT=$2 awk '
    $0 == "TEST" { testing = 1; next }
    NF {
      name = substr($NF, 2, length($NF) - 2)
      split(name, parts, "-")
      if (!(parts[2] in rank)) rank[parts[2]] = ++speakers
      set = ENVIRON["OUT"] "/" (testing ? "test/an4" : rank[parts[2]] % 8 ? "train" : "dev")
      print "wav/" (testing ? "an4test" : "an4") "_clstk/" parts[2] "/" name ".wav" >>(set ".scp")
      print "\"*/" name ".lab\"" >>(set ".mlf")
      for (i = 1; i < NF; i++) if ($i !~ /^</) print $i >>(set ".mlf")
      print "." >>(set ".mlf")
    }'
  tr -d '\r' <"$1/etc/an4.dic" | awk 'NF { word = $1; sub(/\(.*/, "", word); $1 = ""; print word tolower($0) }' >"$2/lexicon"
}

# tool WHOSE COMMAND ARGUMENT...: our command, or its counterpart with the same arguments.
# With `alternate`, the toolkits take turns within a stage, and HTK starts.
tool() {
  local whose=$1 name=$2
  if [[ $whose == alternate ]]; then
    TURN=$((${TURN:-0} + 1))
    if ((TURN % 2)); then whose=htk; else whose=ours; fi
  fi
  case $whose-$name in
    htk-feat-extract) name=HCopy ;;
    htk-hmm-init) name=HCompV ;;
    htk-hmm-edit) name=HHEd ;;
    htk-hmm-reest) name=HERest ;;
    htk-label-edit) name=HLEd ;;
    htk-net-build) name=HParse ;;
    htk-decode) name=HVite ;;
  esac
  echo "+ $name ${*:3}"
  case $name in
    feat-extract | hmm-reest | decode) share "$name" "${@:3}" ;;
    *) "$name" "${@:3}" ;;
  esac
}

# phone_task OUT WHOSE DATA_VERSION LEXICON_VERSION: features, lists, a phone dictionary and a word loop.
phone_task() {
  local out=$1 whose=$2 words
  hku recipes lists "$DATA" "$out"
  rm "$out/hmmlist" "$out/dict-sp"
  # HLEd cannot edit an MLF whose patterns name a folder, as those of the lists do.
  cp "$DATA/train.mlf" "$out"
  mkdir -p "$out"/mfc/{train,dev,test-an4}
  printf '%s\n' 'SOURCEFORMAT = WAV' 'TARGETKIND = MFCC_0' 'TARGETRATE = 100000' 'WINDOWSIZE = 250000' \
    'NUMCHANS = 26' >"$out/extract.cfg"
  echo 'TARGETKIND = MFCC_0_D_A_Z' >"$out/cfg"
  tool "$whose" feat-extract -C "$out/extract.cfg" -S "$out/extract.scp"

  { sed 's/$/ sp/' "$DATA/lexicon" && echo 'sil sil'; } >"$out/dict"
  cut -d' ' -f2- "$out/dict" | tr ' ' '\n' | LC_ALL=C sort -u >"$out/phones"
  # O and OH sound alike, and the order of a network's nodes would choose between them. Keep the commoner in training.
  words=$(awk '
    NR == FNR { seen[$1]++; next }
    { word = $1; $1 = "" }
    !($0 in best) || seen[word] > seen[best[$0]] { best[$0] = word }
    END { for (phones in best) print best[phones] }' "$out/train.mlf" "$DATA/lexicon" | LC_ALL=C sort -u | paste -sd'|' -)
  echo "\$word = $words; ( sil < \$word > sil )" >"$out/gram"
  tool "$whose" net-build "$out/gram" "$out/net"
}

# passes OUT WHOSE TASK MLF COUNT: Baum-Welch on OUT/models and OUT/list, in place.
passes() {
  local pass
  for ((pass = 0; pass < $5; pass++)); do
    tool "$2" hmm-reest -C "$3/cfg" -S "$3/train.scp" -I "$4" -t 250 150 1000 -m 1 -H "$1/models" -M "$1" "$1/list"
  done
}

# edit OUT WHOSE LINE...: an edit script on OUT/models and OUT/list, in place.
edit() {
  printf '%s\n' "${@:3}" >"$1/edit.hed"
  tool "$2" hmm-edit -H "$1/models" -M "$1" "$1/edit.hed" "$1/list"
}

# monophones OUT WHOSE TASK: a flat start, the pause models, and a choice among pronunciations.
monophones() {
  local out=$1 whose=$2 task=$3 state phone
  {
    echo '~o <VECSIZE> 39 <MFCC_0_D_A_Z> ~h "proto" <BEGINHMM> <NUMSTATES> 5'
    for state in 2 3 4; do
      echo "<STATE> $state <MEAN> 39$(printf ' 0%.0s' {1..39}) <VARIANCE> 39$(printf ' 1%.0s' {1..39})"
    done
    echo '<TRANSP> 5  0 1 0 0 0  0 0.6 0.4 0 0  0 0 0.6 0.4 0  0 0 0 0.7 0.3  0 0 0 0 0 <ENDHMM>'
  } >"$out/proto"
  tool "$whose" hmm-init -C "$task/cfg" -S "$task/train.scp" -f 0.01 -m -M "$out" "$out/proto"
  grep -vx sp "$task/phones" >"$out/list"
  {
    sed '/^~h/,$d' "$out/proto"
    cat "$out/vFloors"
    while read -r phone; do sed -n "s/\"proto\"/\"$phone\"/; /^~h/,\$p" "$out/proto"; done <"$out/list"
  } >"$out/models"
  printf '%s\n' EX 'IS sil sil' >"$out/sp.led"
  printf '%s\n' EX 'IS sil sil' 'DE sp' >"$out/sil.led"
  tool "$whose" label-edit -l '*' -d "$task/dict" -i "$out/sil.mlf" "$out/sil.led" "$task/train.mlf"
  tool "$whose" label-edit -l '*' -d "$task/dict" -i "$out/sp.mlf" "$out/sp.led" "$task/train.mlf"
  passes "$out" "$whose" "$task" "$out/sil.mlf" 4

  # The tying below replaces sp's state.
  {
    echo '~h "sp" <BEGINHMM> <NUMSTATES> 3'
    sed -n '/^<STATE> 2/,/^<GCONST>/p' "$out/proto"
    echo '<TRANSP> 3  0 1 0  0 0.6 0.4  0 0 0 <ENDHMM>'
  } >>"$out/models"
  cp "$task/phones" "$out/list"
  edit "$out" "$whose" 'AT 2 4 0.2 {sil.transP}' 'AT 4 2 0.2 {sil.transP}' 'AT 1 3 0.3 {sp.transP}' \
    'TI silst {sil.state[3],sp.state[2]}'
  passes "$out" "$whose" "$task" "$out/sp.mlf" 2
  tool "$whose" decode -a -b sil -m -o SWT -y lab -l '*' -C "$task/cfg" -S "$task/train.scp" -I "$task/train.mlf" \
    -H "$out/models" -i "$out/train.mlf" "$task/dict" "$out/list"
  passes "$out" "$whose" "$task" "$out/train.mlf" 2
}

# triphones OUT WHOSE TASK MONOPHONES LEAST TYING_VERSION: every word-internal triphone of the dictionary, tied.
triphones() {
  local out=$1 whose=$2 task=$3
  cp "$4/models" "$4/list" "$out"
  printf '%s\n' 'WB sp' 'WB sil' TC >"$out/triphones.led"
  tool "$whose" label-edit -l '*' -i "$out/train.mlf" "$out/triphones.led" "$4/train.mlf"
  { echo sil && cut -d' ' -f2- "$task/dict" | tr ' ' '\n'; } >"$out/dict.lab"
  tool "$whose" label-edit -n "$out/all" -i "$out/dict.mlf" "$out/triphones.led" "$out/dict.lab"
  edit "$out" "$whose" \
    "$(awk -v list="$out/all" -v tied="$out/tied" -v least="$5" -f "$RECIPES/an4/tie.awk" "$out/all" "$out/train.mlf")"
  mv "$out/tied" "$out/list"
  passes "$out" "$whose" "$task" "$out/train.mlf" 3
}

# mixtures OUT WHOSE TASK FROM COUNT: double the Gaussians up to COUNT, with three passes each time.
mixtures() {
  local size=1
  cp "$4/models" "$4/list" "$4/train.mlf" "$1"
  while ((size < $5)); do
    size=$((2 * size < $5 ? 2 * size : $5))
    edit "$1" "$2" "MU $size {*.state[2-4].mix}"
    passes "$1" "$2" "$3" "$1/train.mlf" 3
  done
}

# further OUT WHOSE TASK FROM COUNT: more passes.
further() {
  cp "$4/models" "$4/list" "$1"
  passes "$1" "$2" "$3" "$4/train.mlf" "$5"
}

# with_mapping OUT TASK FROM MAPPING PASSES: a pass on the biases, and then PASSES on the HMMs. HTK has no counterpart.
with_mapping() {
  local shared=(-C "$2/cfg" -S "$2/train.scp" -I "$3/train.mlf" -t 250 150 1000 -H "$3/models")
  cp "$3/list" "$1"
  share svm-estimate "${shared[@]}" --mapping "$4" -o "$1/mapping" "$1/list"
  share hmm-reest "${shared[@]}" --mapping "$1/mapping" -m 1 --iterations "$5" -M "$1" "$1/list"
}

# recognise_phones TASK SET PENALTY MLF WHOSE MODELS OPTION...: as `recognise`. MODELS is a stage.
recognise_phones() {
  tool "$5" decode -C "$1/cfg" -S "$1/$2.scp" -w "$1/net" -p "$3" -t 250 -i "$4" -H "$6/models" "${@:7}" \
    "$1/dict" "$6/list"
}

# evaluate_phones SYSTEM TASK WHOSE OPTION...: as `evaluate`, with the models of the stage SYSTEM.
evaluate_phones() {
  stage "dev-$1" tune "$2" recognise_phones "$3" "$1" "${@:4}"
  stage "test-$1" test_set "$2" "dev-$1/penalty" recognise_phones "$3" "$1" "${@:4}"
}
