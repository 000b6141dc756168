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

# These talk to a machine directly, so they link the core and not the library.
MACHINE_DIR	:= $(BUILD)/obj/selftests/machine
MACHINE_OBJS	:= $(call objects,selftests/machine/*.c)
MACHINE_CORE	:= $(patsubst kmod/%.c,$(MACHINE_DIR)/%.o,$(wildcard kmod/core/*.c))
MACHINE_RIG	:= $(MACHINE_DIR)/rig.o $(MACHINE_DIR)/touch.o $(MACHINE_CORE)
MACHINE_TESTS	:= $(patsubst $(BUILD)/obj/%.o,$(BUILD)/%,$(filter-out $(MACHINE_RIG),$(MACHINE_OBJS)))
OBJS		+= $(MACHINE_OBJS) $(MACHINE_CORE)

$(MACHINE_OBJS): $(MACHINE_DIR)/%.o: selftests/machine/%.c | $(KERNEL_TOOLS)
$(MACHINE_CORE): $(MACHINE_DIR)/%.o: kmod/%.c
$(MACHINE_OBJS) $(MACHINE_CORE):
	$(call say,CC,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CC) $(CPPFLAGS) -Ikmod -isystem $(KERNEL_TOOLS) $(CFLAGS) $(WARNINGS) -c -o $@ $<

$(MACHINE_TESTS): $(BUILD)/%: $(BUILD)/obj/%.o $(MACHINE_RIG)
	$(call link)

.PHONY: machine-selftests
selftests machine-selftests: $(MACHINE_TESTS)
