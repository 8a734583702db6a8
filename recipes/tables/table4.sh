#!/usr/bin/env bash
# usage: [SETTING=VALUE ...] table4.sh DATA WORK
#
# Table IV of Wu and Huo (2006): table 3's joint systems against HMMs alone with as many parameters.
# DATA needs train.conditions. Leaves WORK/table4/results.tsv. Run it again to resume.
#
# The settings are those of table3.sh, and WIDE_MIXTURES: the Gaussians a state of the HMMs alone.
# By default it is worked out, and at the paper's sizes it comes to the paper's 32.
# WIDE_SIL_MIXTURES is their sil's: by default twice that, and in the paper 48.
# shellcheck source=recipes/tables/known.sh
source "$(dirname "$0")/known.sh"

begin "$@"
build_table table4 wide joint
print_by_criterion
