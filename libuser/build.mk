# SPDX-License-Identifier: MIT OR GPL-2.0-only

SONAME		:= libhtmemu.so.0
LIB_SOURCES	:= $(wildcard libuser/*.c libuser/*/*.c libuser/*/*.S kmod/core/*.c)
LIB_OBJS	:= $(LIB_SOURCES:%=$(BUILD)/obj/pic/%.o)

# The library is entered between any two of the program's instructions. It must leave the vector
# registers alone, work whichever way the direction flag points, and so never call memcpy() unasked.
LIB_CFLAGS	:= -Ilibuser -Ikmod -flto -fPIC -fvisibility=hidden -ftls-model=initial-exec \
		   -mgeneral-regs-only \
		   -mstringop-strategy=loop -fno-tree-loop-distribute-patterns \
		   -fno-strict-aliasing -fno-stack-protector -fcf-protection=none -U_FORTIFY_SOURCE

# libc and libstdc++ come before jemalloc, whose malloc() and new must not be those that are found.
LIB_LDFLAGS	:= -shared -Wl,-soname,$(SONAME),-z,now,-z,nodelete,-z,defs \
		   -Wl,--version-script=libuser/libhtmemu.map,--no-undefined-version \
		   -lZydis -lurcu-bp -lc -Wl,--no-as-needed -l:libstdc++.so.6 -ljemalloc

$(LIB_OBJS): $(BUILD)/obj/pic/%.o: %
	$(call say,CC,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CC) $(CPPFLAGS) $(CFLAGS) $(LIB_CFLAGS) $(WARNINGS) -c -o $@ $<

$(LIBHTMEMU): $(LIB_OBJS) libuser/libhtmemu.map
	$(call link,$(LIB_CFLAGS) $(WARNINGS) -flto=auto $(LIB_LDFLAGS))
	$(Q)ln -sf $(@F) $(@D)/$(SONAME)

-include $(LIB_OBJS:.o=.d)
