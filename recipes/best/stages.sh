# shellcheck shell=bash
# The steps of recipes/best: tandem features, data augmentation, and second models of words. See ../common/backend.sh.

# shellcheck source=recipes/common/bottleneck.sh
source "$RECIPES/common/bottleneck.sh"

# rare_speakers TASK SCRIPT: the lines of SCRIPT whose speakers have under a quarter of the most frequent one's data.
rare_speakers() {
  [[ ! -f $1/train.speakers ]] || hku scp subset --table "$1/train.speakers" --rarer-than 0.25 "$2"
}

# Trains a bottleneck network on the models' states. Rare speakers are presented three times as often.
train_word_network() {
  local out task filter_banks models extra
  read_options 'out task filter_banks models ...' "$@"
  rare_speakers "$task" "$filter_banks/all.scp" >"$out/minor.scp"
  cat "$filter_banks/all.scp" "$out/minor.scp" "$out/minor.scp" >"$out/train.scp"
  in_parallel bottleneck-train -C "$task/extract.cfg" -C "$task/cfg" -S "$out/train.scp" -I "$task/sp.mlf" \
    -t 250 150 1000 -H "$models" -M "$out" -o "$out/network" "${extra[@]}" "$task/hmmlist"
}

# Makes a task whose frames are the network's bottleneck features, followed by those of the front end.
extract_tandem_features() {
  local out frontend network
  read_options 'out frontend network' "$@"
  extract_features --out "$out" --frontend HTK --kind USER -- 'TARGETKIND = USER' "BOTTLENECK = $network" \
    "FRONTEND = $frontend" 'APPENDKIND = MFCC_0_D_A_Z' 'DELTAWINDOW = 3'
}

# Augments the training set. all.scp is the script and, if the task has clean twins, new noisy mixtures of those.
remix_twins() {
  local out task script extra
  read_options 'out task script ...' "$@"
  cp "$script" "$out/all.scp"
  [[ -f $task/extract-twins.scp ]] || return 0
  hku recipes remix ${JOBS:+--jobs "$JOBS"} "${extra[@]}" "$task" "$out"
  in_parallel feat-extract -C "$task/extract.cfg" -S "$out/extract.scp"
  cat "$out/train.scp" >>"$out/all.scp"
}

# Clusters the utterances of remix_twins' all.scp by their noise, as cluster_by_noise does, on plain features.
cluster_remixed() {
  local out plain_task remixed classes
  read_options 'out plain_task remixed classes' "$@"
  cp "$plain_task/train.scp" "$out/all.scp"
  if [[ -f $remixed/extract.scp ]]; then
    hku scp relocate --from "$remixed" --to "$out" "$remixed/train.scp" >"$out/remixed.scp"
    cut -d' ' -f1 "$remixed/extract.scp" | paste -d' ' - "$out/remixed.scp" >"$out/extract.scp"
    in_parallel feat-extract -C "$plain_task/extract.cfg" -S "$out/extract.scp"
    cat "$out/remixed.scp" >>"$out/all.scp"
  fi
  cluster_by_noise --out "$out" --config "$plain_task/cfg" --script "$out/all.scp" --classes "$classes"
}

# Makes a mapping with zero biases for known classes. --class-names has the class of each line of the script.
train_given_classes() {
  local out task script class_names components
  read_options 'out task script class_names components' "$@"
  paste -d' ' "$script" "$class_names" >"$out/classes"
  in_parallel env-cluster -C "$task/cfg" -S "$script" --conditions "$out/classes" --components "$components" \
    -o "$out/mapping"
}

# A filter that appends _second to the model name at the end of each line of a model list or dictionary.
name_second_models() {
  sed -E 's/("?)( sp)?$/_second\1\2/'
}

# Copies a task and its models, with a second, shorter model for each word as an alternative pronunciation.
# Where a few speakers supply most of the training set, the models learn their pace and their accents. The second
# models start from the rare speakers' utterances alone. With too few of those, nothing is added.
add_second_models() {
  local out task models script states mixtures size=1 utterances
  read_options 'out task models script states mixtures' "$@"
  copy_task_files "$task" "$out" cfg extract.{cfg,scp} net dict hmmlist {sp,words}.mlf {train,dev,test}.scp
  cp "$models" "$out"
  rare_speakers "$task" "$task/train.scp" >"$out/minor.scp"
  utterances=$(hku scp count "$out/minor.scp")
  ((utterances >= 20 * $(wc -l <"$task/hmmlist"))) || return 0
  rare_speakers "$task" "$script" >"$out/minor.scp"

  name_second_models <"$task/dict-sp" >"$out/minor.dict"
  label-edit -l '*' -d "$out/minor.dict" -i "$out/minor.mlf" "$task/sp.led" "$task/train.mlf"
  grep -vxE 'sil|sp' "$task/hmmlist" | name_second_models | tee "$out/minor.list" >>"$out/hmmlist"
  sed 's/ sp$//' "$out/minor.dict" >>"$out/dict"
  hmm-init ${JOBS:+--jobs "$JOBS"} -C "$out/cfg" -S "$out/minor.scp" -M "$out/flat" --models "$out/minor.list" \
    --states "$states"
  : >"$out/edit.hed"
  hmm-edit -H "$models" -H "$out/flat/models" -w "$out/models" "$out/edit.hed" "$out/hmmlist"
  while true; do
    on_training_set hmm-reest "$out" -S "$out/minor.scp" -I "$out/minor.mlf" -m 0 --allow-unseen '*' \
      -H "$out/models" -M "$out" --iterations $((size > 1 ? 3 : 5))
    ((size < mixtures)) || break
    size=$((2 * size < mixtures ? 2 * size : mixtures))
    echo "MU $size {*_second.state[2-$((states + 1))].mix}" >"$out/edit.hed"
    hmm-edit -H "$out/models" -M "$out" "$out/edit.hed" "$out/hmmlist"
  done

  # From here on, each spoken word trains whichever of its models fits it better. Those with no path keep the first.
  echo 'sil sil' | cat - "$task/dict-sp" "$out/minor.dict" >"$out/dict-sp"
  in_parallel decode -a -b sil -m -o SWT -y lab -l '*' -C "$out/cfg" -S "$out/train.scp" -I "$task/train.mlf" \
    -t 250 150 1000 -H "$out/models" -i "$out/sp.mlf" "$out/dict-sp" "$out/hmmlist"
  tail -n +2 "$task/sp.mlf" >>"$out/sp.mlf"
}
