# shellcheck shell=bash
# The steps of the system `robust`: bottleneck features, an affine mapping and MMI. See training.sh.

# shellcheck source=recipes/common/bottleneck.sh
source "$RECIPES/common/bottleneck.sh"

# Trains a bottleneck network to classify the tied states of the system --from.
# The result is also a system with the same tying, and one Gaussian a state on the network's features.
train_phone_network() {
  local out filter_banks from alignment extra frames epochs
  read_options 'out filter_banks from alignment ...' "$@"
  cp "$from"/{list,trees,train.mlf,seen} "$out"
  write_config "$out" USER
  hku scp subset --in-mlf "$alignment/aligned.mlf" "$filter_banks/all.scp" >"$out/bands.scp"
  frames=$(hku scp count --frames "$filter_banks/all.scp")
  epochs=$(hku recipes size epochs --frames "$frames")
  in_parallel bottleneck-train -B -C "$filter_banks/extract.cfg" -C "$from/cfg" -S "$out/bands.scp" \
    -I "$from/train.mlf" -t 150 150 750 -H "$from/models" -M "$out" -o "$out/network" --epochs "$epochs" \
    "${extra[@]}" "$from/list"
}

# Makes a task again with the network's bottleneck features. It has no warped copies.
extract_bottleneck_features() {
  local out task network
  read_options 'out task network' "$@"
  relocate_task --out "$out" --task "$task"
  printf '%s\n' 'TARGETKIND = USER' "BOTTLENECK = $network" | cat "$task/extract.cfg" - >"$out/extract.cfg"
  in_parallel feat-extract -C "$out/extract.cfg" -S "$out/extract.scp"
}

# Makes four more speaker-independent passes. Given the --noise-classes of cluster_by_noise, the first and the third
# train an affine mapping in place of the models.
train_speaker_independent() {
  local out task from noise_classes
  read_options 'out task from noise_classes?' "$@"
  copy_system "$from" "$out"
  if [[ -n $noise_classes ]]; then
    paste -d' ' "$task/train.scp" "$noise_classes/names" >"$out/classes"
    in_parallel env-cluster -C "$out/cfg" -S "$task/train.scp" --conditions "$out/classes" -o "$out/mapping"
  fi
  for _ in 1 2; do
    if [[ -n $noise_classes ]]; then
      with_system "$out" svm-estimate --function affine -S "$out/mixed.scp" -I "$out/train.mlf" -t 150 150 750 \
        -o "$out/mapping" "$out/list"
    else
      baum_welch "$out" 1
    fi
    baum_welch "$out" 1
  done
}

# Runs boosted MMI on a system of train_sat, through the transforms that it was trained with.
run_mmi() {
  local out task from lattices extra
  read_options 'out task from lattices ...' "$@"
  with_system "$from" mmi-train -B -M "$out" -S "$from/all.scp" -I "$task/train.mlf" --lattices "$lattices" \
    -s 17 -p -15 -a -J "$from/transforms-2" cmllr --sessions "$task/sessions" "${extra[@]}" \
    "$task/dict-train" "$from/list"
}

# Makes denominator lattices of the training set, which serve any models with the same tying.
make_denominator_lattices() {
  local out task from
  read_options 'out task from' "$@"
  run_mmi --out "$out" --task "$task" --from "$from" --lattices "$out/lattices" -- -t 200 --iterations 1
  rm "$out/models"
}

# Trains a system by boosted MMI.
train_mmi() {
  local out task from lattices
  read_options 'out task from lattices' "$@"
  copy_system "$from" "$out"
  run_mmi --out "$out" --task "$task" --from "$from" --lattices "$lattices" -- --acoustic-scale 0.02 --iterations 3
}
