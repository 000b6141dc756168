/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What STAMP calls when it is built with -DHTM -DSIMULATOR. See docs/stamp.md. */
#ifndef HTMEMU_STAMP_TMAPI_H
#define HTMEMU_STAMP_TMAPI_H

#include "../htm.h"

#define TM_BeginClosed() ((void)htm_begin())
#define TM_EndClosed() htm_commit()
#define _TM_Abort() htm_restart()
#define TM_Release(addr) htm_release(addr)

#endif
