# SPDX-License-Identifier: MIT OR GPL-2.0-only

DEPTHBENCH	:= $(BUILD)/bench/depthbench
DEPTHBENCH_OBJS	:= $(call objects,tools/depthbench/*.c)
OBJS		+= $(DEPTHBENCH_OBJS)

# Binding a symbol lazily would make the transaction that first calls it irrevocable.
$(DEPTHBENCH): private override LDFLAGS += -Wl,-z,now
$(DEPTHBENCH): $(DEPTHBENCH_OBJS) $(LIBHTMEMU)
	$(call link,$(LINK_HTMEMU))

.PHONY: depthbench bench-depth

depthbench: $(DEPTHBENCH)
selftests: depthbench

bench-depth: depthbench
	$(Q)HTMEMU_POLICY=$${HTMEMU_POLICY:-cwstm} $(DEPTHBENCH) $(BENCH)
