// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Finding libgomp's own functions. */
#include <dlfcn.h>
#include <stdio.h>
#include <unistd.h>

#include "capture/capture.h"
#include "team.h"

#define LIBGOMP "libgomp.so.1"

static void *look_up(const char *name)
{
	/* Another runtime that speaks its ABI will do. */
	void *address = dlsym(RTLD_NEXT, name), *library;

	if (address)
		return address;
	library = dlopen(LIBGOMP, RTLD_NOW | RTLD_NODELETE);
	return library ? dlsym(library, name) : NULL;
}

void openmp_start(void)
{
	if (!in_range(library_image, (uintptr_t)dlsym(RTLD_DEFAULT, "GOMP_parallel")))
		caution("libgomp is linked first, so parallel regions cannot work inside transactions; put -lhtmemu before -lgomp");
}

void *libgomp_function(struct gomp_function *function)
{
	void *address = core_load(&function->address);
	struct thread *thread;
	bool in_libc;

	if (likely(address))
		return address;
	thread = this_thread();
	in_libc = thread->in_libc;
	thread->in_libc = true;
	address = look_up(function->name);
	thread->in_libc = in_libc;
	if (!address)
		die("cannot find %s in " LIBGOMP "; install libgomp1", function->name);
	core_store(&function->address, address);
	return address;
}
