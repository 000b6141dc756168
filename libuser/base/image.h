/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Reading the headers of a loaded object. */
#ifndef HTMEMU_IMAGE_H
#define HTMEMU_IMAGE_H

#include <link.h>

#include "base.h"

#pragma GCC visibility push(hidden)

/* All of this library, as it is mapped. It is empty until image_start(). */
extern struct range library_image;

void image_start(void);
/* NULL if there is none, or if its addresses have not been relocated. */
const ElfW(Dyn) * dynamic_section(const struct dl_phdr_info *object);
/* 0 if there is none. */
uintptr_t dynamic_entry(const struct dl_phdr_info *object, ElfW(Sxword) tag);
/* The whole pages that the loader makes read-only after relocating them. */
struct range relro_of(const struct dl_phdr_info *object);

#pragma GCC visibility pop

#endif
