# shellcheck shell=bash
# What the tables share. All their stages lie in one WORK, so each is built once; a table's own
# folder holds links to its stages, and so looks like the WORK of any other recipe.

: "${FRONTEND:=ETSI_ADVANCED}" "${CRITERIA:=ml mce}"
# shellcheck source=recipes/common/backend.sh
source "$(dirname "${BASH_SOURCE[0]}")/../common/backend.sh"

read -ra mce_options <<<"${MCE_OPTIONS:-} --seed 0"
[[ $CRITERIA == ml || $CRITERIA == "ml mce" ]] || fail "CRITERIA=$CRITERIA: expected 'ml' or 'ml mce'"
SYSTEMS=()
LINKS=(../features features) # a target and the link's name in turn

# link_stage STAGE NAME: give the table's folder a stage and its log. The report names its curves after such links.
link_stage() {
  LINKS+=("../$1" "$2" "../../log/$1.log" "log/$2.log")
}

extract_table_features() {
  stage features extract_features --frontend "$FRONTEND" --kind MFCC_0_D_A_Z
}

# Runs the stage back-end-MIXTURESg, whose models the rows start from.
train_seed_models() {
  local mixtures sil_mixtures
  read_options 'mixtures sil_mixtures?' "$@"
  extract_table_features
  stage "back-end-${mixtures}g" train_back_end --task features --states "$STATES" --mixtures "$mixtures" \
    --sil-mixtures "$sil_mixtures"
}

# Evaluates models with decode's options under the name --stage-name, and adds them to the table as --system.
add_system() {
  local system stage_name extra
  read_options 'system stage_name ...' "$@"
  evaluate_candidate --system "$stage_name" --task features -- "${extra[@]}"
  SYSTEMS+=("$system")
  LINKS+=("../test-$stage_name" "test-$system" "../dev-$stage_name" "dev-$system")
}

# Adds the systems ROW-ml and ROW-mce, which have no mapping. MCE gets as many epochs as in add_joint_row.
add_baseline_row() {
  local row mixtures passes sil_mixtures
  read_options 'row mixtures passes sil_mixtures?' "$@"
  local name=baseline-${mixtures}g-$passes
  train_seed_models --mixtures "$mixtures" --sil-mixtures "$sil_mixtures"
  stage "$name" reestimate --task features --models "back-end-${mixtures}g/models" --passes "$passes"
  link_stage "$name" "$row"
  add_system --system "$row-ml" --stage-name "$name" -- -H "$name/models"
  [[ $CRITERIA == *mce ]] || return 0
  stage "$name-mce" train_mce --task features --models "$name/models" --penalty-file "dev-$name/penalty" -- \
    "${mce_options[@]}" --update means,means
  link_stage "$name-mce" "$row-mce"
  add_system --system "$row-mce" --stage-name "$name-mce" -- -H "$name-mce/models"
}

# Adds the jointly trained systems ROW-ml and ROW-mce. --classes is the stage of the environment classes, and
# --nb, --nh and --ne are the papers' passes on the biases, passes on the HMMs, and rounds of both.
add_joint_row() {
  local row classes function nb nh ne round name
  read_options 'row classes function nb nh ne' "$@"
  local models=back-end-${MIXTURES}g/models mapping=$classes/mapping
  train_seed_models --mixtures "$MIXTURES" --sil-mixtures "${SIL_MIXTURES:-}"
  LINKS+=("../$classes" classes)
  # A stage's name holds only what it depends on, so schedules share the rounds that they have in common.
  for ((round = 1; round <= ne; round++)); do
    name=biases-$classes-$function-$nb-$nh-$round
    ((round > 1)) || name=biases-$classes-$function-$nb-1
    stage "$name" estimate_biases --task features --models "$models" --mapping "$mapping" --function "$function" \
      --passes "$nb"
    link_stage "$name" "biases-$row-$round"
    mapping=$name/mapping name=hmms-$classes-$function-$nb-$nh-$round
    stage "$name" reestimate --task features --models "$models" --passes "$nh" -- --mapping "$mapping"
    link_stage "$name" "hmms-$row-$round"
    models=$name/models
  done
  name=$classes-$function-$nb-$nh-$ne
  add_system --system "$row-ml" --stage-name "$name" -- -H "$models" --mapping "$mapping"
  [[ $CRITERIA == *mce ]] || return 0
  stage "$name-mce" train_mce --task features --models "$models" --penalty-file "dev-$name/penalty" -- \
    --mapping "$mapping" -o "$name-mce/mapping" "${mce_options[@]}"
  link_stage "$name-mce" "$row-mce"
  add_system --system "$row-mce" --stage-name "$name-mce" -- -H "$name-mce/models" --mapping "$name-mce/mapping"
}

# build_table TABLE ROW...: run the script's own `add_row` on each, and leave the results in the folder TABLE.
# With ONLY=ROW, build that row's stages and stop, which lets make run rows side by side.
build_table() {
  local row i
  if [[ -n ${ONLY:-} ]]; then
    add_row "$ONLY"
    exit
  fi
  for row in "${@:2}"; do add_row "$row"; done
  pack_best_candidate "recogniser-$1"
  LINKS+=("../recogniser-$1" recogniser)
  mkdir -p "$1/log"
  cd "$1" || exit
  find . -type l -delete
  for ((i = 0; i < ${#LINKS[@]}; i += 2)); do ln -sfn "${LINKS[i]}" "${LINKS[i + 1]}"; done
  write_results features "${SYSTEMS[@]}" | tee summary.txt
}

# Prints the papers' layout, with a line for each row and a column for each training criterion, and keeps it in table.txt.
print_by_criterion() {
  echo
  hku recipes grid --set A --column ML=-ml --column MCE=-mce results.tsv | tee table.txt
}
