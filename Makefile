# make demo | digits | librispeech | test | lint | bench | table1 | table3 | table4
#
# Each target installs what it needs into $(VENV). Recipe settings, such as MIXTURES=20, pass through.

# The version of .python-version is preferred, since every extra has a build for it.
PYTHON ?= $(shell name=python$$(cat .python-version); $$name -c "" 2>/dev/null && echo $$name || echo python3)
VENV ?= .venv
WORK ?= work
DIGITS := $(WORK)/data/digits
DATA ?= $(DIGITS)

export PATH := $(if $(filter /%,$(firstword $(VENV))),,$(CURDIR)/)$(VENV)/bin:$(PATH)

.PHONY: help demo digits digits-data librispeech librispeech-noisy test test-slow test-all test-export test-htk lint bench docs clean FORCE

help:
	@echo 'make demo     train on synthetic speech, test, and transcribe a file, in about three minutes'
	@echo 'make digits   the same on real speech; CORPORA=DIR uses local copies, RECIPE=NAME another recipe,'
	@echo '              and HOLD_OUT=george,theo keeps those speakers out of training'
	@echo 'make librispeech   phone models on five hours of read English; takes CORPORA=DIR too'
	@echo 'make librispeech-noisy   the same in noise, with the robust system'
	@echo 'make test     run the quick tests; make test-all adds the slow ones, and bounds checks'
	@echo 'make test-htk compare with the HTK that is on PATH, call by call'
	@echo 'make lint     ruff, mypy, import-linter and shellcheck'
	@echo 'make bench    speed and memory, beside HTK if it is on PATH; make librispeech bench adds large vocabularies'
	@echo 'make table1   a table of the papers; also table3 and table4'

# install-EXTRA. The stamp is a copy of setup.cfg and is compared by the shell, since make cannot name paths with spaces.
install-%: FORCE
	@cmp -s setup.cfg "$(VENV)/.$*" || { \
	  { test -x "$(VENV)/bin/pip" || "$(PYTHON)" -m venv "$(VENV)"; } && \
	  echo 'Installing hkutools[$*] into $(VENV)' && \
	  "$(VENV)/bin/python" -m pip install --quiet --editable '.[$*]' && \
	  cp setup.cfg "$(VENV)/.$*"; }

demo: install-demo,report
	"$(VENV)/bin/python" recipes/demo/prepare.py "$(WORK)/data/demo"
	recipes/svm/run.sh "$(WORK)/data/demo" "$(WORK)/demo"
	@printf '\n%s\n' 'The recogniser hears one test recording, which says:'
	@sed -n '3,/^\.$$/p' "$(WORK)/data/demo/test/clean.mlf" | sed '$$d' | paste -sd' ' -
	"$(VENV)/bin/hku" transcribe "$(WORK)/demo/recogniser" "$(WORK)"/data/demo/audio/test/clean/test0000_*.wav

digits-data: install-report,kernel
ifeq ($(DATA),$(DIGITS))
	"$(VENV)/bin/python" recipes/digits/prepare.py "$(DATA)" $(if $(CORPORA),--corpora "$(CORPORA)") \
	  $(if $(HOLD_OUT),--hold-out "$(HOLD_OUT)")
endif

librispeech: install-report,english
	"$(VENV)/bin/python" recipes/librispeech/prepare.py "$(WORK)/data/librispeech" $(if $(CORPORA),--corpora "$(CORPORA)")
	recipes/librispeech/run.sh "$(WORK)/data/librispeech" "$(WORK)/librispeech"

librispeech-noisy: install-report,english
	"$(VENV)/bin/python" recipes/librispeech/prepare.py "$(WORK)/data/$@" --noisy $(if $(CORPORA),--corpora "$(CORPORA)")
	SYSTEMS="$${SYSTEMS:-sat robust$${ENCODER:+ encoder}}" recipes/librispeech/run.sh "$(WORK)/data/$@" "$(WORK)/$@"

RECIPE ?= svm
digits: digits-data
	recipes/$(RECIPE)/run.sh "$(DATA)" "$(WORK)/$(RECIPE)"

bench: digits-data
	PHONES="$${PHONES:-$(WORK)/librispeech}" benchmarks/run.sh "$(DATA)" "$(WORK)/bench"

PYTEST = "$(VENV)/bin/python" -m pytest --numprocesses auto --maxprocesses 8 --dist loadfile --quiet

test: install-test
	$(PYTEST) -m 'not slow'

# Kernels check no bounds, so the searches' tests run once more with kernels that do.
test-slow: install-test
	$(PYTEST) -m slow
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -m 'not slow' tests/search

test-all: test test-slow

# Apart from the rest, since HTK has faults of its own. Each of those is a skip, with its reason.
test-htk: install-test
	@command -v HVite >/dev/null || { echo 'make test-htk needs HTK on PATH' >&2; exit 1; }
	$(PYTEST) --htk -rfEs tests

# Apart from the rest, since PyTorch is a download of gigabytes. These tests also fetch two public models.
test-export: install-test,export
	HUB_MODELS=1 $(PYTEST) tests/export

lint: install-lint
	"$(VENV)/bin/ruff" check .
	"$(VENV)/bin/ruff" format --check .
	"$(VENV)/bin/mypy"
	for folder in recipes/*/ benchmarks/; do \
	  set -- "$$folder"*.py; test ! -e "$$1" || MYPYPATH="$$folder" "$(VENV)/bin/mypy" "$$@" || exit; done
	"$(VENV)/bin/lint-imports"
	"$(VENV)/bin/shellcheck" --external-sources .ci/run recipes/*/*.sh benchmarks/*.sh

docs: install-test
	"$(VENV)/bin/python" -m hkutools.cli.reference >docs/commands.md

clean:
	rm -rf "$(VENV)" build dist hkutools.egg-info

include recipes/tables/tables.mk
