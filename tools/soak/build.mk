# SPDX-License-Identifier: MIT OR GPL-2.0-only

SOAK_PROGRAM	:= $(BUILD)/soak/soak
SOAK_OBJS	:= $(call objects,tools/soak/*.c)
OBJS		+= $(SOAK_OBJS)

# Binding a symbol lazily would make a transaction irrevocable, and its cancel fatal.
$(SOAK_PROGRAM): private override LDFLAGS += -Wl,-z,now
$(SOAK_PROGRAM): $(SOAK_OBJS) $(LIBHTMEMU)
	$(call link,$(LINK_HTMEMU))

.PHONY: soak
SELF_SUFFICIENT	+= soak

selftests: $(SOAK_PROGRAM)

soak:
	$(Q)tools/dev/setup.sh build
	$(Q)$(MAKE) $(PARALLEL) $(SOAK_PROGRAM)
	$(Q)tools/soak/run.sh --build $(BUILD) $(SOAK)
