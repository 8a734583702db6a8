# shellcheck shell=bash
# What recipes need for stereo data.

# stereo_biases OUT TASK TWINS MAPPING: TWINS is named only so that a change in it redoes this stage.
stereo_biases() {
  share svm-estimate -C "$2/cfg" --stereo "$2/stereo.scp" --mapping "$4" -o "$1/mapping"
}
