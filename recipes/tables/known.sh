# shellcheck shell=bash
# The systems of Wu and Huo (2006), whose classes are the known training conditions.

# shellcheck source=recipes/tables/stages.sh
source "$(dirname "${BASH_SOURCE[0]}")/stages.sh"

: "${COMPONENTS:=64}" "${NB:=1}" "${NH:=5}"
require_count COMPONENTS NB NH ${WIDE_MIXTURES:+WIDE_MIXTURES} ${WIDE_SIL_MIXTURES:+WIDE_SIL_MIXTURES}

train_known_classes() {
  extract_table_features
  stage known find_classes --task features -- --conditions features/train.conditions --components "$COMPONENTS"
}

add_row() {
  require_data train.conditions "this table needs the condition of each training utterance"
  case $1 in
    baseline)
      add_baseline_row --row baseline --mixtures "$MIXTURES" --passes $((NB + NH)) --sil-mixtures "${SIL_MIXTURES:-}"
      ;;
    joint)
      train_known_classes
      add_joint_row --row joint --classes known --function svm1 --nb "$NB" --nh "$NH" --ne 1
      ;;
    wide)
      train_known_classes
      WIDE_MIXTURES=${WIDE_MIXTURES:-$(
        hku recipes equal-mixtures --mapping known/mapping --mixtures "$MIXTURES" --states "$STATES" features/hmmlist
      )}
      add_baseline_row --row "baseline-${WIDE_MIXTURES}g" --mixtures "$WIDE_MIXTURES" --passes $((NB + NH)) \
        --sil-mixtures "${WIDE_SIL_MIXTURES:-}"
      ;;
    *) fail "$1 is not a row; expected baseline, joint or wide" ;;
  esac
}
