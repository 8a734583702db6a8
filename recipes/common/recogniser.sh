# shellcheck shell=bash
# How a recipe leaves WORK/recogniser. Each system that needs no labels at run time is a candidate, and
# the one that did best on dev is packed at the end. Source this after stages.sh.

BEST_ERRORS=''
BEST_CANDIDATE=()

# add_candidate ERRORS STEP OPTION...: a system, and the step that would pack it. Of equals the last wins.
# ERRORS is its WER on dev with two decimals, or for every candidate its count of errors.
add_candidate() {
  local errors=$((10#${1/./}))
  if [[ -z $BEST_ERRORS ]] || ((errors <= BEST_ERRORS)); then
    BEST_ERRORS=$errors
    BEST_CANDIDATE=("${@:2}")
  fi
}

# pack_best_candidate [STAGE]: pack the best candidate, by default into WORK/recogniser.
pack_best_candidate() {
  local out=${1:-recogniser}
  stage "$out" "${BEST_CANDIDATE[@]}"
  if [[ -f $out/recogniser.json ]]; then
    echo "To recognise new speech: hku transcribe $(printf %q "$PWD/$out") FILE..." >&2
  fi
}

# Runs hku pack with the task's front end and sample rate.
pack_system() {
  local out task system extra
  read_options 'out task system ...' "$@"
  if [[ -f $task/has-audio ]]; then
    hku pack -o "$out" --coding "$task/extract.cfg" -S "$task/extract.scp" --acoustic-scale auto \
      --description "$system" "${extra[@]}"
  else
    echo "recipe: warning: DATA lists features in place of audio, so there is no recogniser"
  fi
}

# Makes a system of backend.sh a candidate. Call it after `evaluate`, with the same arguments.
add_word_candidate() {
  local system task extra
  read_options 'system task ...' "$@"
  add_candidate "$(<"dev-$system/dev.wer")" pack_words --task "$task" --system "$system" \
    --penalty-file "dev-$system/penalty" -- "${extra[@]}"
}

# Packs whole-word models, with the search of backend.sh's decode_words.
pack_words() {
  local out task system penalty_file extra
  read_options 'out task system penalty_file ...' "$@"
  pack_system --out "$out" --task "$task" --system "$system" -- -C "$task/cfg" -w "$task/net" \
    -p "$(<"$penalty_file")" -t 300 300 900 "${extra[@]}" "$task/dict" "$task/hmmlist"
}

# Packs a system of recipes/phones, with its mapping and trees if its folder has them.
# After `--` come the options of lm-decode, or --first-pass.
pack_phones() {
  local out task system lm weights_file extra weights=() options=() part
  read_options 'out task system lm weights_file? ...' "$@"
  [[ -z $weights_file ]] || read -ra weights <"$weights_file"
  for part in mapping trees; do
    [[ ! -f $system/$part ]] || options+=("--$part" "$system/$part")
  done
  set -- "${extra[@]}"
  while (($#)); do
    case $1 in
      -[sprtvuC] | --grammar-scale | --penalty | --pronunciation-scale | --beam | --word-beam | --max-models | \
        --config | --mapping | --first-pass | --speaker-iterations)
        options+=("$1" "$2")
        shift
        ;;
      -[a-zA-Z-]*) echo "recipe: warning: the recogniser does not keep lm-decode's option $1" ;;
    esac
    shift
  done
  pack_system --out "$out" --task "$task" --system "$system" -- -C "$system/cfg" -H "$system/models" --lm "$lm" \
    "${options[@]}" "${weights[@]}" "$task/dict" "$system/list"
}
