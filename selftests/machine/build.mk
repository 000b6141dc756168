# SPDX-License-Identifier: MIT OR GPL-2.0-only

MACHINE_LIB	:= $(call objects,selftests/machine/lib/*.c)
OBJS		+= $(MACHINE_LIB)

$(MACHINE_LIB): $(BUILD)/obj/%.o: %.c
	$(call say,CC,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CC) $(CPPFLAGS) -Ikmod $(CFLAGS) $(WARNINGS) -c -o $@ $<

$(MACHINE_TESTS): $(MACHINE_LIB)
