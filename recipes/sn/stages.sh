# shellcheck shell=bash
# The stages of source normalisation and MLLR. See ../common/stages.sh.

# normalise OUT TASK MODELS PASSES OPTION...: the options name the environments.
normalise() {
  train sn-train "$2" -I "$2/sp.mlf" -H "$3" -M "$1" --iterations "$4" "${@:5}"
}

# transforms OUT TASK SET MODELS PENALTY_FILE OPTION...: one for each session, from what is recognised in it.
transforms() {
  share mllr-adapt -K "$1" mllr -C "$2/cfg" -S "$2/$3.scp" --sessions "$2/sessions" -H "$4" \
    -w "$2/net" --dictionary "$2/dict" -p "$(<"$5")" -t 300 300 900 "${@:6}" "$2/hmmlist"
}

# evaluate_adapted SYSTEM TASK MODELS PENALTY_FILE OPTION...: as `evaluate`, after mllr-adapt with these options.
# PENALTY_FILE serves while adapting. The last recognition gets a penalty of its own.
evaluate_adapted() {
  local apply=(-H "$3" -k --sessions "$2/sessions")
  stage "transforms-dev-$1" transforms "$2" dev "${@:3}"
  stage "dev-$1" tune "$2" recognise -J "transforms-dev-$1" mllr "${apply[@]}"
  stage "transforms-test-$1" transforms "$2" test "${@:3}"
  stage "test-$1" test_set "$2" "dev-$1/penalty" recognise -J "transforms-test-$1" mllr "${apply[@]}"
}
