/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Intel's Restricted Transactional Memory, for programs that were built for it. The whole program is
 * watched, so the translator meets every xbegin and cpuid, and the CPU never does.
 *
 * The outermost xbegin begins one top-level transaction, which is never retried and never turns
 * irrevocable: an abort puts back the registers, and goes to the fallback address with a status.
 * Vector registers are saved only when the transaction is about to change one.
 */
#ifndef HTMEMU_RTM_H
#define HTMEMU_RTM_H

#include "capture/capture.h"

#pragma GCC visibility push(hidden)

/* capacity.c: false if the line does not fit. */
bool capacity_add(struct rtm *rtm, uintptr_t line);

/* scan.c: true if the object's code has RTM instructions. */
bool object_uses_rtm(const struct dl_phdr_info *object, bool is_executable);

/* native.c */
bool rtm_signal(int signal, const siginfo_t *info, ucontext_t *context);

/* instructions.c */
void rtm_install(void);
void rtm_explain_xend(uintptr_t pc);

#pragma GCC visibility pop

#endif
