/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
#ifndef HTMEMU_VERSION_H
#define HTMEMU_VERSION_H

/* The command, the library's file, htmemu.pc, the manual, DKMS and the packages all take this. */
#define HTM_VERSION "0.2.0"

#endif
