# SPDX-License-Identifier: MIT OR GPL-2.0-only

OPENMP_OBJS	:= $(call objects,selftests/openmp/*.c)
OPENMP_TESTS	:= $(OPENMP_OBJS:$(BUILD)/obj/%.o=$(BUILD)/%)
OPENMP_LINK	:= $(subst /../lib,/../../lib,$(LINK_HTMEMU)) -fopenmp -z now -lm -ldl
OBJS		+= $(OPENMP_OBJS)

$(OPENMP_OBJS): override CPPFLAGS += -isystem $(KERNEL_TOOLS)
$(OPENMP_OBJS): override CFLAGS += -fopenmp
$(OPENMP_OBJS): | $(KERNEL_TOOLS)

$(OPENMP_TESTS): $(BUILD)/%: $(BUILD)/obj/%.o $(SELFTEST_LIB) $(LIBHTMEMU)
	$(call link,-Xlinker --no-as-needed $(OPENMP_LINK))

# The library defines all that this one calls, so the linker drops libgomp.
$(BUILD)/selftests/openmp/outside_as_needed: $(BUILD)/obj/selftests/openmp/outside.o \
		$(SELFTEST_LIB) $(LIBHTMEMU)
	$(call link,-Xlinker --as-needed $(OPENMP_LINK))

$(BUILD)/obj/tools/examples/openmp.o $(BUILD)/examples/openmp: private override CFLAGS += -fopenmp

LINT_CPPFLAGS	+= -fopenmp

.PHONY: openmp-selftests
selftests openmp-selftests: $(OPENMP_TESTS) $(BUILD)/selftests/openmp/outside_as_needed
