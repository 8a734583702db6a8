# shellcheck shell=bash
# How a recipe starts, resumes and ends. Every path after `begin` is relative to WORK.

set -euo pipefail
RECIPES=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

fail() {
  echo "recipe: error: $*" >&2
  exit 1
}

# require_count NAME...: each of these settings must be a whole number above 0.
require_count() {
  local name
  for name in "$@"; do
    [[ ${!name} =~ ^[1-9][0-9]*$ ]] || { echo "recipe: $name=${!name}: expected a whole number above 0" >&2; exit 2; }
  done
}

# require_data FILE REASON
require_data() {
  [[ -f $DATA/$1 ]] || fail "$DATA/$1: no such file; $2"
}

# begin DATA WORK
begin() {
  if [[ $# -ne 2 ]]; then
    sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0" | grep -v '^shellcheck' >&2
    exit 2
  fi
  command -v hku >/dev/null || fail "hku is not on PATH; install hkutools, or activate its virtual environment"
  [[ -f $1/train.scp ]] || fail "$1/train.scp: no such file; DATA needs train.scp, train.mlf and test/"
  # A relative entry in PATH would lose its meaning in WORK.
  PATH=$(cd "$(dirname "$(command -v hku)")" && pwd):$PATH
  START=$PWD
  DATA=$(CDPATH='' cd -- "$1" && pwd)
  DATA_VERSION="$(hku recipes fingerprint "$DATA")"
  TOOLS_VERSION=$(hku recipes code-version)
  mkdir -p -- "$2"
  CDPATH='' cd -- "$2"
  SHARE=()
  [[ -z ${JOBS:-} ]] || SHARE+=(--jobs "$JOBS")
  [[ -z ${SCHEDULER:-} ]] || SHARE+=(--scheduler "$SCHEDULER")
  export RECIPES START DATA DATA_VERSION
}

# share COMMAND ARGUMENT...: run a command that takes --jobs and --scheduler.
share() {
  "$1" ${SHARE[@]+"${SHARE[@]}"} "${@:2}"
}

# The text of a function and of the functions that it calls.
definition() {
  local word text
  text=$(declare -f "$1")
  echo "$text"
  for word in $(declare -F | cut -d' ' -f3); do
    if [[ " ${*} " != *" $word "* && $text =~ (^|[[:space:]\(])${word}[[:space:]] ]]; then
      definition "$word" "$@"
    fi
  done
}

# explain LOG: why a stage failed. On a full disk the log cannot say so itself.
explain() {
  echo failed
  tail -n 5 "$1" || true
  df -Pk . | awk 'NR == 2 && $4 < 1024 { print "The disk is full, with " $4 " kB free; make room and run this again" }' || true
  echo "The whole log is $PWD/$1"
}

# flush FOLDER: wait until what was written there is on the disk, so that a power cut loses no finished stage.
flush() {
  sync -f "$1" 2>/dev/null || sync # only GNU's can be held to one file system
}

# stage NAME FUNCTION ARGUMENT...
# Runs `FUNCTION NAME ARGUMENT...`, which writes into the empty folder NAME, unless that has
# been done with the same code and arguments. So every setting and input must be an argument.
# One that lies in another stage's folder stands for that stage's own code and arguments.
stage() {
  local name=$1 function=$2 argument source
  shift 2
  local key
  key=$(
    echo "$TOOLS_VERSION"
    definition "$function" | cksum
    for argument in "$@"; do
      echo "$argument"
      if declare -F -- "$argument" >/dev/null; then definition "$argument" | cksum; fi
      source=${argument%%/*}
      if [[ -n $source && $source != "$name" && -f $source/.done ]]; then cksum <"$source/.done"; fi
    done
  )
  mkdir -p log
  (
    # Recipes that run side by side in one WORK wait for each other's stages.
    if command -v flock >/dev/null; then flock 9; fi
    if [[ -f $name/.done && $(<"$name/.done") == "$key" ]]; then exit; fi
    [[ ! -e $name || -s log/$name.lock ]] || fail "$PWD/$name was not made by a recipe; move it, or use another WORK"
    echo "$name" >&9
    rm -f "$name/.done"
    rm -rf "$name"
    mkdir "$name"
    printf '%-28s' "$name" >&2
    SECONDS=0
    trap 'explain "log/$name.log" >&2' EXIT
    ("$function" "$name" "$@") >"log/$name.log" 2>&1 9>&-
    trap - EXIT
    echo "$key" >"$name/.done.part"
    flush "$name"
    mv "$name/.done.part" "$name/.done"
    flush "$name"
    echo "$SECONDS s$(if grep -q ': warning: ' "log/$name.log"; then echo ", with warnings in log/$name.log"; fi)" >&2
  ) 9>>"log/$name.lock"
}

# finish TASK SYSTEM...: the table, summary and report of the systems' test-SYSTEM stages.
finish() {
  local task=$1 system systems=()
  for system in "${@:2}"; do systems+=("$system=test-$system/test.mlf"); done
  echo >&2
  if [[ -f $DATA/README ]]; then head -n 1 "$DATA/README"; fi
  hku recipes table -o results.tsv "$task" "${systems[@]}"
  # Without matplotlib, the first call says how to install it.
  hku report . 2>&1 | sed 's/: error: /: warning: /' >&2 || hku report --tables-only .
  echo "The report is $PWD/report.html" >&2
}
