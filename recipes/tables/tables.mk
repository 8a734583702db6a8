# The papers' tables. The including Makefile defines DATA, WORK and the target digits-data.
# Each row is a target, so that make -j runs rows side by side; they wait for the stages they share.

TABLES := $(dir $(lastword $(MAKEFILE_LIST)))
TABLE1_ROWS := $(addprefix table1.,$(or $(ROWS),$(shell cat "$(TABLES)table1.rows")))
TABLE_ROWS := $(TABLE1_ROWS) table3.baseline table3.joint table4.wide

.PHONY: table1 table3 table4 $(TABLE_ROWS)

table1: $(TABLE1_ROWS)
table3: table3.baseline table3.joint
table4: table4.wide table3.joint

table1 table3 table4:
	"$(TABLES)$@.sh" "$(DATA)" "$(WORK)/tables"

$(TABLE_ROWS): digits-data
	ONLY=$(patsubst .%,%,$(suffix $@)) "$(TABLES)$(basename $@).sh" "$(DATA)" "$(WORK)/tables"
