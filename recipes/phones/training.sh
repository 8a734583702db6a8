# shellcheck shell=bash
# The steps that train phone models. See ../common/stages.sh.
#
# A task is the folder of extract_phone_features. A system is a folder with `models`, their `list`, the `cfg` of their
# features, any `trees` and `mapping`, and what they were trained on: the transcripts `train.mlf`, and two scripts.
# `all.scp` lists every warped version of each utterance, and `mixed.scp` one version of each, for cheaper passes.

# shellcheck source=recipes/common/stages.sh
source "$(dirname "${BASH_SOURCE[0]}")/../common/stages.sh"

# absolute_path FILE: the path from the root, since the stages run in WORK.
absolute_path() {
  [[ -f $1 ]] || fail "$1: no such file"
  echo "$(CDPATH='' cd -- "$(dirname -- "$1")" && pwd)/${1##*/}"
}

# choose_systems NAMES: check them, and leave them in CHOSEN in the order in which they are built.
choose_systems() {
  local known=(monophone triphone sat robust encoder) given name
  read -ra given <<<"${1//,/ }"
  for name in "${given[@]:-$1}"; do
    [[ " ${known[*]} " == *" $name "* ]] || bad_setting "SYSTEMS=$1: choose from ${known[*]}"
  done
  CHOSEN=()
  for name in "${known[@]}"; do
    [[ " ${given[*]} " != *" $name "* ]] || CHOSEN+=("$name")
  done
}

# is_chosen SYSTEM...: whether any of these is among SYSTEMS.
is_chosen() {
  local name
  for name in "$@"; do
    [[ " ${CHOSEN[*]} " != *" $name "* ]] || return 0
  done
  return 1
}

# Makes a task: lists, dictionaries and features, with a copy of the training set at each of the --warps (VTLP).
extract_phone_features() {
  local out lexicon warps
  read_options 'out lexicon warps?' "$@"
  hku recipes phone-lists --start-in "$START" "$DATA" "$lexicon" "$out"
  # Without dither, digital silence lies far from any pause that the models were trained on.
  printf '%s\n' 'TARGETKIND = MFCC_0' 'TARGETRATE = 100000' 'WINDOWSIZE = 250000' 'USEPOWER = T' 'NUMCHANS = 26' \
    'ADDDITHER = 2' 'ZMEANSOURCE = T' 'SAVEWITHCRC = F' | cat - "$out/audio.cfg" >"$out/extract.cfg"
  in_parallel feat-extract -C "$out/extract.cfg" -S "$out/extract.scp"
  if [[ -n $warps ]]; then
    hku feat-warp ${JOBS:+--jobs "$JOBS"} ${SCHEDULER:+--scheduler "$SCHEDULER"} -C "$out/extract.cfg" \
      -S "$out/extract-train.scp" --warps "$warps" --sessions "$out/sessions" -M "$out"
    cat "$out/warped-sessions" >>"$out/sessions"
  else
    tee "$out/all.scp" <"$out/train.scp" >"$out/mixed.scp"
  fi
  hku scp count --frames "$out/train.scp" >"$out/frames"
  # The shortest utterances are the easiest to align from a flat start.
  hku scp subset --shortest 300000 "$out/train.scp" >"$out/short.scp"
}

# Starts a task for another kind of features: the same dictionaries and transcripts, with lists that point into --out.
relocate_task() {
  local out task list
  read_options 'out task' "$@"
  copy_task_files "$task" "$out" dict dict-train train.mlf words.mlf
  for list in extract.scp train.scp dev.scp test.scp sessions; do
    hku scp relocate --from "$task/mfc" --to "$out/mfc" "$task/$list" >"$out/$list"
  done
}

# write_config SYSTEM KIND: the configuration for cross-word triphones on features of this kind.
write_config() {
  printf '%s\n' "TARGETKIND = $2" 'FORCECXTEXP = T' 'ALLOWXWRDEXP = T' >"$1/cfg"
}

# with_system SYSTEM COMMAND ARGUMENT...: run a command with the system's configuration and models, and any mapping.
with_system() {
  local system=$1 command=$2 parts=(-C "$1/cfg" -H "$1/models")
  [[ ! -f $system/mapping ]] || parts+=(--mapping "$system/mapping")
  in_parallel "$command" "${parts[@]}" "${@:3}"
}

# copy_system FROM TO
copy_system() {
  cp "$1"/{models,list,cfg,trees,train.mlf,all.scp,mixed.scp,seen} "$2"
  [[ ! -f $1/mapping ]] || cp "$1/mapping" "$2"
}

# baum_welch SYSTEM PASSES [OPTION...]: re-estimate the models in place. A later -S wins.
# At first sp has no data, and spn has none if no word is out of vocabulary.
baum_welch() {
  local system=$1 passes=$2
  with_system "$system" hmm-reest -S "$system/mixed.scp" -I "$system/train.mlf" -t 150 150 750 -m 0 -w 2 \
    --allow-unseen sp --allow-unseen spn -s "$system/stats" --iterations "$passes" "${@:3}" "$system/list"
}

# edit_models SYSTEM LINE...: run an edit script on the models, in place.
edit_models() {
  local system=$1
  printf '%s\n' "${@:2}" >"$system/edit.hed"
  hmm-edit -B -H "$system/models" "$system/edit.hed" "$system/list"
}

# Force-aligns the training set, which chooses each word's pronunciation and pause, and leaves the phones in phones.mlf.
# worst-fits starts with the utterances whose speech the models explain worst, as their transcripts may be wrong.
align_phones() {
  local out task system list
  read_options 'out task system' "$@"
  in_parallel decode -a -b '<s>' -m -o X -y lab -l '*' -C "$system/cfg" -S "$task/train.scp" -I "$task/train.mlf" \
    -t 150 150 750 -H "$system/models" -i "$out/aligned.mlf" "$task/dict-train" "$system/list"
  printf '%s\n' 'DL 2' 'ME sil sil sil' 'ME sil sp sil' >"$out/pauses.led"
  label-edit -l '*' -i "$out/phones.mlf" "$out/pauses.led" "$out/aligned.mlf"
  # An utterance with no path has no phones to train on.
  for list in all.scp mixed.scp; do hku scp subset --in-mlf "$out/aligned.mlf" "$task/$list" >"$out/$list"; done
  hku worst-fits -S "$task/train.scp" "$out/aligned.mlf" >"$out/worst-fits"
}

# Trains monophones: a flat start on the short utterances, the pause models, and eight Gaussians a state.
train_monophones() {
  local out task size
  read_options 'out task' "$@"
  local short=(-S "$task/short.scp")
  echo 'TARGETKIND = MFCC_0_D_A_Z' >"$out/cfg"
  cp "$task/monophones" "$out/list"
  hmm-init ${JOBS:+--jobs "$JOBS"} -C "$out/cfg" "${short[@]}" -f 0.01 -M "$out" --models "$out/list" \
    --states 3 --states sp=1

  printf '%s\n' EX 'IS sil sil' 'DE sp' >"$out/no-sp.led"
  label-edit -l '*' -d "$task/dict-train" -i "$out/train.mlf" "$out/no-sp.led" "$task/train.mlf"
  baum_welch "$out" 5 "${short[@]}" -t 500 500 1500

  edit_models "$out" 'AT 2 4 0.2 {sil.transP}' 'AT 4 2 0.2 {sil.transP}' 'AT 4 2 0.2 {spn.transP}' \
    'AT 1 3 0.3 {sp.transP}' 'TI silst {sil.state[3],sp.state[2]}'
  printf '%s\n' EX 'IS sil sil' >"$out/sp.led"
  label-edit -l '*' -d "$task/dict-train" -i "$out/train.mlf" "$out/sp.led" "$task/train.mlf"
  baum_welch "$out" 3 "${short[@]}"
  for size in 2 4 8; do
    edit_models "$out" "MU $size {*.state[2-4].mix}"
    baum_welch "$out" 3 "${short[@]}"
  done
}

# Writes the system's train.mlf as cross-word triphones from an alignment, and lists those triphones in `seen`.
write_triphone_labels() {
  local system alignment
  read_options 'system alignment' "$@"
  printf '%s\n' 'NB sp' 'TC sil sil' IT 'RE sil sil' 'RE spn spn' 'RE sp sp' >"$system/contexts.led"
  label-edit -l '*' -n "$system/seen" -i "$system/train.mlf" "$system/contexts.led" "$alignment/phones.mlf"
  cp "$alignment"/{all,mixed}.scp "$system"
}

# Writes the model list `untied`: the triphones of `seen`, and one more for each phone so that all get trees.
write_untied_list() {
  local system task
  read_options 'system task' "$@"
  { cat "$system/seen" && sed 's/.*/sil-&+sil/' "$task/phones" && printf '%s\n' sil spn sp; } |
    LC_ALL=C sort -u >"$system/untied"
}

# Trains the system's untied triphones, and then ties their states by decision trees.
tie_states() {
  local system task states passes extra
  read_options 'system task states passes ...' "$@"
  baum_welch "$system" "$passes" --allow-unseen '*' "${extra[@]}"
  edit_models "$system" "RO 100 $system/stats" AQ "TN $states ${system//-/_}_ {*.state[2-4]}" "AU $task/triphones" \
    "CO $system/tied" "ST $system/trees"
  mv "$system/tied" "$system/list"
  baum_welch "$system" 1 "${extra[@]}"
}

# Splits the system's Gaussians, from one a state to --gaussians in all, with the most where the data are.
split_gaussians() {
  local system states gaussians extra schedule average
  read_options 'system states gaussians ...' "$@"
  schedule=$(hku recipes mixture-schedule --states "$states" --gaussians "$gaussians")
  for average in $schedule; do
    edit_models "$system" "LS $system/stats" "PS $average 0.25 1"
    baum_welch "$system" 2 "${extra[@]}"
  done
}

# Trains tied-state cross-word triphones, cloned from monophones. Any --final-passes are over every warped version.
train_triphones() {
  local out task monophones alignment states gaussians final_passes=0
  read_options 'out task monophones alignment states gaussians final_passes?' "$@"
  write_config "$out" MFCC_0_D_A_Z
  cp "$monophones"/{models,list} "$out"
  write_triphone_labels --system "$out" --alignment "$alignment"
  write_untied_list --system "$out" --task "$task"
  edit_models "$out" "$(sed 's/.*/MD 1 {&.state[2-4].mix}/' "$task/phones")" 'MM T_ {*.transP}' "CL $out/untied"
  cp "$out/untied" "$out/list"
  tie_states --system "$out" --task "$task" --states "$states" --passes 2
  split_gaussians --system "$out" --states "$states" --gaussians "$gaussians"
  if ((final_passes)); then baum_welch "$out" "$final_passes" -S "$out/all.scp"; fi
}

# Retrains a system on an HLDA projection of cepstra with three derivatives, down to --size dimensions.
train_hlda() {
  local out from alignment size
  read_options 'out from alignment size' "$@"
  write_config "$out" MFCC_0_D_A_T_Z
  cp "$from"/{list,trees} "$out"
  write_triphone_labels --system "$out" --alignment "$alignment"
  in_parallel hmm-project -B -C "$out/cfg" -S "$out/mixed.scp" -I "$out/train.mlf" -t 150 150 750 -H "$from/models" \
    -M "$out" --size "$size" --allow-unseen sp --allow-unseen spn "$out/list"
  baum_welch "$out" 1 -S "$out/all.scp"
}

# Speaker-adaptive training (SAT). Each round fits a CMLLR (fMLLR) transform to each speaker, and then the models.
train_sat() {
  local out task from rounds round earlier=()
  read_options 'out task from rounds' "$@"
  local speakers=(--sessions "$task/sessions")
  copy_system "$from" "$out"
  # Every session needs a transform, even one that has no utterance in mixed.scp.
  cp "$out/mixed.scp" "$out/adapt.scp"
  hku scp subset --table "$task/sessions" --values-of "$out/mixed.scp" --invert "$out/all.scp" >>"$out/adapt.scp"
  for ((round = 1; round <= rounds; round++)); do
    with_system "$out" mllr-adapt -S "$out/adapt.scp" -I "$out/train.mlf" -t 150 150 750 \
      "${earlier[@]}" -K "$out/transforms-$round" cmllr "${speakers[@]}" "$out/list"
    earlier=(-a -J "$out/transforms-$round" cmllr)
    baum_welch "$out" 2 "${earlier[@]}" -E "$out/transforms-$round" cmllr "${speakers[@]}"
  done
}

# Grows new decision trees and mixtures for a system, on features that have passed through the speakers' transforms.
retie_states() {
  local out task from transforms states gaussians
  read_options 'out task from transforms states gaussians' "$@"
  local adapted=(-a -J "$transforms" cmllr -E "$transforms" cmllr --sessions "$task/sessions")
  copy_system "$from" "$out"
  write_untied_list --system "$out" --task "$task"
  edit_models "$out" 'MD 1 {*-*+*.state[2-4].mix}' "LT $from/trees" "AU $out/untied"
  cp "$out/untied" "$out/list"
  edit_models "$out" 'UT {*-*+*.state[2-4]}'
  tie_states --system "$out" --task "$task" --states "$states" --passes 1 -- "${adapted[@]}"
  split_gaussians --system "$out" --states "$states" --gaussians "$gaussians" -- "${adapted[@]}"
  baum_welch "$out" 2 -S "$out/all.scp" "${adapted[@]}"
}

# Splits the Gaussians of a system that bottleneck-train or projection-train left.
train_tandem_models() {
  local out task from alignment states gaussians
  read_options 'out task from alignment states gaussians' "$@"
  cp "$from"/{models,list,cfg,trees,train.mlf,seen} "$out"
  hku scp subset --in-mlf "$alignment/aligned.mlf" "$task/train.scp" | tee "$out/all.scp" >"$out/mixed.scp"
  baum_welch "$out" 1
  split_gaussians --system "$out" --states "$states" --gaussians "$gaussians"
}
