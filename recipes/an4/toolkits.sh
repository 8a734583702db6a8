# shellcheck shell=bash
# What surrounds the HTK script in stages.sh: AN4 as a DATA folder, and the choice of whose tools run.

# write_an4_lists AN4 OUT: a DATA folder. Every eighth training speaker is held out as dev.
write_an4_lists() {
  local set
  mkdir -p -- "$2/test"
  ln -sfn "$(CDPATH='' cd -- "$1" && pwd)/wav" "$2/wav"
  for set in train dev test/an4; do
    : >"$2/$set.scp"
    echo '#!MLF!#' >"$2/$set.mlf"
  done
  # shellcheck disable=SC2016
  cat -- "$1/etc/an4_train.transcription" <(printf '\nTEST\n') "$1/etc/an4_test.transcription" | tr -d '\r' | OUT=$2 awk '
    $0 == "TEST" { testing = 1; next }
    NF {
      name = substr($NF, 2, length($NF) - 2)
      split(name, parts, "-")
      if (!(parts[2] in rank)) rank[parts[2]] = ++speakers
      set = ENVIRON["OUT"] "/" (testing ? "test/an4" : rank[parts[2]] % 8 ? "train" : "dev")
      print "wav/" (testing ? "an4test" : "an4") "_clstk/" parts[2] "/" name ".wav" >>(set ".scp")
      print name, parts[2] >(ENVIRON["OUT"] "/utt2spk")
      print "\"*/" name ".lab\"" >>(set ".mlf")
      for (i = 1; i < NF; i++) if ($i !~ /^</) print $i >>(set ".mlf")
      print "." >>(set ".mlf")
    }'
  tr -d '\r' <"$1/etc/an4.dic" | awk 'NF { sub(/\(.*/, "", $1); print }' | LC_ALL=C sort -s -k1,1 >"$2/lexicon"
}

# use_tools WHOSE: make HTK's names run our links, HTK's own tools from PATH, or each in turn. Call it in WORK.
use_tools() {
  local tool
  TOOLS_VERSION+=" $1" # so that a change of toolkit redoes every stage
  case $1 in
    ours)
      hku htk-links tools/ours >/dev/null
      PATH=$PWD/tools/ours:$PATH
      ;;
    alternate)
      hku htk-links tools/ours >/dev/null
      for tool in HBuild HCompV HCopy HDMan HERest HHEd HInit HLEd HLRescore HLStats HParse HRest HResults HSGen HVite; do
        eval "$tool() { take_turn $tool \"\$@\"; }"
      done
      ;;
  esac
}

# take_turn TOOL ARGUMENT...: HTK makes the first call, we the second, and so on.
take_turn() {
  # In a file, since every stage has a shell of its own.
  echo "$1" >>log/calls
  if (($(wc -l <log/calls) % 2)); then
    echo "+ HTK's $*" >&2
    command "$@"
  else
    echo "+ our $*" >&2
    "tools/ours/$1" "${@:2}"
  fi
}
