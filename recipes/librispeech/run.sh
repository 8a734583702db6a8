#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] run.sh DATA WORK
#
# Runs recipes/phones, and takes its settings. LEXICON and LM default to CMU Sphinx's English
# dictionary and trigram, which come with the `english` extra. prepare.py builds DATA.
# shellcheck source=recipes/common/stages.sh
source "$(dirname "$0")/../common/stages.sh"

[[ $# -eq 2 ]] || begin "$@"
if [[ -z ${LEXICON:-} || -z ${LM:-} ]]; then
  sphinx=$(python3 -c 'from importlib.util import find_spec; print(*find_spec("pocketsphinx").submodule_search_locations)' 2>/dev/null) ||
    fail "give LEXICON= and LM=, or for the defaults $(hku recipes install-advice english)"
  export LEXICON=${LEXICON:-$sphinx/model/en-us/cmudict-en-us.dict} LM=${LM:-$sphinx/model/en-us/en-us.lm.bin}
fi
exec "$RECIPES/phones/run.sh" "$@"
