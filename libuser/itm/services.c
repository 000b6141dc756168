// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The smaller functions of the ABI. They work in any transaction, whatever began it. */
#include <errno.h>

#include "itm.h"
#include "runtime/actions.h"
#include "runtime/gates.h"

static struct thread *enter_transaction(const char *function)
{
	struct thread *thread = enter_from(function);

	if (!thread->txn)
		die("%s: no transaction is open; call it inside one", function);
	return thread;
}

void itm_become_irrevocable(const char *function, uintptr_t caller)
{
	struct thread *thread = enter_from(function);

	if (thread->txn && !is_known_irrevocable(thread->txn))
		txn_become_irrevocable(thread, HTMEMU_IRREVOCABLE_REQUEST, caller);
	runtime_leave(thread);
}

/* The ABI has only one mode to change to. */
void gate__ITM_changeTransactionMode(uint32_t mode UNUSED)
{
	itm_become_irrevocable("_ITM_changeTransactionMode", gate_caller());
}

enum itm_state gate__ITM_inTransaction(void)
{
	if (!gate_htm_depth())
		return ITM_OUTSIDE;
	return gate_htm_is_irrevocable() ? ITM_IRREVOCABLE : ITM_REVOCABLE;
}

uint64_t gate__ITM_getTransactionId(void)
{
	const struct txn *txn = current ? current->txn : NULL;

	if (!txn)
		return ITM_NO_TRANSACTION_ID;
	while (txn->parent)
		txn = txn->parent;
	return ((state_of(txn->tid) >> HTMEMU_INCARNATION_SHIFT) + 1) * HTMEMU_NR_TIDS + txn->tid;
}

static void add_action(const char *function, enum outcome outcome, void (*fn)(void *arg), void *arg)
{
	struct thread *thread = enter_transaction(function);

	if (!fn)
		die("%s: the action is NULL; pass a function", function);
	action_add(thread, outcome, fn, arg, false);
	runtime_leave(thread);
}

void gate__ITM_addUserCommitAction(void (*fn)(void *arg), uint64_t id UNUSED, void *arg)
{
	add_action("_ITM_addUserCommitAction", ON_COMMIT, fn, arg);
}

void gate__ITM_addUserUndoAction(void (*fn)(void *arg), void *arg)
{
	add_action("_ITM_addUserUndoAction", ON_ABORT, fn, arg);
}

/* Tasks, and a policy with versions of its own, may store with no sign of it in the signature. */
static bool may_have_written(const struct thread *thread, uintptr_t start, uintptr_t end)
{
	for (const struct txn *txn = thread->txn; txn; txn = txn->parent) {
		if (txn->parallel || thread->policy->version != eager_version)
			return true;
		for (uintptr_t line = align_down(start, LINE_SIZE); line < end; line += LINE_SIZE) {
			if (machine_has_written(txn->tid, line))
				return true;
		}
	}
	return false;
}

/* No policy can take a store out of its log. They stay all the same if nothing is ever undone. */
void gate__ITM_dropReferences(const void *addr, size_t size)
{
	uintptr_t start = (uintptr_t)addr, end = start + size;

	/* A solo transaction keeps no signature. */
	if (current)
		expect_company(current);
	if (size && current && may_have_written(current, start, end)) {
		itm_become_irrevocable("_ITM_dropReferences", gate_caller());
		return;
	}
	for (uintptr_t line = align_up(start, LINE_SIZE); line + LINE_SIZE <= end;
	     line += LINE_SIZE)
		gate_htm_release((const void *)line);
}

void *gate__ITM_malloc(size_t size)
{
	return block_allocate(size, false, gate_caller());
}

void *gate__ITM_calloc(size_t count, size_t size)
{
	if (!__builtin_mul_overflow(count, size, &size))
		return block_allocate(size, true, gate_caller());
	errno = ENOMEM;
	return NULL;
}

void gate__ITM_free(void *block)
{
	gate_htm_free(block);
}

void gate__ITM_error(const struct itm_location *location, int code)
{
	struct thread *thread = this_thread();

	runtime_enter(thread);
	txn_confirm(thread);
	die("_ITM_error: the program reports error %d at %s", code,
	    location && location->source ? location->source : "an unknown place");
}

int _ITM_versionCompatible(int version)
{
	return version == ITM_ABI_VERSION;
}

const char *_ITM_libraryVersion(void)
{
	return "htmemu, libitm ABI 0.90";
}
