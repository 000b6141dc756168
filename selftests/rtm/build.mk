# SPDX-License-Identifier: MIT OR GPL-2.0-only

RTM_DIR		:= $(BUILD)/selftests/rtm
RTM_OBJS	:= $(call objects,selftests/rtm/*.c)
RTM_TESTS	:= $(addprefix $(RTM_DIR)/,rules elision watched)
# These know nothing of the library.
RTM_SUBJECTS	:= $(addprefix $(RTM_DIR)/,subject static sanitized host user)
OBJS		+= $(RTM_OBJS)
LINT_CPPFLAGS	+= -mrtm

$(RTM_OBJS): override CPPFLAGS += -isystem $(KERNEL_TOOLS)
$(RTM_OBJS): override CFLAGS += -mrtm -fPIC -fexceptions
$(RTM_OBJS): | $(KERNEL_TOOLS)

$(RTM_DIR)/plugin.so: $(BUILD)/obj/selftests/rtm/plugin.o
	$(call link,-shared -Xlinker -soname=plugin.so)

$(RTM_TESTS): $(BUILD)/%: $(BUILD)/obj/%.o $(SELFTEST_LIB) $(LIBHTMEMU) $(RTM_DIR)/plugin.so
	$(call link,$(subst /../lib,/../../lib,$(LINK_HTMEMU)) -lm)

$(RTM_DIR)/subject $(RTM_DIR)/host: $(BUILD)/%: $(BUILD)/obj/%.o $(RTM_DIR)/plugin.so
	$(call link)

$(RTM_DIR)/static: $(BUILD)/obj/selftests/rtm/subject.o
	$(call link,-static)

$(RTM_DIR)/sanitized: selftests/rtm/subject.c
	$(call link,-D_GNU_SOURCE -mrtm -fsanitize=address $<)

$(RTM_DIR)/user: $(BUILD)/obj/selftests/rtm/user.o $(RTM_DIR)/plugin.so
	$(call link,$(RTM_DIR)/plugin.so -Xlinker -rpath='$$ORIGIN')

.PHONY: rtm-selftests
selftests rtm-selftests: $(RTM_TESTS) $(RTM_SUBJECTS)
