# shellcheck shell=bash
# How a recipe starts, resumes and ends. Every path after `begin` is relative to WORK.
#
# A step is a function with named options that fills the folder given by --out. A stage is one run of a step.

strict_mode() {
  set -eo pipefail
  # Before 4.4, bash takes an empty array for an unset variable.
  if ((BASH_VERSINFO[0] * 100 + BASH_VERSINFO[1] >= 404)); then set -u; fi
}

strict_mode
RECIPES=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

fail() {
  echo "recipe: error: $*" >&2
  exit 1
}

# bad_setting MESSAGE: stop with the status of a usage error.
bad_setting() {
  echo "recipe: $*" >&2
  exit 2
}

# require_count NAME...: each of these settings must be a whole number above 0.
require_count() {
  local name
  for name in "$@"; do
    [[ ${!name} =~ ^[1-9][0-9]*$ ]] || bad_setting "$name=${!name}: expected a whole number above 0"
  done
}

# require_data FILE REASON: DATA must have this optional file.
require_data() {
  [[ -f $DATA/$1 ]] || fail "$DATA/$1: no such file; $2"
}

# read_options NAMES ARGUMENT...: set the calling function's local variables from arguments such as `--sil-mixtures 6`.
# NAMES lists those variables. One that ends in ? is optional, and then keeps its value or is empty. If `...` is among
# them, the arguments after `--` go into the array `extra`, for the step to hand on to its main command.
read_options() {
  local _names=" $1 " _given=' ' _name _list
  shift
  [[ $_names != *' ... '* ]] || extra=()
  while (($#)); do
    if [[ $1 == -- && $_names == *' ... '* ]]; then
      # shellcheck disable=SC2034
      extra=("${@:2}")
      break
    fi
    _name=${1#--} && _name=${_name//-/_}
    [[ $1 == --* && ($_names == *" $_name "* || $_names == *" $_name? "*) ]] || fail "${FUNCNAME[1]} has no option $1"
    (($# > 1)) || fail "${FUNCNAME[1]} needs a value after $1"
    printf -v "$_name" %s "$2"
    _given+="$_name "
    shift 2
  done
  read -ra _list <<<"${_names/ .../}"
  for _name in "${_list[@]}"; do
    if [[ $_name == *\? ]]; then
      _name=${_name%\?}
      printf -v "$_name" %s "${!_name:-}"
    elif [[ $_given != *" $_name "* ]]; then
      fail "${FUNCNAME[1]} needs --${_name//_/-}"
    fi
  done
}

# begin DATA WORK: check the arguments and enter WORK. With any other number of them, print the script's first comment.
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
  [[ ! -f ${HCONFIG:-} ]] || TOOLS_VERSION+=" $(cksum <"$HCONFIG")"
  export RECIPES START DATA JOBS SCHEDULER
}

# in_parallel COMMAND ARGUMENT...: run a command that takes --jobs and --scheduler.
in_parallel() {
  "$1" ${JOBS:+--jobs "$JOBS"} ${SCHEDULER:+--scheduler "$SCHEDULER"} "${@:2}"
}

# stage NAME STEP OPTION...
# Runs `STEP --out NAME OPTION...` in the empty folder NAME, unless that has been done with the same key.
# The step runs in a new shell, as the script log/NAME.sh: its call, and the functions and variables that it uses.
# That script is part of the key, so a step cannot depend on a setting that the key lacks.
stage() {
  local _name=$1 _script _key
  _script=$(stage_script "$2" --out "$_name" "${@:3}")
  _key=$(stage_key "$_name" "$_script" "${@:3}")
  mkdir -p log
  (
    # Recipes that run side by side in one WORK wait for each other's stages.
    if command -v flock >/dev/null; then flock 9; fi
    if [[ -f $_name/.done && $(<"$_name/.done") == "$_key" ]]; then exit; fi
    [[ ! -e $_name || -s log/$_name.lock ]] || fail "$PWD/$_name was not made by a recipe; move it, or use another WORK"
    echo "$_name" >&9
    rm -f "$_name/.done"
    rm -rf "$_name"
    mkdir "$_name"
    printf '%-28s' "$_name" >&2
    SECONDS=0
    trap 'explain_failure "log/$_name.log" >&2' EXIT
    printf '%s\n' "$_script" >"log/$_name.sh"
    "$BASH" "log/$_name.sh" >"log/$_name.log" 2>&1 9>&-
    trap - EXIT
    printf '%s\n' "$_key" >"$_name/.done.part"
    sync_folder "$_name"
    mv "$_name/.done.part" "$_name/.done"
    sync_folder "$_name"
    echo "$SECONDS s$(if grep -qF ': warning: ' "log/$_name.log"; then echo ", with warnings in log/$_name.log"; fi)" >&2
  ) 9>>"log/$_name.lock"
}

# stage_script STEP ARGUMENT...: a script that makes this call, with every function and variable that it reaches.
stage_script() {
  local _functions _variables _texts=("strict_mode $*") _next=0 _text _word _seen=' ' _newline=$'\n'
  _functions=$(compgen -A function) _variables=$(compgen -v)
  while ((_next < ${#_texts[@]})); do
    _text=" ${_texts[_next]} " _next=$((_next + 1))
    for _word in $_functions; do
      [[ $_text == *"$_word"* && $_seen != *" $_word() "* && $_text =~ [[:space:]\(\"]"$_word"[[:space:]\;\)\"] ]] || continue
      _seen+="$_word() " _texts+=("$(declare -f "$_word")")
    done
    for _word in $_variables; do
      case $_word in
        _* | BASH* | FUNCNAME | IFS | LINENO | PATH | PIPESTATUS | PWD | RANDOM | SECONDS | UID | EUID | PPID | SHELLOPTS) continue ;;
        RECIPES | START | DATA | JOBS | SCHEDULER) continue ;; # exported; stage_key covers those that affect results
      esac
      [[ $_text == *"$_word"* && $_seen != *" $_word "* ]] || continue
      # It is read as $NAME or in arithmetic, and is not one of this function's own.
      [[ $_text =~ (\$\{?[#!]?|\(\(([^\"$_newline]*[^[:alnum:]_\"])?)"$_word"[^[:alnum:]_] ]] || continue
      [[ ! $_text =~ [[:space:]]local\ ([^$_newline]*\ )?"$_word"[[:space:]=\;] ]] || continue
      _seen+="$_word " _texts+=("$(declare -p "$_word")")
    done
  done
  printf '%s\n' "${_texts[@]:1}" strict_mode
  printf '%q ' "$@"
}

# stage_key NAME SCRIPT ARGUMENT...: all that the stage's result depends on.
# A path within another stage's folder stands for that stage's key, and any other file for its contents.
stage_key() {
  local name=$1 script=$2 path folder paths=("${@:3}")
  printf '%s\n' "$TOOLS_VERSION" "$script"
  [[ $script != *DATA* ]] || echo "$DATA_VERSION"
  # Paths may also be written out in the script's functions, or be the values of its variables.
  while read -r path; do
    case $path in
      \$RECIPES/*) paths+=("$RECIPES/${path#*/}") ;;
      \$DATA/*) paths+=("$DATA/${path#*/}") ;;
      *) paths+=("$path") ;;
    esac
  done < <(
    grep -oE '[$]?[[:alnum:]_./+-]*/[[:alnum:]_./+-]*' <<<"${script%$'\n'*}"
    sed -n 's/^declare -[-x] [^=]*="\(.*\)"$/\1/p' <<<"$script"
  )
  for path in "${paths[@]}"; do
    folder=${path%%/*}
    if [[ $folder == "$name" || $folder == log ]]; then
      continue
    elif [[ -n $folder && -f $folder/.done ]]; then
      echo "$folder $(cksum <"$folder/.done")"
    elif [[ -f $path ]]; then
      echo "$path $(cksum <"$path")"
    fi
  done
}

# explain_failure LOG: say why a stage failed. On a full disk the log cannot say so itself.
explain_failure() {
  echo failed
  tail -n 5 "$1" || true
  df -Pk . | awk 'NR == 2 && $4 < 1024 { print "The disk is full, with " $4 " kB free; make room and run this again" }' || true
  echo "The whole log is $PWD/$1"
}

# sync_folder FOLDER: wait until what was written there is on the disk, so that a power cut loses no finished stage.
sync_folder() {
  sync -f "$1" 2>/dev/null || sync # only GNU's can be held to one file system
}

# copy_task_files FROM TO FILE...: copy part of a task, with its note of whether DATA lists audio.
copy_task_files() {
  local file
  for file in "${@:3}"; do cp "$1/$file" "$2"; done
  [[ ! -f $1/has-audio ]] || cp "$1/has-audio" "$2"
}

# write_results TASK SYSTEM...: write results.tsv and the report from the stages test-SYSTEM, and print a summary.
write_results() {
  local task=$1 system systems=()
  for system in "${@:2}"; do systems+=("$system=test-$system/test.mlf"); done
  echo >&2
  if [[ -f $DATA/README ]]; then head -n 1 "$DATA/README"; fi
  hku recipes table -o results.tsv "$task" "${systems[@]}"
  hku report --plots-if-possible .
  echo "The report is $PWD/report.html" >&2
}
