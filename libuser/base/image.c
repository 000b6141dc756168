// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include "image.h"

extern const char __ehdr_start[] __attribute__((visibility("hidden")));
extern const char _end[] __attribute__((visibility("hidden")));

struct range library_image;

void image_start(void)
{
	library_image = (struct range){ (uintptr_t)__ehdr_start, _end - __ehdr_start };
}

const ElfW(Dyn) * dynamic_section(const struct dl_phdr_info *object)
{
	for (unsigned int i = 0; i < object->dlpi_phnum; i++) {
		const ElfW(Phdr) *part = &object->dlpi_phdr[i];

		/* The loader relocates only a section that it can write, which the vDSO's is not. */
		if (part->p_type == PT_DYNAMIC && part->p_flags & PF_W)
			return (const ElfW(Dyn) *)(object->dlpi_addr + part->p_vaddr);
	}
	return NULL;
}

uintptr_t dynamic_entry(const struct dl_phdr_info *object, ElfW(Sxword) tag)
{
	for (const ElfW(Dyn) *entry = dynamic_section(object); entry && entry->d_tag != DT_NULL;
	     entry++) {
		if (entry->d_tag == tag)
			return entry->d_un.d_val;
	}
	return 0;
}

struct range relro_of(const struct dl_phdr_info *object)
{
	for (unsigned int i = 0; i < object->dlpi_phnum; i++) {
		const ElfW(Phdr) *part = &object->dlpi_phdr[i];
		uintptr_t start = object->dlpi_addr + part->p_vaddr;

		if (part->p_type == PT_GNU_RELRO)
			return (struct range){ align_down(start, PAGE_BYTES),
					       align_down(start + part->p_memsz, PAGE_BYTES) -
						       align_down(start, PAGE_BYTES) };
	}
	return (struct range){ 0, 0 };
}
