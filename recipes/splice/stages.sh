# shellcheck shell=bash
# The step of SPLICE. See ../common/backend.sh.

# Estimates the mapping's biases from stereo pairs. --twins is the stage that holds the clean features.
estimate_splice() {
  local out task twins mapping
  read_options 'out task twins mapping' "$@"
  : "$twins"
  in_parallel svm-estimate -C "$task/cfg" --stereo "$task/stereo.scp" --mapping "$mapping" -o "$out/mapping"
}
