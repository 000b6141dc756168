# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# The analysis behind `htmemu report`.

REPORT_DIR	:= $(BUILD)/obj/tools/report
REPORT_OBJS	:= $(call objects,tools/report/*.c)
REPORT_NAMES	:= $(REPORT_DIR)/abort_names.h $(REPORT_DIR)/irrevocable_names.h
OBJS		+= $(REPORT_OBJS)
LINT_CPPFLAGS	+= -I$(REPORT_DIR)

$(REPORT_OBJS): override CPPFLAGS += -Ilibuser -I$(REPORT_DIR)

# Turns { "aborts_plain", ABORT(PLAIN) } into [HTMEMU_ABORT_PLAIN] = "plain".
$(REPORT_NAMES): $(REPORT_DIR)/%_names.h: libuser/counters.c
	$(call say,GEN,$@)
	$(Q)mkdir -p $(@D)
	$(Q)sed -En 's/^\s*\{ "$*s?_(\w+)", (\w+)\((\w+)\) \},$$/[HTMEMU_\2_\3] = "\1",/p' $< >$@

$(REPORT_DIR)/names.o tidy/tools/report/names.c sparse/tools/report/names.c: $(REPORT_NAMES)

# The assembler includes these, which the compiler's list of dependencies misses.
$(REPORT_DIR)/html.o: $(wildcard tools/report/page/*)

$(COMMAND): $(REPORT_OBJS)
$(COMMAND): private override LDLIBS += -ldw -lelf

REPORT_BENCH	:= $(BUILD)/report-bench/generate $(BUILD)/report-bench/measure

$(REPORT_BENCH): $(BUILD)/report-bench/%: tools/report/bench/%.c libuser/trace/recording.h
	$(call say,CC,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CC) $(filter-out -M%,$(CPPFLAGS)) -Ilibuser $(CFLAGS) $(WARNINGS) $(LDFLAGS) -o $@ $<

.PHONY: bench-report

selftests: $(REPORT_BENCH)

bench-report: $(COMMAND) $(REPORT_BENCH)
	$(Q)tools/report/bench/run.sh $(BUILD)
