# SPDX-License-Identifier: MIT OR GPL-2.0-only

PARO_DIR	:= $(BUILD)/obj/selftests/paro
PARO_OBJS	:= $(call objects,selftests/paro/*.c)
PARO_RIG	:= $(PARO_DIR)/script.o
PARO_TESTS	:= $(patsubst $(BUILD)/obj/%.o,$(BUILD)/%,$(filter-out $(PARO_RIG),$(PARO_OBJS)))
# This one drives the cache of versions directly, so it links that and not the library.
PARO_CACHE_TEST	:= $(BUILD)/selftests/paro/slots
OBJS		+= $(PARO_OBJS)

$(PARO_OBJS): override CPPFLAGS += -Ilibuser -Ikmod -isystem $(KERNEL_TOOLS)
$(PARO_OBJS): override CFLAGS += -fno-plt
$(PARO_OBJS): | $(KERNEL_TOOLS)

$(filter-out $(PARO_CACHE_TEST),$(PARO_TESTS)): $(BUILD)/%: $(BUILD)/obj/%.o $(PARO_RIG) \
		$(SELFTEST_LIB) $(LIBHTMEMU)
	$(call link,$(subst /../lib,/../../lib,$(LINK_HTMEMU)) -z now -lm -ldl)

$(PARO_CACHE_TEST): $(PARO_DIR)/slots.o $(patsubst %,$(BUILD)/obj/pic/libuser/paro/%.c.o,cache overflow)
	$(call link)

selftests: $(PARO_TESTS)
