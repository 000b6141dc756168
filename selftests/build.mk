# SPDX-License-Identifier: MIT OR GPL-2.0-only

# Lazy binding inside a transaction would blur the counters, so only these programs have it.
LAZY_SELFTESTS	:= $(addprefix $(BUILD)/selftests/,foreign_code processes)
$(filter-out $(LAZY_SELFTESTS),$(SELFTESTS)): private override LDFLAGS += -Wl,-z,now
$(LAZY_SELFTESTS): private override LDFLAGS += -Wl,-z,lazy

# Escapes stay off the PLT's slots, which are guarded memory.
$(SELFTEST_LIB): override CFLAGS += -fno-plt

# These are about libc's routines, so the compiler must really call them.
$(patsubst %,$(BUILD)/obj/selftests/%.o,allocation foreign_code libc_sweep): \
	override CFLAGS += -fno-builtin

$(BUILD)/selftests/foreign_code: $(BUILD)/selftests/answer1.so $(BUILD)/selftests/answer2.so

$(BUILD)/selftests/answer%.so: selftests/plugin/answer.c
	$(call say,CC,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CC) $(CFLAGS) $(WARNINGS) -DANSWER=$* -shared -fPIC -o $@ $<

LINT_CPPFLAGS	+= -DANSWER=1
