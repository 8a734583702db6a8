# shellcheck shell=bash
# The steps of the system `encoder`: triphones on a projection of a pretrained encoder's frames. See training.sh.

# Runs the encoder once on all the speech of a task, and stores its wide frames in 16 bits.
encode_speech() {
  local out task encoder
  read_options 'out task encoder' "$@"
  ln -s "$encoder" "$out/encoder.onnx" || cp "$encoder" "$out/encoder.onnx"
  printf '%s\n' 'TARGETKIND = USER' "ENCODER = $out/encoder.onnx" 'SAVEWITHCRC = F' |
    cat - "$task/audio.cfg" >"$out/extract.cfg"
  echo 'SAVECOMPRESSED = T' >"$out/compress.cfg"
  hku scp relocate --from "$task/mfc" --to "$out/mfc" "$task/extract.scp" >"$out/extract.scp"
  in_parallel feat-extract -C "$out/extract.cfg" -C "$out/compress.cfg" -S "$out/extract.scp"
}

# Learns the projection that separates the tied states of the system --from.
# The result is also a system with the same tying, and one Gaussian a state on the projected frames.
train_encoder_projection() {
  local out task encoded from alignment
  read_options 'out task encoded from alignment' "$@"
  cp "$from"/{list,trees,train.mlf,seen} "$out"
  write_config "$out" USER_Z
  hku scp subset --in-mlf "$alignment/aligned.mlf" "$task/train.scp" >"$out/aligned.scp"
  hku scp relocate --from "$task/mfc" --to "$encoded/mfc" "$out/aligned.scp" |
    paste -d' ' "$out/aligned.scp" - >"$out/pairs.scp"
  in_parallel projection-train -B --encoder "$encoded/encoder.onnx" -C "$from/cfg" -S "$out/pairs.scp" \
    -I "$from/train.mlf" -t 150 150 750 -H "$from/models" -M "$out" -o "$out/projection" "$from/list"
}

# Makes a task again with the projection of the stored frames. It has no warped copies.
project_encoded_speech() {
  local out task encoded projection list
  read_options 'out task encoded projection' "$@"
  relocate_task --out "$out" --task "$task"
  echo "PROJECTION = $projection" | cat "$encoded/extract.cfg" - >"$out/extract.cfg"
  for list in train.scp dev.scp test.scp; do
    hku scp relocate --from "$task/mfc" --to "$encoded/mfc" "$task/$list" | paste -d' ' - "$out/$list"
  done >"$out/project.scp"
  in_parallel feat-extract -C "$out/extract.cfg" -S "$out/project.scp"
}
