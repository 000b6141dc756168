# SPDX-License-Identifier: MIT OR GPL-2.0-only

CWSTM_DIR	:= $(BUILD)/obj/selftests/cwstm
CWSTM_OBJS	:= $(call objects,selftests/cwstm/*.c)
CWSTM_MODEL	:= $(CWSTM_DIR)/model.o
CWSTM_TESTS	:= $(patsubst $(BUILD)/obj/%.o,$(BUILD)/%,$(filter-out $(CWSTM_MODEL),$(CWSTM_OBJS)))
# This one grows computation trees directly, so it links their code, which the library hides.
CWSTM_ORACLE	:= $(BUILD)/selftests/cwstm/oracle
OBJS		+= $(CWSTM_OBJS)

$(CWSTM_OBJS): override CPPFLAGS += -Ilibuser -Ikmod -isystem $(KERNEL_TOOLS)
$(CWSTM_OBJS): override CFLAGS += -fno-plt
$(CWSTM_OBJS): | $(KERNEL_TOOLS)

$(CWSTM_ORACLE): $(CWSTM_MODEL) $(patsubst %,$(BUILD)/obj/pic/libuser/%.c.o,\
		cwstm/tree cwstm/xconflict runtime/log base/base base/wait)
$(BUILD)/selftests/cwstm/stock: $(patsubst %,$(BUILD)/obj/pic/libuser/%.c.o,\
		runtime/log base/base base/wait)

$(CWSTM_TESTS): $(BUILD)/%: $(BUILD)/obj/%.o $(SELFTEST_LIB) $(LIBHTMEMU)
	$(call link,$(subst /../lib,/../../lib,$(LINK_HTMEMU)) -z now -lm -ldl)

.PHONY: cwstm-selftests
selftests cwstm-selftests: $(CWSTM_TESTS)
