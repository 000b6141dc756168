/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A thread's part in Intel's Restricted Transactional Memory. */
#ifndef HTMEMU_RTM_STATE_H
#define HTMEMU_RTM_STATE_H

#include "base/regs.h"
#include "base/vectors.h"

struct rtm {
	uint32_t depth; /* 0 outside its transactions */
	uint32_t vectors_at_risk; /* non-zero: they are as at the xbegin, and have not been saved */
	uint32_t status; /* the bits that the cause of an abort does not give */
	bool injecting;
	uint64_t attempts;
	struct regs regs; /* at the outermost xbegin */
	uintptr_t fallback;
	struct cache_set *sets; /* of the capacity model */
	struct vectors vectors, scratch;
};

#endif
