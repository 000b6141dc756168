# SPDX-License-Identifier: MIT OR GPL-2.0-only

obj-m := htmemu.o
htmemu-y := $(patsubst $(src)/%.c,%.o,$(sort $(wildcard $(src)/kmod/*.c $(src)/kmod/core/*.c)))

ccflags-y := -I$(src)/include -I$(src)/kmod -Wall -Wextra -Werror
# The kernel's own headers do not pass these.
ccflags-y += -Wno-unused-parameter -Wno-sign-compare -Wno-type-limits \
	     -Wno-missing-field-initializers -Wno-pointer-sign

# Some kernels check only the code that asks.
UBSAN_SANITIZE := y

# Distributions backport, so features are found by compiling and not by version number.
# $(call probe,NAME,HEADER,STATEMENT) gives -DHAVE_NAME if STATEMENT compiles after HEADER.
# A comma in STATEMENT must be inside parentheses.
probe = $(shell echo 'void probe(void); void probe(void) { $(3); }' | \
	$(CC) $(NOSTDINC_FLAGS) $(LINUXINCLUDE) $(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS) \
	      -DMODULE -DKBUILD_MODNAME='"probe"' -include linux/compiler_types.h -include $(2) \
	      -Werror=implicit-function-declaration -Werror=incompatible-pointer-types \
	      -Werror=int-conversion -fsyntax-only -x c - 2>/dev/null && echo -DHAVE_$(1))

ccflags-y += $(call probe,VM_FLAGS_SET,linux/mm.h,vm_flags_set(NULL, 0))
ccflags-y += $(call probe,RELEASE_FAULT_LOCK,linux/mm.h,release_fault_lock(NULL))
