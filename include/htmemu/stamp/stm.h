/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What STAMP calls when it is built with -DSTM. See docs/stamp.md. */
#ifndef HTMEMU_STAMP_STM_H
#define HTMEMU_STAMP_STM_H

#include <stdlib.h>

#include "../htm.h"

/* STAMP passes a descriptor from call to call. The library keeps its own, so this one is NULL. */
#define STM_THREAD_T void
#define STM_SELF stm_self
#define STM_STARTUP() ((void)0)
#define STM_SHUTDOWN() ((void)0)
#define STM_NEW_THREAD() NULL
#define STM_NEW_THREADS(count) ((void)(count))
#define STM_GET_THREAD(id) NULL
#define STM_SET_SELF(self) ((void)(self))
#define STM_INIT_THREAD(self, id) ((void)(self))
#define STM_FREE_THREAD(self) ((void)(self))

#define STM_BEGIN_WR() ((void)htm_begin_barriers())
#define STM_BEGIN_RD() ((void)htm_begin_barriers())
#define STM_END() htm_commit()
#define STM_RESTART() htm_restart()

#define STM_MALLOC(size) htm_malloc(size)
#define STM_FREE(ptr) htm_free(ptr)

#define STM_READ(var) htm_load(&(var))
#define STM_READ_P(var) STM_READ(var)
#define STM_READ_F(var) STM_READ(var)

#define STM_WRITE(var, value) htm_store(&(var), value)
#define STM_WRITE_P(var, value) STM_WRITE(var, value)
#define STM_WRITE_F(var, value) STM_WRITE(var, value)

/*
 * No other thread sees such a variable, but an abort must still restore it, which takes a barrier.
 * STAMP reads it back with a plain load, so the policy has to store in place.
 */
#define STM_LOCAL_WRITE(var, value) STM_WRITE(var, value)
#define STM_LOCAL_WRITE_P(var, value) STM_WRITE(var, value)
#define STM_LOCAL_WRITE_F(var, value) STM_WRITE(var, value)

#endif
