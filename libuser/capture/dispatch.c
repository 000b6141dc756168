// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* What translated code leaves the code cache for. */
#include "capture.h"
#include "machine/guard.h"

const struct exit *const lookup_exit = &(const struct exit){ .reason = EXIT_LOOKUP };

static bool is_revocable(const struct thread *thread)
{
	return thread->mode > MODE_RUNTIME;
}

/*
 * Undoing an atomic instruction is safe only if no other thread can have used the word since. Code
 * outside transactions is kept away by strong isolation, but the transaction's own tasks are not.
 */
static bool can_undo_atomic(const struct thread *thread, uintptr_t address)
{
	if (address - thread_pointer() < THREAD_HEADER_SIZE)
		return true;
	if (thread->rtm.depth)
		return true;
	if (thread->txn->parallel)
		return false;
	return (address >= thread->stack_low && address < thread->floor) ||
	       access_is_isolated(address);
}

static uint64_t byte_mask(uint64_t elements, unsigned int element_size, unsigned int size)
{
	uint64_t mask = 0;

	for (unsigned int offset = 0; offset < size; offset += element_size, elements >>= 1) {
		if (elements & 1)
			mask |= ((1ULL << element_size) - 1) << offset;
	}
	return mask;
}

static uintptr_t masked_access(struct thread *thread, uintptr_t address, uint32_t flags)
{
	uint64_t mask = byte_mask(thread->extra, flags >> MISS_ELEMENT_SHIFT, flags & MISS_SIZE);
	unsigned int first = mask ? __builtin_ctzll(mask) : 0;
	uintptr_t where;

	/* QEMU loads the whole operand even so, and must not find its page closed. */
	if (!mask)
		return guard_alias(address);
	where = flags & MISS_WRITE ?
			access_write_masked(thread, address + first, mask >> first) :
			access_read(thread, address + first, 64 - __builtin_clzll(mask) - first);
	return where ? where - first : 0;
}

/* Each member's old value is in the transaction's log before it stores, so the oldest is right. */
static uintptr_t access_in_team(struct thread *thread, uintptr_t address, size_t size,
				intptr_t shift)
{
	uintptr_t where = access_update(thread, address, size);

	if (thread->scope->logs.undo.newest) {
		logs_hand_in(thread->txn, &thread->scope->logs);
		for (unsigned int i = 0; i < WRITE_LINES; i++)
			thread->cache.write_note[i] = NULL;
	}
	return where ? where - shift : 0;
}

uintptr_t capture_special(struct thread *thread, uintptr_t address, uint32_t flags)
{
	unsigned int size = flags & MISS_SIZE;
	intptr_t shift = flags & MISS_BIT_OFFSET ? align_down((int64_t)thread->extra >> 3, size) :
						   0;
	uintptr_t where;

	if (flags & MISS_MASKED)
		return masked_access(thread, address, flags);
	if (flags & MISS_ATOMIC && is_revocable(thread) && thread->scope->member &&
	    team_owns_word(thread, address + shift))
		return access_in_team(thread, address + shift, size, shift);
	if (flags & MISS_ATOMIC && is_revocable(thread) &&
	    !can_undo_atomic(thread, address + shift))
		return 0;
	where = flags & MISS_WRITE ? access_update(thread, address + shift, size) :
				     access_read(thread, address + shift, size);
	return where ? where - shift : 0;
}

static uintptr_t leave_for(struct thread *thread, uintptr_t pc)
{
	thread->target = pc;
	return (uintptr_t)(watching ? away_stub : leave_stub);
}

static uintptr_t send_on(struct thread *thread, enum errand errand, uintptr_t pc)
{
	thread->watch.errand = errand;
	return leave_for(thread, pc);
}

uintptr_t capture_go_native(struct thread *thread, uintptr_t pc, enum htmemu_irrevocable why)
{
	bool revocable = is_revocable(thread);

	if (thread->mode == MODE_WATCHED)
		return send_on(thread, ERRAND_LAPSE, pc);
	if (revocable)
		txn_become_irrevocable(thread, why, pc);
	/* After an atomic instruction's next fault it can be displaced. Others never can. */
	if (thread->stepping && !(revocable && why == HTMEMU_IRREVOCABLE_ATOMIC)) {
		plain_release(thread);
		page_force_open(&thread->cpu, thread->step.address);
	}
	return leave_for(thread, pc);
}

static uintptr_t enter(struct thread *thread, uintptr_t pc, enum variant variant)
{
	const uint8_t *code;

	/* A doomed transaction may be jumping anywhere. */
	abort_if_doomed(thread);
	code = translation_of(pc, variant);
	return code ? (uintptr_t)code :
		      capture_go_native(thread, pc, HTMEMU_IRREVOCABLE_INSTRUCTION);
}

static uintptr_t link_to(struct thread *thread, const struct exit *exit)
{
	uintptr_t code = enter(thread, exit->pc, exit->variant);

	if (in_code_cache(code))
		core_store(exit->slot, (const uint8_t *)code);
	return code;
}

static NOINLINE uintptr_t fill_jump(struct thread *thread, uint64_t key, uint64_t *key_at,
				    uintptr_t *code_at)
{
	uintptr_t code = thread->mode == MODE_WATCHED ?
				 enter(thread, key, WATCHED) :
				 enter(thread, (int64_t)key >> 1, key & 1 ? INNER : OUTER);

	if (in_code_cache(code)) {
		*key_at = key;
		*code_at = code;
	}
	return code;
}

static __always_inline uintptr_t look_up(struct thread *thread, uint64_t key)
{
	bool watched = thread->mode == MODE_WATCHED;
	size_t index = key % JUMP_CACHE_SIZE;
	uint64_t *key_at = watched ? &thread->watch.jump_keys[index] : &thread->jump_keys[index];
	uintptr_t *code_at = watched ? &thread->watch.jump_codes[index] :
				       &thread->jump_codes[index];

	return *key_at == key ? *code_at : fill_jump(thread, key, key_at, code_at);
}

uintptr_t capture_code_for(struct thread *thread, uintptr_t pc)
{
	return look_up(thread, thread->mode == MODE_WATCHED ?
				       pc :
				       2 * pc + (thread->user_sp < thread->outer_sp));
}

static uintptr_t resume(struct thread *thread, const struct exit *exit)
{
	return core_load(&thread->txn->irrevocable) ? leave_for(thread, exit->pc) :
						      (uintptr_t)exit->resume;
}

static uintptr_t run_string(struct thread *thread, struct regs *regs, const struct exit *exit)
{
	uintptr_t pc = exit->pc;

	thread->watch.string_regs = thread->mode == MODE_WATCHED ? regs : NULL;
	compiler_barrier();
	if (string_run(thread, regs, exit->string))
		pc += exit->string.length;
	compiler_barrier();
	thread->watch.string_regs = NULL;
	return exit->variant == STEP ? leave_for(thread, pc) : enter(thread, pc, exit->variant);
}

static uintptr_t run_special(struct thread *thread, struct regs *regs, const struct exit *exit)
{
	uintptr_t pc;

	if (exit->special.op == SPECIAL_SYSCALL && thread->mode == MODE_WATCHED)
		return send_on(thread, ERRAND_SYSCALL, exit->pc + exit->special.length);
	if (exit->special.op == SPECIAL_SYSCALL && !thread->rtm.depth)
		return capture_go_native(thread, exit->pc, HTMEMU_IRREVOCABLE_SYSCALL);
	pc = rtm_hooks.run(thread, regs, exit);
	return pc ? capture_code_for(thread, pc) : leave_for(thread, (uintptr_t)protection_fault);
}

static uintptr_t poll(struct thread *thread, const struct exit *exit)
{
	if (thread->mode != MODE_WATCHED) {
		abort_if_lost(thread);
		return resume(thread, exit);
	}
	if (!thread->txn)
		plain_release(thread);
	thread_reset_poll(thread);
	return thread->deferred_signals ? leave_for(thread, exit->pc) : (uintptr_t)exit->resume;
}

/* With no zone closed there is nothing to meet, and whoever closes one waits for the next poll. */
static uintptr_t run_unchecked(struct thread *thread, const struct exit *exit)
{
	if (core_load(&thread->watch.any_closed) && !thread->txn) {
		runtime_enter(thread);
		watch_lapse(thread);
		thread->mode = MODE_WATCHED;
	}
	return (uintptr_t)exit->resume;
}

static NOINLINE uintptr_t handle(struct thread *thread, struct regs *regs, const struct exit *exit)
{
	switch (exit->reason) {
	case EXIT_LINK:
		return link_to(thread, exit);
	case EXIT_LOOKUP:
		return look_up(thread, thread->target);
	case EXIT_POLL:
		return poll(thread, exit);
	case EXIT_RAISE:
		abort_if_doomed(thread);
		access_raise_floor(thread, thread->user_sp);
		return resume(thread, exit);
	case EXIT_SWITCH:
		if (thread->policy->buffering && !thread->all_in_place)
			txn_become_irrevocable(thread, HTMEMU_IRREVOCABLE_INSTRUCTION, exit->pc);
		return resume(thread, exit);
	case EXIT_STRING:
		return run_string(thread, regs, exit);
	case EXIT_VECTORS:
		rtm_hooks.before_vectors(thread);
		return (uintptr_t)exit->resume;
	case EXIT_GATE:
		rtm_hooks.before_gate(thread, exit->pc);
		return (uintptr_t)exit->resume;
	case EXIT_UNCHECKED:
		return run_unchecked(thread, exit);
	default:
		return capture_go_native(thread, exit->pc, exit->why);
	}
}

void capture_exit(struct thread *thread, struct regs *regs, const struct exit *exit)
{
	thread->tracer.ip = exit->pc;
	thread->next = exit->reason == EXIT_SPECIAL ? run_special(thread, regs, exit) :
						      handle(thread, regs, exit);
}

void capture_leave(struct thread *thread)
{
	if (thread->stepping)
		step_end(thread);
	if (thread->mode != MODE_RUNTIME)
		runtime_leave(thread);
}
