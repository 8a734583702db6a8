# shellcheck shell=bash
# The steps that prepare for a bottleneck network. Source this after stages.sh.

# Extracts the filter bank features that a network trains on. all.scp lists the training set and any clean twins.
extract_filter_banks() {
  local out task
  read_options 'out task' "$@"
  echo 'TARGETKIND = FBANK' | cat "$task/extract.cfg" - >"$out/extract.cfg"
  hku scp relocate --from "$task" --to "$out/$task" "$task/extract-train.scp" >"$out/extract.scp"
  hku scp relocate --from "$task" --to "$out/$task" "$task/train.scp" >"$out/all.scp"
  if [[ -f $task/extract-twins.scp ]]; then
    hku scp relocate --from "$task-twins" --to "$out/$task-twins" "$task/extract-twins.scp" >>"$out/extract.scp"
    hku scp relocate --from "$task-twins" --to "$out/$task-twins" "$task/train_clean.scp" >>"$out/all.scp"
  fi
  in_parallel feat-extract -C "$out/extract.cfg" -S "$out/extract.scp"
}

# Clusters utterances by their noise, and leaves in `names` a class for each line of the script.
# The script lists plain features, since a network has learnt to hide the noise.
cluster_by_noise() {
  local out config script classes count
  read_options 'out config script classes' "$@"
  count=$(hku scp count "$script")
  in_parallel env-cluster -C "$config" -S "$script" --by-noise --classes $((classes < count ? classes : count)) \
    --components 2 -o "$out/mapping" --assignments "$out/assignments"
  cut -d' ' -f2 "$out/assignments" >"$out/names"
}
