# SPDX-License-Identifier: MIT OR GPL-2.0-only

ITM_OBJ_DIR	:= $(BUILD)/obj/selftests/itm
ITM_DIR		:= $(BUILD)/selftests/itm
ITM_TESTS	:= $(addprefix $(ITM_DIR)/,entry_points blocks services races privatization cxx)
ITM_C_OBJS	:= $(call objects,selftests/itm/*.c)
ITM_CXX_OBJS	:= $(patsubst %.cc,$(BUILD)/obj/%.o,$(wildcard selftests/itm/*.cc))
ITM_LINK	:= $(subst /../lib,/../../lib,$(LINK_HTMEMU)) -z now -lm -ldl
OBJS		+= $(ITM_C_OBJS) $(ITM_CXX_OBJS)

# A block begins as setjmp() returns, but GCC itself keeps the locals right.
ITM_FLAGS	:= -fgnu-tm -Wno-clobbered

LINT_UNPARSED	+= $(patsubst %,selftests/itm/%.c,bare blocks clash privatization races services) \
		   tools/examples/gcc-tm.c

$(ITM_OBJ_DIR)/entry_points.o: ITM_FLAGS := -Wno-attributes
$(ITM_OBJ_DIR)/cxx_new.o: ITM_FLAGS :=

$(ITM_C_OBJS): $(BUILD)/obj/%.o: %.c | $(KERNEL_TOOLS)
	$(call say,CC,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CC) $(CPPFLAGS) -isystem $(KERNEL_TOOLS) $(CFLAGS) $(WARNINGS) $(ITM_FLAGS) -c -o $@ $<

$(ITM_CXX_OBJS): $(BUILD)/obj/%.o: %.cc
	$(call say,CXX,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CXX) $(CPPFLAGS) $(CFLAGS) $(WARNINGS) $(ITM_FLAGS) -fPIC -c -o $@ $<

$(ITM_TESTS): $(BUILD)/%: $(BUILD)/obj/%.o $(SELFTEST_LIB) $(LIBHTMEMU)
	$(call link,$(ITM_LINK))

$(ITM_DIR)/services: $(ITM_DIR)/plugin.so
$(ITM_DIR)/cxx: $(ITM_OBJ_DIR)/cxx_scenes.o $(ITM_OBJ_DIR)/cxx_new.o
$(ITM_DIR)/cxx: private ITM_LINK += -lstdc++

# These are linked with libitm alone, as a user's are.
$(ITM_DIR)/plugin.so: $(ITM_OBJ_DIR)/plugin.o
	$(call link,-shared -fgnu-tm -lstdc++)

$(ITM_DIR)/bare $(ITM_DIR)/clash: $(ITM_DIR)/%: $(ITM_OBJ_DIR)/%.o
	$(call link,-fgnu-tm -z now)

$(BUILD)/obj/tools/examples/gcc-tm.o: private override CFLAGS += $(ITM_FLAGS)

.PHONY: itm-selftests
selftests itm-selftests: $(ITM_TESTS) $(ITM_DIR)/bare $(ITM_DIR)/clash
