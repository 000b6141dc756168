// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * C++: the clones of new and delete, and exceptions.
 *
 * The C++ runtime has no barriers, and runs destructors and frees memory as a handler ends. So an
 * exception makes a barrier transaction irrevocable. Any other kind of transaction sees what the
 * runtime does, and needs no help.
 *
 * The exported functions are not gates, because they call the program's code, which may throw.
 */
#include <dlfcn.h>

#include "itm.h"
#include "runtime/actions.h"
#include "runtime/barriers.h"

#define LIBSTDCXX "libstdc++.so.6"

enum cxx_function {
	NEW,
	NEW_ARRAY,
	TRY_NEW,
	TRY_NEW_ARRAY,
	DELETE,
	DELETE_ARRAY,
	ALLOCATE_EXCEPTION,
	FREE_EXCEPTION,
	THROW,
	BEGIN_CATCH,
	END_CATCH,
	NR_CXX_FUNCTIONS
};

static const char *const names[NR_CXX_FUNCTIONS] = {
	[NEW] = "_Znwm",
	[NEW_ARRAY] = "_Znam",
	[TRY_NEW] = "_ZnwmRKSt9nothrow_t",
	[TRY_NEW_ARRAY] = "_ZnamRKSt9nothrow_t",
	[DELETE] = "_ZdlPv",
	[DELETE_ARRAY] = "_ZdaPv",
	[ALLOCATE_EXCEPTION] = "__cxa_allocate_exception",
	[FREE_EXCEPTION] = "__cxa_free_exception",
	[THROW] = "__cxa_throw",
	[BEGIN_CATCH] = "__cxa_begin_catch",
	[END_CATCH] = "__cxa_end_catch",
};

static void *addresses[NR_CXX_FUNCTIONS];

#pragma GCC visibility push(hidden)
void *cxx_find(enum cxx_function function);
void *gate_cxx_find(enum cxx_function function);
/* False unless the thread is in a barrier transaction. */
bool cxx_defer_delete(enum outcome outcome, enum cxx_function delete, void *block);
bool gate_cxx_defer_delete(enum outcome outcome, enum cxx_function delete, void *block);
/* @in_flight has been thrown and not yet caught, or is NULL. */
void cxx_admit_exception(void *in_flight, uintptr_t caller);
void gate_cxx_admit_exception(void *in_flight, uintptr_t caller);
#pragma GCC visibility pop

EXPORT void _ITM_commitTransaction(void);

#define CXX(function, type, ...) ((type(*)(__VA_ARGS__))cxx_find(function))

/* A C program may have loaded it with a plug-in, outside the global scope. */
static void *look_up(const char *name)
{
	void *address = dlsym(RTLD_DEFAULT, name), *library;

	if (address)
		return address;
	library = dlopen(LIBSTDCXX, RTLD_LAZY | RTLD_NOLOAD);
	address = library ? dlsym(library, name) : NULL;
	if (!address)
		die("a transaction needs %s, which nothing exports; link with the shared " LIBSTDCXX
		    ", or with -rdynamic",
		    name);
	return address;
}

void *gate_cxx_find(enum cxx_function function)
{
	void *address = core_load(&addresses[function]);
	struct thread *thread;
	bool inside, in_libc;

	if (likely(address))
		return address;
	thread = this_thread();
	inside = thread->mode == MODE_RUNTIME;
	in_libc = thread->in_libc;
	/* No abort may come while the loader holds its lock. */
	runtime_enter(thread);
	thread->in_libc = true;
	address = look_up(names[function]);
	thread->in_libc = in_libc;
	if (!inside)
		runtime_leave(thread);
	core_store(&addresses[function], address);
	return address;
}

bool gate_cxx_defer_delete(enum outcome outcome, enum cxx_function delete, void *block)
{
	struct thread *thread = barrier_thread();

	if (!thread)
		return false;
	runtime_enter(thread);
	action_add(thread, outcome, (void (*)(void *))gate_cxx_find(delete), block, true);
	runtime_leave(thread);
	return true;
}

static void *deleted_on_abort(void *block, enum cxx_function delete)
{
	if (block)
		cxx_defer_delete(ON_ABORT, delete, block);
	return block;
}

static void delete_on_commit(void *block, enum cxx_function delete)
{
	if (block && !cxx_defer_delete(ON_COMMIT, delete, block))
		CXX(delete, void, void *)(block);
}

#define DEFINE_EXPORT(declaration) \
	EXPORT declaration;        \
	declaration

DEFINE_EXPORT(void *_ZGTtnwm(size_t size))
{
	return deleted_on_abort(CXX(NEW, void *, size_t)(size), DELETE);
}

DEFINE_EXPORT(void *_ZGTtnam(size_t size))
{
	return deleted_on_abort(CXX(NEW_ARRAY, void *, size_t)(size), DELETE_ARRAY);
}

DEFINE_EXPORT(void *_ZGTtnwmRKSt9nothrow_t(size_t size, const void *tag))
{
	return deleted_on_abort(CXX(TRY_NEW, void *, size_t, const void *)(size, tag), DELETE);
}

DEFINE_EXPORT(void *_ZGTtnamRKSt9nothrow_t(size_t size, const void *tag))
{
	return deleted_on_abort(CXX(TRY_NEW_ARRAY, void *, size_t, const void *)(size, tag),
				DELETE_ARRAY);
}

DEFINE_EXPORT(void _ZGTtdlPv(void *block))
{
	delete_on_commit(block, DELETE);
}

DEFINE_EXPORT(void _ZGTtdaPv(void *block))
{
	delete_on_commit(block, DELETE_ARRAY);
}

/* The forms that are also given a size, or std::nothrow, may do without. */
EXPORT void _ZGTtdlPvm(void *block) SAME_AS(_ZGTtdlPv);
EXPORT void _ZGTtdlPvRKSt9nothrow_t(void *block) SAME_AS(_ZGTtdlPv);
EXPORT void _ZGTtdlPvmRKSt9nothrow_t(void *block) SAME_AS(_ZGTtdlPv);
EXPORT void _ZGTtdaPvRKSt9nothrow_t(void *block) SAME_AS(_ZGTtdaPv);

static void discard_exception(void *exception)
{
	CXX(BEGIN_CATCH, void *, void *)(exception);
	CXX(END_CATCH, void, void)();
}

/* One that code with no barriers threw is already in flight, and the transaction may yet lose. */
void gate_cxx_admit_exception(void *in_flight, uintptr_t caller)
{
	struct thread *thread = barrier_thread();

	if (!thread)
		return;
	runtime_enter(thread);
	if (in_flight)
		action_add(thread, ON_ABORT, discard_exception, in_flight, false);
	txn_become_irrevocable(thread, HTMEMU_IRREVOCABLE_REQUEST, caller);
	runtime_leave(thread);
}

DEFINE_EXPORT(void *_ITM_cxa_allocate_exception(size_t size))
{
	cxx_admit_exception(NULL, BARRIER_CALLER);
	return CXX(ALLOCATE_EXCEPTION, void *, size_t)(size);
}

DEFINE_EXPORT(void _ITM_cxa_free_exception(void *object))
{
	CXX(FREE_EXCEPTION, void, void *)(object);
}

DEFINE_EXPORT(void _ITM_cxa_throw(void *object, void *type, void (*destructor)(void *object)))
{
	CXX(THROW, void, void *, void *, void (*)(void *))(object, type, destructor);
}

DEFINE_EXPORT(void *_ITM_cxa_begin_catch(void *exception))
{
	cxx_admit_exception(exception, BARRIER_CALLER);
	return CXX(BEGIN_CATCH, void *, void *)(exception);
}

DEFINE_EXPORT(void _ITM_cxa_end_catch(void))
{
	CXX(END_CATCH, void, void)();
}

DEFINE_EXPORT(void _ITM_commitTransactionEH(void *exception))
{
	cxx_admit_exception(exception, BARRIER_CALLER);
	_ITM_commitTransaction();
}
