#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] table3.sh DATA WORK
#
# Table III of Wu and Huo (2006): HMMs alone and with a mapping learnt without stereo data, by ML
# and by MCE. DATA needs train.conditions. Leaves WORK/table3/results.tsv. Run it again to resume.
#
# The paper has MIXTURES=20 SIL_MIXTURES=36 COMPONENTS=256 NH=1.
# Settings: MIXTURES=3 SIL_MIXTURES=2*MIXTURES COMPONENTS=64 NB=1 NH=5 STATES=16 CRITERIA="ml mce"
#           FRONTEND=ETSI_ADVANCED MCE_OPTIONS= JOBS= SCHEDULER=
# shellcheck source=recipes/tables/known.sh
source "$(dirname "$0")/known.sh"

begin "$@"
build_table table3 baseline joint
