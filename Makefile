# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `make help` lists the targets.

BUILD		:= build
KDIR		?= /lib/modules/$(shell uname -r)/build

CFLAGS		?= -O2 -g
override CFLAGS	+= -pthread
override CPPFLAGS += -Iinclude -D_GNU_SOURCE -MMD -MP
WARNINGS	:= -Wall -Wextra -Werror

LIBHTMEMU	:= $(BUILD)/lib/libhtmemu.so
LINK_HTMEMU	:= -L$(BUILD)/lib -lhtmemu -Wl,-rpath,'$$ORIGIN/../lib'

ifneq ($(V),1)
Q		:= @
say		 = @printf '  %-7s %s\n' '$(1)' '$(2)'
endif

MAKEFLAGS	+= --no-builtin-rules --no-print-directory
# For targets that install packages first, and so build in a second make.
PARALLEL	 = $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))

objects		 = $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard $(1)))

COMMAND		:= $(BUILD)/bin/htmemu
COMMAND_OBJS	:= $(call objects,tools/htmemu/*.c) \
		   $(call objects,$(patsubst %,libuser/%.c,options device counters ledger))
EXAMPLE_OBJS	:= $(call objects,tools/examples/*.c)
EXAMPLES	:= $(EXAMPLE_OBJS:$(BUILD)/obj/tools/%.o=$(BUILD)/%)
SELFTEST_OBJS	:= $(call objects,selftests/*.c)
SELFTEST_LIB	:= $(call objects,selftests/lib/*.c)
SELFTESTS	:= $(SELFTEST_OBJS:$(BUILD)/obj/%.o=$(BUILD)/%)
OBJS		:= $(COMMAND_OBJS) $(EXAMPLE_OBJS) $(SELFTEST_OBJS) $(SELFTEST_LIB)
KERNEL_TOOLS	:= $(BUILD)/kernel-tools
MODULE_DIR	 = $(BUILD)/kmod/$(shell uname -r)

.PHONY: all setup selftests check demo module load lint format clean help
.DELETE_ON_ERROR:

all: $(COMMAND) $(LIBHTMEMU) $(EXAMPLES)

# The targets that need no package, or install what they need. A build.mk adds its own.
SELF_SUFFICIENT	:= setup check demo module load lint format clean help

# A build.mk adds its objects to OBJS, and gives them the flags that they need.
$(BUILD)/obj/%.o: %.c
	$(call say,CC,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CC) $(CPPFLAGS) $(CFLAGS) $(WARNINGS) -c -o $@ $<

define link
	$(call say,LD,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $(filter %.o,$^) $(1) $(LDLIBS)
endef

$(COMMAND_OBJS): override CPPFLAGS += -Ilibuser

$(COMMAND): $(COMMAND_OBJS) | $(BUILD)/vm
	$(call link)

$(BUILD)/vm:
	$(Q)mkdir -p $(@D)
	$(Q)ln -sfnr tools/vm $@

$(EXAMPLES): $(BUILD)/%: $(BUILD)/obj/tools/%.o $(LIBHTMEMU)
	$(call link,$(LINK_HTMEMU))

$(KERNEL_TOOLS):
	$(Q)mkdir -p $(@D)
	$(Q)tools=$$(tools/dev/kernel-tools.sh) && ln -sfn "$$tools" $@

$(SELFTEST_OBJS) $(SELFTEST_LIB): override CPPFLAGS += -I. -isystem $(KERNEL_TOOLS)
$(SELFTEST_OBJS) $(SELFTEST_LIB): | $(KERNEL_TOOLS)

$(SELFTESTS): $(BUILD)/%: $(BUILD)/obj/%.o $(SELFTEST_LIB) $(LIBHTMEMU)
	$(call link,$(LINK_HTMEMU) -lm -ldl)

selftests: $(SELFTESTS)

include $(wildcard libuser/build.mk tools/*/build.mk selftests/build.mk selftests/*/build.mk)
-include $(OBJS:.o=.d)

# Checked while this file is read, so that the cure is shown before any compiler error.
ifneq ($(filter-out $(SELF_SUFFICIENT),$(or $(MAKECMDGOALS),all)),)
MISSING		:= $(shell tools/dev/setup.sh --check build 2>&1)
$(if $(MISSING),$(error $(MISSING)))
endif

setup:
	$(Q)tools/dev/setup.sh build vm install

check:
	$(Q)tools/dev/setup.sh build vm install test
	$(Q)$(MAKE) $(PARALLEL) all selftests
	$(Q)selftests/run.sh --build $(BUILD) $(if $(KERNEL),--kernel $(KERNEL)) $(TESTS)

demo:
	$(Q)tools/dev/setup.sh build vm
	$(Q)$(MAKE) $(PARALLEL) all
	$(Q)tools/dev/demo.sh $(BUILD)

module:
	$(call say,KBUILD,$(MODULE_DIR)/htmemu.ko)
	$(Q)tools/vm/module.sh $(KDIR) $(MODULE_DIR)

load: module
	$(Q)tools/dev/load.sh $(MODULE_DIR)/htmemu.ko

lint:
	$(Q)tools/dev/setup.sh build vm lint
	$(Q)$(MAKE) $(PARALLEL) -k -Otarget -f tools/dev/lint.mk checks

format:
	$(Q)tools/dev/setup.sh build lint
	$(Q)$(MAKE) -f tools/dev/lint.mk reformat

clean:
	$(Q)rm -rf $(BUILD)

help:
	@echo 'all          the command, the library and the examples (default)'
	@echo 'setup        install the missing Debian packages'
	@echo 'demo         run an example on both back ends'
	@echo 'check        run the selftests; TESTS="NAME..." picks some, KERNEL=6.12 the guest'
	@echo 'selftests    only build them'
	@echo 'check-kasan  build a kernel with KASAN and lockdep, and run the guest tests on it'
	@echo 'check-ubsan  run the host tests under UBSan; TESTS="NAME..." picks some'
	@echo 'soak         run mixed transactions, 10 minutes a policy; SOAK="--seconds N"'
	@echo 'fuzz         fuzz the parsers, 3 minutes each; FUZZ="--seconds N"'
	@echo 'bench        run the benchmarks'
	@echo 'bench-X      those for X: policies, tasks, paro, depth, oo7 or report'
	@echo 'module       build htmemu.ko for the running kernel, or the one in KDIR'
	@echo 'load         build it and load it'
	@echo 'install      install under prefix ($(prefix)) and DESTDIR; see docs/install.md'
	@echo 'uninstall    remove what that installed'
	@echo 'deb          build Debian packages in $(BUILD)/deb/'
	@echo 'check-deb    try those packages on a fresh Debian; needs root'
	@echo 'check-clone  try make install from a clone on a fresh Debian; needs root'
	@echo 'lint         run the linters; FILES="PATH..." picks some files'
	@echo 'format       reformat the C sources, or FILES'
	@echo 'clean        remove $(BUILD)/'
	@echo 'V=1 shows each command.'
