# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# The programs that selftests/report.sh uses.

REPORT_HELPERS	:= $(BUILD)/selftests/report-synth $(BUILD)/selftests/report-forked

$(BUILD)/selftests/report-synth: libuser/trace/recording.h include/linux/htmemu.h
$(BUILD)/selftests/report-forked: HELPER_LIBS := $(LINK_HTMEMU)
$(BUILD)/selftests/report-forked: include/htmemu/htm.h | $(LIBHTMEMU)

$(REPORT_HELPERS): $(BUILD)/selftests/report-%: selftests/report/%.c
	$(call say,CC,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CC) $(filter-out -M%,$(CPPFLAGS)) -I. $(CFLAGS) -g $(WARNINGS) $(LDFLAGS) -o $@ $< \
		$(HELPER_LIBS)

selftests: $(REPORT_HELPERS)
