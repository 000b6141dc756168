# SPDX-License-Identifier: MIT OR GPL-2.0-only

TASKBENCH	:= $(BUILD)/bench/taskbench
TASKBENCH_OBJS	:= $(call objects,tools/taskbench/*.c)
OBJS		+= $(TASKBENCH_OBJS)

# Binding a symbol lazily would make the task that first calls it irrevocable.
$(TASKBENCH): private override LDFLAGS += -Wl,-z,now
$(TASKBENCH): $(TASKBENCH_OBJS) $(LIBHTMEMU)
	$(call link,$(LINK_HTMEMU))

.PHONY: taskbench bench-tasks

taskbench: $(TASKBENCH)
selftests: taskbench

bench-tasks: taskbench
	$(Q)tools/taskbench/table.sh --build $(BUILD) $(BENCH)
