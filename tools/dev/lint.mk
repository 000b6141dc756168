# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `make lint` and `make format`. Each check of each file is a target, so they run in parallel.
#
# A build.mk can add to LINT_CPPFLAGS what its sources need in order to parse, and to LINT_UNPARSED
# the sources in a dialect that only GCC knows.

include Makefile

FILES		?= .
SOURCES		:= $(wildcard $(shell git ls-files -co --exclude-standard -- $(FILES)))
C_FILES		:= $(filter %.c %.h,$(SOURCES))
KERNEL_FILES	:= $(filter kmod/%,$(C_FILES))
USER_FILES	:= $(filter-out kmod/% $(LINT_UNPARSED),$(filter %.c,$(SOURCES)))
SCRIPTS		:= $(filter %.sh .ci/run,$(SOURCES))

PARSE_FLAGS	 = $(filter-out -M%,$(CPPFLAGS)) -I. -Ikmod -Ilibuser $(LINT_CPPFLAGS)
# Sparse knows neither the multiarch directory nor the parts of C11 that glibc's headers use.
SPARSE_FLAGS	 = -Wsparse-error -Wno-non-pointer-null -Wno-declaration-after-statement \
		   -gcc-base-dir $(shell $(CC) -print-file-name=) \
		   -multiarch-dir $(shell $(CC) -print-multiarch) -D__STDC_NO_VLA__
# The layout is clang-format's business, and the core is also compiled outside the kernel.
CHECKPATCH_OFF	:= SPDX_LICENSE_TAG,SPACING,OPEN_BRACE,SUSPECT_CODE_INDENT,LEADING_SPACE
CHECKPATCH_OFF	:= $(CHECKPATCH_OFF),PREFER_DEFINED_ATTRIBUTE_MACRO

TIDY		:= $(USER_FILES:%=tidy/%)
SPARSE		:= $(patsubst %,sparse/%,$(filter-out selftests/%,$(USER_FILES)))
CHECKPATCH	:= $(KERNEL_FILES:%=checkpatch/%)
CHECKS		:= $(if $(KERNEL_FILES),lint-module) $(if $(SCRIPTS),lint-shell) \
		   $(if $(C_FILES),lint-layout) lint-licence $(TIDY) $(SPARSE) $(CHECKPATCH)

.PHONY: checks reformat $(CHECKS)

$(if $(SOURCES),,$(error git lists no file under '$(FILES)'; lint and format need a clone))

checks: $(CHECKS)

reformat:
	$(Q)$(if $(C_FILES),clang-format -i $(C_FILES))

lint-layout:
	$(call say,FORMAT,C sources)
	$(Q)clang-format --dry-run -Werror $(C_FILES) || { echo "run 'make format'" >&2; false; }

lint-shell:
	$(call say,SHELL,scripts)
	$(Q)shellcheck -x $(SCRIPTS)

lint-licence:
	$(call say,SPDX,all files)
	$(Q)! grep -L 'SPDX-License-Identifier: ' $(SOURCES) | sed '/\.md$$/d; s/$$/: no SPDX tag/' | \
		grep .

lint-module:
	$(call say,CHECK,kmod)
	$(Q)kernel=$$(tools/vm/kernel.sh) && tools/vm/module.sh "$$kernel/build" $(BUILD)/lint \
		C=2 CHECK=$(CURDIR)/tools/dev/lint-kernel.sh

$(TIDY): tidy/%: | $(KERNEL_TOOLS)
	$(call say,TIDY,$*)
	$(Q)clang-tidy --quiet $* -- $(PARSE_FLAGS) -isystem $(KERNEL_TOOLS) -fno-caret-diagnostics

$(SPARSE): sparse/%:
	$(call say,SPARSE,$*)
	$(Q)sparse $(SPARSE_FLAGS) $(PARSE_FLAGS) $*

$(CHECKPATCH): checkpatch/%: | $(KERNEL_TOOLS)
	$(call say,STYLE,$*)
	$(Q)$(KERNEL_TOOLS)/checkpatch.pl --no-tree -q --terse --no-summary --show-types \
		--ignore $(CHECKPATCH_OFF) -f $*
