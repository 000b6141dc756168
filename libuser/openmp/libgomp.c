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

static void *look_up_unguarded(const char *name)
{
	struct thread *thread = this_thread();
	bool in_libc = thread->in_libc;
	void *address;

	thread->in_libc = true;
	address = look_up(name);
	thread->in_libc = in_libc;
	return address;
}

void openmp_start(void)
{
	if (!in_range(library_image, (uintptr_t)dlsym(RTLD_DEFAULT, "GOMP_parallel")))
		caution("libgomp is linked first, so parallel regions cannot work inside transactions; put -lhtmemu before -lgomp");
}

void *libgomp_function(struct gomp_function *function)
{
	void *address = core_load(&function->address);

	if (likely(address))
		return address;
	address = machine.core.state ? look_up_unguarded(function->name) : look_up(function->name);
	if (!address)
		die("cannot find %s in " LIBGOMP "; install libgomp1", function->name);
	core_store(&function->address, address);
	return address;
}
