# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# What relaxed ordering gains on a hot line, and what it costs where there is none.

HOTLINE		:= $(BUILD)/bench/hotline

$(HOTLINE): tools/bench/hotline.c tools/bench/now.h tools/bench/number.h include/htmemu/htm.h \
	    | $(LIBHTMEMU)
	$(call say,CC,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CC) $(filter-out -M%,$(CPPFLAGS)) $(CFLAGS) $(WARNINGS) $(LDFLAGS) -o $@ $< \
		$(LINK_HTMEMU) $(LDLIBS)

.PHONY: bench-paro

benchmarks: $(HOTLINE)

bench-paro: $(HOTLINE) $(BUILD)/bench/htmemu
	$(Q)tools/bench/hotline.sh --build $(BUILD) $(BENCH)
