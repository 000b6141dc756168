# SPDX-License-Identifier: MIT OR GPL-2.0-only

OO7		:= $(BUILD)/bench/oo7
OO7_OBJS	:= $(call objects,tools/oo7/*.c)
OBJS		+= $(OO7_OBJS)

$(OO7_OBJS): override CFLAGS += -fopenmp

$(OO7): $(OO7_OBJS) $(LIBHTMEMU)
	$(call link,$(LINK_HTMEMU) -fopenmp -z now)

.PHONY: oo7 bench-oo7

oo7: $(OO7)
selftests: oo7

bench-oo7: oo7
	$(Q)tools/oo7/table.sh $(OO7) $(BENCH)
