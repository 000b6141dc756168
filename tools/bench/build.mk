# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# One benchmark program for each header in variants/, from the same sources and the same flags.

BENCH_VARIANTS	:= $(basename $(notdir $(wildcard tools/bench/variants/*.h)))
BENCH_PROGRAMS	:= $(BENCH_VARIANTS:%=$(BUILD)/bench/%)
BENCH_SOURCES	:= $(filter-out %/nested.c %/hotline.c,$(wildcard tools/bench/*.c))
# -fgnu-tm will not inline a function that GCC has found to be const, which would handicap libitm.
BENCH_CFLAGS	:= -fno-ipa-pure-const
LINT_CPPFLAGS	+= -DVARIANT='"variants/htmemu.h"'

$(BUILD)/bench/libitm: private BENCH_CFLAGS += -fgnu-tm
$(BUILD)/bench/htmemu: tools/bench/nested.c
$(BUILD)/bench/htmemu $(BUILD)/bench/barriers: BENCH_LIBS := $(LINK_HTMEMU)
$(BUILD)/bench/htmemu $(BUILD)/bench/barriers: include/htmemu/htm.h | $(LIBHTMEMU)

$(BENCH_PROGRAMS): $(BUILD)/bench/%: tools/bench/variants/%.h $(BENCH_SOURCES) \
				     $(wildcard tools/bench/*.h)
	$(call say,CC,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CC) $(filter-out -M%,$(CPPFLAGS)) -DVARIANT='"variants/$*.h"' $(CFLAGS) $(WARNINGS) \
		$(BENCH_CFLAGS) $(LDFLAGS) -o $@ $(filter %.c,$^) $(BENCH_LIBS) $(LDLIBS)

BENCH_PROBES	:= $(addprefix $(BUILD)/bench/,empty empty-linked empty-rtm footprint rtm)
# Sparse lacks the built-in functions of RTM.
LINT_UNPARSED	+= tools/bench/probes/rtm.c

$(filter $(BUILD)/bench/empty%,$(BENCH_PROBES)): tools/bench/probes/empty.c
$(BUILD)/bench/footprint: tools/bench/probes/footprint.c include/htmemu/htm.h
$(BUILD)/bench/rtm: tools/bench/probes/rtm.c
$(BUILD)/bench/empty-rtm $(BUILD)/bench/rtm: private PROBE_FLAGS := -mrtm
$(BUILD)/bench/empty-linked $(BUILD)/bench/footprint: | $(LIBHTMEMU)
$(BUILD)/bench/empty-linked $(BUILD)/bench/footprint: \
	private PROBE_FLAGS := -Wl,--no-as-needed $(LINK_HTMEMU)

$(BENCH_PROBES): tools/bench/now.h tools/bench/number.h
	$(call say,CC,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CC) $(filter-out -M%,$(CPPFLAGS)) $(CFLAGS) $(WARNINGS) $(LDFLAGS) -o $@ \
		$(filter %.c,$^) $(PROBE_FLAGS) $(LDLIBS)

.PHONY: bench benchmarks flat-library

benchmarks: $(BENCH_PROGRAMS) $(BENCH_PROBES)
selftests: benchmarks

# The baseline for what nesting costs flat programs.
flat-library:
	$(Q)$(MAKE) -s $(PARALLEL) BUILD=$(BUILD)/flat CFLAGS='$(CFLAGS) -DFLAT_ONLY' \
		$(LIBHTMEMU:$(BUILD)/%=$(BUILD)/flat/%)

bench: benchmarks $(COMMAND) flat-library
	$(Q)tools/bench/run.sh --build $(BUILD) $(BENCH)

.PHONY: bench-policies

bench-policies: benchmarks
	$(Q)tools/bench/policies.sh $(BUILD)

include tools/bench/hotline.mk
