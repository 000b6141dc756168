# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `make check-ubsan`: a second make, with UBSAN set, builds the library and the command with
# UBSan's checks, and with the handlers in ubsan.c.

UBSAN_BUILD	:= $(BUILD)/ubsan
UBSAN_LOG	:= $(abspath $(BUILD))/findings
UBSAN_HANDLERS	:= $(BUILD)/obj/tools/fuzz/ubsan.o
# The handlers of these two checks would have to differ from all the others.
UBSAN_FLAGS	:= -fsanitize=undefined -fno-sanitize=unreachable,returns-nonnull-attribute
LINT_CPPFLAGS	+= -DUBSAN_LOG='"findings"'

$(UBSAN_HANDLERS): tools/fuzz/ubsan.c
	$(call say,CC,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CC) $(CPPFLAGS) $(CFLAGS) $(LIB_CFLAGS) -fno-lto $(WARNINGS) -fno-sanitize=all \
		-DUBSAN_LOG='"$(UBSAN_LOG)"' -c -o $@ $<

ifdef UBSAN
# With LTO, the link would need the flags too, and would then add libubsan.
LIB_CFLAGS	+= -fno-lto
# The checks hide from GCC what it needs to know to keep these warnings true.
WARNINGS	+= -Wno-error
$(LIB_OBJS) $(COMMAND_OBJS): override CFLAGS += $(UBSAN_FLAGS)
$(BUILD)/obj/tools/report/%.o: override CFLAGS += $(UBSAN_FLAGS)
# Some tests link those objects too. The canary comes first, so the handlers are there for all.
override LDLIBS	+= $(UBSAN_HANDLERS)
endif

.PHONY: check-ubsan
SELF_SUFFICIENT	+= check-ubsan

check-ubsan:
	$(Q)tools/dev/setup.sh build vm test
	$(Q)$(MAKE) -s BUILD=$(UBSAN_BUILD) UBSAN=1 $(UBSAN_BUILD)/canary
	$(Q)$(MAKE) $(PARALLEL) BUILD=$(UBSAN_BUILD) UBSAN=1 all selftests
	$(Q)tools/fuzz/ubsan.sh $(UBSAN_BUILD) $(TESTS)

$(BUILD)/canary: tools/fuzz/canary.c $(UBSAN_HANDLERS)
	$(call say,CC,$@)
	$(Q)$(CC) $(CFLAGS) $(UBSAN_FLAGS) -c -o $@.o $<
	$(Q)$(CC) -o $@ $@.o $(UBSAN_HANDLERS)
