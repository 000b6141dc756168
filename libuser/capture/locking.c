// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Trap capture cannot see libc take a lock or fill a FILE in its own memory. So calls to the
 * functions that do are diverted, in each object's GOT, to make the transaction irrevocable first.
 */
#include <dlfcn.h>
#include <fnmatch.h>
#include <sys/mman.h>

#include "asm.h"

#define THUNK_SIZE 32

static const char *const patterns[] = {
	"?(__)?(v)?(f|d)?(w)printf?(_chk)",
	"?(__isoc*_)?(v)?(f)scanf",
	"?(__)@(?(f)put@(c|s)|putchar|?(f)getc|fgets|getchar|fread|fwrite|fflush)?(_unlocked)?(_chk)",
	"@(?(f|fd|fre|p)open?(64)|[fp]close|fseek?(o)?(64)|rewind|ungetc|setvbuf|flockfile|perror)",
	"@(?(__)getdelim|getline|__overflow|__uflow|?(v)@(warn|err)?(x)|?(__)syslog?(_chk))",
	"pthread_@(mutex|spin|rwlock)_*lock",
	"@(?(s)rand?(om)|exit|atexit|__cxa_atexit|dlopen|pthread_create|system|sem_@(post|*wait))",
};

void locking_reached(uintptr_t return_address)
{
	struct thread *thread = current;

	if (!thread || thread->mode != (watching ? MODE_TRANSLATED : MODE_TRAPPED))
		return;
	runtime_enter(thread);
	txn_become_irrevocable(thread, HTMEMU_IRREVOCABLE_ATOMIC, return_address - 1);
	runtime_leave(thread);
}

static bool takes_a_lock(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(patterns); i++) {
		if (!fnmatch(patterns[i], name, FNM_EXTMATCH))
			return true;
	}
	return false;
}

static uintptr_t thunk_to(const void *function)
{
	static uint8_t *page, *at;
	uintptr_t thunk;

	if (!page || at + THUNK_SIZE > page + PAGE_BYTES) {
		page = at = map_private(PAGE_BYTES);
		sys(mprotect, page, PAGE_BYTES, PROT_READ | PROT_WRITE | PROT_EXEC);
	}
	thunk = (uintptr_t)at;
	ASM(&at, MOV, r64(11), imm((intptr_t)function));
	ASM(&at, MOV, r64(10), imm((intptr_t)locking_entry));
	ASM(&at, JMP, r64(10));
	return thunk;
}

static void divert_table(const struct dl_phdr_info *object, ElfW(Sxword) table, ElfW(Sxword) size)
{
	const ElfW(Rela) *relocations = (const ElfW(Rela) *)dynamic_entry(object, table);
	const ElfW(Sym) *symbols = (const ElfW(Sym) *)dynamic_entry(object, DT_SYMTAB);
	const char *names = (const char *)dynamic_entry(object, DT_STRTAB);
	size_t count = dynamic_entry(object, size) / sizeof(*relocations);

	for (size_t i = 0; relocations && symbols && names && i < count; i++) {
		const ElfW(Sym) *symbol = &symbols[ELF64_R_SYM(relocations[i].r_info)];
		uint32_t type = ELF64_R_TYPE(relocations[i].r_info);
		const void *function;

		if ((type != R_X86_64_JUMP_SLOT && type != R_X86_64_GLOB_DAT) ||
		    symbol->st_shndx != SHN_UNDEF || !takes_a_lock(names + symbol->st_name))
			continue;
		function = dlsym(RTLD_NEXT, names + symbol->st_name);
		if (function)
			*(uintptr_t *)(object->dlpi_addr + relocations[i].r_offset) =
				thunk_to(function);
	}
}

static int divert_object(struct dl_phdr_info *object, size_t size UNUSED, void *arg UNUSED)
{
	struct range relro = relro_of(object);

	if (object->dlpi_addr == library_image.start ||
	    sys(mprotect, relro.start, relro.size, PROT_READ | PROT_WRITE))
		return 0;
	divert_table(object, DT_JMPREL, DT_PLTRELSZ);
	divert_table(object, DT_RELA, DT_RELASZ);
	sys(mprotect, relro.start, relro.size, PROT_READ);
	return 0;
}

void locking_divert(void)
{
	dl_iterate_phdr(divert_object, NULL);
}
