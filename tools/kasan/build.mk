# SPDX-License-Identifier: MIT OR GPL-2.0-only

.PHONY: check-kasan
SELF_SUFFICIENT	+= check-kasan

check-kasan:
	$(Q)tools/dev/setup.sh build vm install test kasan
	$(Q)$(MAKE) $(PARALLEL) all selftests
	$(Q)kernel=$$(tools/kasan/kernel.sh $(KERNEL)) && \
		selftests/run.sh --build $(BUILD) --kernel "$$kernel" $(or $(TESTS),guest kasan)
