# SPDX-License-Identifier: MIT OR GPL-2.0-only

SCENES		:= $(BUILD)/selftests/tracing/scenes
SCENES_OBJ	:= $(call objects,selftests/tracing/scenes.c)
OBJS		+= $(SCENES_OBJ)

$(SCENES_OBJ): override CPPFLAGS += -I.
$(SCENES_OBJ): override CFLAGS += -g -fno-omit-frame-pointer -fno-optimize-sibling-calls

$(SCENES): $(SCENES_OBJ) $(SELFTEST_LIB) $(LIBHTMEMU)
	$(call link,-L$(BUILD)/lib -lhtmemu -lm -Xlinker -znow -Xlinker -rpath='$$ORIGIN/../../lib')

selftests: $(SCENES)
