// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The instruction set: one table says what each instruction takes, and what runs it. */
#include "signature.h"

#define BEGIN_FLAGS (HTMEMU_RSIG_NACKS_WRITES | HTMEMU_TRAPPING | HTMEMU_PLAIN | HTMEMU_ORDERED)
#define ALL_ACCESSES (1U << HTMEMU_READ | 1U << HTMEMU_WRITE)
#define AS_READS (ALL_ACCESSES + 1)
#define ANY (~0ULL)

/* What a TID operand may name. */
enum operand {
	UNUSED, /* must be 0 */
	ANY_TID,
	IDLE, /* allocated, with no transaction */
	LIVE,
	LIVE_OR_ROOT,
	REQUESTER, /* live, the root or the outsider */
};

struct call {
	const struct core *core;
	struct htmemu_insn *insn;
	struct htmemu_tmb *tmb;
	__u64 thread;
	__u64 which; /* the signatures or the flags that the instruction is about */
};

static struct signature sig_in(const struct call *call, __u32 tid)
{
	return sig_of(call->core, tid, (enum htmemu_access)call->which);
}

static int reset(const struct call *call)
{
	sig_reset(sig_in(call, call->insn->tid));
	return 0;
}

static int insert(const struct call *call)
{
	sig_insert(sig_in(call, call->insn->tid), line_of(call->insn->arg));
	core_fence();
	return 0;
}

static int fetch(const struct call *call)
{
	call->insn->result = core_snoop(call->core, call->insn->tid, call->insn->arg,
					(enum htmemu_access)call->which);
	return 0;
}

static int probe(const struct call *call)
{
	struct htmemu_insn *insn = call->insn;

	insn->result = core_probe(call->core, insn->tid, insn->arg, (enum htmemu_access)call->which,
				  insn->arg2);
	return 0;
}

static int request(const struct call *call)
{
	insert(call);
	return fetch(call);
}

static int release(const struct call *call)
{
	sig_release(sig_in(call, call->insn->tid), line_of(call->insn->arg));
	return 0;
}

static int merge(const struct call *call)
{
	const struct htmemu_insn *insn = call->insn;

	if (insn->other == insn->tid)
		return -EINVAL;
	for (enum htmemu_access kind = HTMEMU_READ; kind <= HTMEMU_WRITE; kind++) {
		enum htmemu_access into = call->which & AS_READS ? HTMEMU_READ : kind;

		if (call->which >> kind & 1)
			sig_merge(sig_of(call->core, insn->other, into),
				  sig_of(call->core, insn->tid, kind), insn->arg, insn->arg2);
	}
	/* Pairs with the snoopers' second read of it. */
	__sync_fetch_and_add(&call->core->state->merges, 1);
	return 0;
}

static int set_flags(const struct call *call)
{
	__sync_fetch_and_or(&call->tmb->state, call->which);
	return 0;
}

static int reset_flags(const struct call *call)
{
	__sync_fetch_and_and(&call->tmb->state, ~call->which);
	return 0;
}

static int enable_nack(const struct call *call)
{
	__u64 reads = call->insn->arg & 1U << HTMEMU_READ ? HTMEMU_WSIG_NACKS_READS : 0;
	__u64 writes = call->insn->arg & 1U << HTMEMU_WRITE ?
			       HTMEMU_WSIG_NACKS_WRITES | HTMEMU_RSIG_NACKS_WRITES :
			       0;

	__sync_fetch_and_or(&call->tmb->state, call->which & (reads | writes));
	__sync_fetch_and_and(&call->tmb->state, ~(call->which & ~(reads | writes)));
	return 0;
}

static int set_irrevocable(const struct call *call)
{
	if (call->insn->arg & ~HTMEMU_TRAPPING)
		return -EINVAL;
	__sync_fetch_and_or(&call->tmb->state,
			    HTMEMU_IRREVOCABLE | HTMEMU_RSIG_NACKS_WRITES | call->insn->arg);
	if (!call->insn->arg)
		__sync_fetch_and_and(&call->tmb->state, ~HTMEMU_TRAPPING);
	return 0;
}

static int get_state(const struct call *call)
{
	call->insn->result = core_load(&call->tmb->state);
	return 0;
}

static int get_conf_tid(const struct call *call)
{
	call->insn->result = state_ctid(core_load(&call->tmb->state));
	return 0;
}

static int get_tid(const struct call *call)
{
	__u32 cpu = call->insn->arg % HTMEMU_NR_CPUS;

	call->insn->result = core_load(&call->core->state->cpu[cpu].tid);
	return 0;
}

static int set_tid(const struct call *call)
{
	struct htmemu_state *state = call->core->state;
	__u32 cpu = call->insn->arg % HTMEMU_NR_CPUS;

	core_store(&state->cpu[cpu].tid, call->insn->tid);
	core_store(&state->cpu[cpu].thread, call->thread);
	/* Each failed swap means that the count rose. */
	for (__u32 i = 0; i < HTMEMU_NR_CPUS; i++) {
		__u32 count = core_load(&state->nr_cpus);

		if (count > cpu || core_cas(&state->nr_cpus, count, cpu + 1))
			break;
	}
	return 0;
}

static int change_family(const struct call *call, __u32 owner, __u32 member)
{
	__u64 *word = &core_tmb(call->core, owner)->fv[member / 64 % HTMEMU_FV_WORDS];

	if (member == owner)
		return -EINVAL;
	if (call->which)
		__sync_fetch_and_or(word, 1ULL << (member % 64));
	else
		__sync_fetch_and_and(word, ~(1ULL << (member % 64)));
	return 0;
}

static int local_fv(const struct call *call)
{
	return change_family(call, call->insn->tid, call->insn->arg);
}

static int remote_fv(const struct call *call)
{
	return change_family(call, call->insn->other, call->insn->tid);
}

static int increase_nl(const struct call *call)
{
	if (call->insn->arg & ~BEGIN_FLAGS)
		return -EINVAL;
	core_begin(call->core, call->insn->tid, call->insn->other, call->insn->arg);
	return 0;
}

static int decrease_nl(const struct call *call)
{
	core_end(call->core, call->insn->tid);
	return 0;
}

static int alloc_tid(const struct call *call)
{
	int tid = core_alloc(call->core, call->insn->arg);

	if (tid < 0)
		return tid;
	call->insn->result = tid;
	return 0;
}

static int free_tid(const struct call *call)
{
	__u32 tid = call->insn->tid % HTMEMU_NR_TIDS;

	__sync_fetch_and_and(&call->core->state->used[tid / 64], ~(1ULL << (tid % 64)));
	return 0;
}

static int doom(const struct call *call)
{
	const struct htmemu_insn *insn = call->insn;
	__u64 state = core_load(&call->tmb->state);

	if (insn->arg2 && insn->arg2 != state >> HTMEMU_INCARNATION_SHIFT)
		return -ESRCH;
	if (state_is_privileged(state))
		return -EPERM;
	if (!core_doom(call->core, insn->tid, state, insn->other, (enum htmemu_abort)insn->arg))
		return -EAGAIN;
	return 0;
}

static const struct instruction {
	int (*run)(const struct call *call);
	__u64 which;
	enum operand tid, other;
	__u64 max_arg, max_arg2;
} instructions[HTMEMU_NR_OPS] = {
	[HTMEMU_OP_RSIG_RESET] = { reset, HTMEMU_READ, LIVE, UNUSED, 0, 0 },
	[HTMEMU_OP_WSIG_RESET] = { reset, HTMEMU_WRITE, LIVE, UNUSED, 0, 0 },
	[HTMEMU_OP_RSIG_INSERT] = { insert, HTMEMU_READ, LIVE, UNUSED, ANY, 0 },
	[HTMEMU_OP_WSIG_INSERT] = { insert, HTMEMU_WRITE, LIVE, UNUSED, ANY, 0 },
	[HTMEMU_OP_RSIG_ENABLE] = { set_flags, HTMEMU_RSIG_ON, LIVE, UNUSED, 0, 0 },
	[HTMEMU_OP_WSIG_ENABLE] = { set_flags, HTMEMU_WSIG_ON, LIVE, UNUSED, 0, 0 },
	[HTMEMU_OP_RSIG_DISABLE] = { reset_flags, HTMEMU_RSIG_ON, LIVE, UNUSED, 0, 0 },
	[HTMEMU_OP_WSIG_DISABLE] = { reset_flags, HTMEMU_WSIG_ON, LIVE, UNUSED, 0, 0 },
	[HTMEMU_OP_RSIG_ENABLE_NACK] = { enable_nack, HTMEMU_RSIG_NACKS_WRITES, LIVE, UNUSED,
					 ALL_ACCESSES, 0 },
	[HTMEMU_OP_WSIG_ENABLE_NACK] = { enable_nack,
					 HTMEMU_WSIG_NACKS_READS | HTMEMU_WSIG_NACKS_WRITES, LIVE,
					 UNUSED, ALL_ACCESSES, 0 },
	[HTMEMU_OP_FETCH_SHARED] = { fetch, HTMEMU_READ, REQUESTER, UNUSED, ANY, 0 },
	[HTMEMU_OP_FETCH_EXCLUSIVE] = { fetch, HTMEMU_WRITE, REQUESTER, UNUSED, ANY, 0 },
	[HTMEMU_OP_GET_TID] = { get_tid, 0, UNUSED, UNUSED, HTMEMU_NR_CPUS - 1, 0 },
	[HTMEMU_OP_SET_TID] = { set_tid, 0, REQUESTER, UNUSED, HTMEMU_NR_CPUS - 1, 0 },
	[HTMEMU_OP_GET_CONF_TID] = { get_conf_tid, 0, LIVE, UNUSED, 0, 0 },
	[HTMEMU_OP_SET_NACKABLE] = { set_flags, HTMEMU_NACKABLE, LIVE, UNUSED, 0, 0 },
	[HTMEMU_OP_RESET_NACKABLE] = { reset_flags, HTMEMU_NACKABLE, LIVE, UNUSED, 0, 0 },
	[HTMEMU_OP_LOCAL_FV_SET] = { local_fv, true, LIVE, UNUSED, HTMEMU_OUTSIDER - 1, 0 },
	[HTMEMU_OP_LOCAL_FV_RESET] = { local_fv, false, LIVE, UNUSED, HTMEMU_OUTSIDER - 1, 0 },
	[HTMEMU_OP_INCREASE_NL] = { increase_nl, 0, IDLE, LIVE_OR_ROOT, ANY, 0 },
	[HTMEMU_OP_DECREASE_NL] = { decrease_nl, 0, LIVE, UNUSED, 0, 0 },
	[HTMEMU_OP_RSIG_MERGE] = { merge, 1U << HTMEMU_READ, LIVE, LIVE, ANY, ANY },
	[HTMEMU_OP_WSIG_MERGE] = { merge, 1U << HTMEMU_WRITE, LIVE, LIVE, ANY, ANY },
	[HTMEMU_OP_REMOTE_FV_SET] = { remote_fv, true, LIVE, LIVE, 0, 0 },
	[HTMEMU_OP_REMOTE_FV_RESET] = { remote_fv, false, LIVE, LIVE, 0, 0 },
	[HTMEMU_OP_ALLOC] = { alloc_tid, 0, UNUSED, UNUSED, HTMEMU_OUTSIDER - 1, 0 },
	[HTMEMU_OP_FREE] = { free_tid, 0, IDLE, UNUSED, 0, 0 },
	[HTMEMU_OP_LOAD] = { request, HTMEMU_READ, LIVE, UNUSED, ANY, 0 },
	[HTMEMU_OP_STORE] = { request, HTMEMU_WRITE, LIVE, UNUSED, ANY, 0 },
	[HTMEMU_OP_RELEASE] = { release, HTMEMU_READ, LIVE, UNUSED, ANY, 0 },
	[HTMEMU_OP_MERGE] = { merge, ALL_ACCESSES, LIVE, LIVE, ANY, ANY },
	[HTMEMU_OP_MERGE_AS_READS] = { merge, ALL_ACCESSES | AS_READS, LIVE, LIVE, ANY, ANY },
	[HTMEMU_OP_DOOM] = { doom, 0, LIVE, ANY_TID, HTMEMU_NR_ABORTS - 1, ~0U },
	[HTMEMU_OP_SET_IRREVOCABLE] = { set_irrevocable, 0, LIVE, UNUSED, ANY, 0 },
	[HTMEMU_OP_GET_STATE] = { get_state, 0, ANY_TID, UNUSED, 0, 0 },
	[HTMEMU_OP_PROBE_SHARED] = { probe, HTMEMU_READ, LIVE, UNUSED, ANY, HTMEMU_FV_WORDS - 1 },
	[HTMEMU_OP_PROBE_EXCLUSIVE] = { probe, HTMEMU_WRITE, LIVE, UNUSED, ANY,
					HTMEMU_FV_WORDS - 1 },
};

static int check_operand(const struct core *core, enum operand operand, __u32 tid)
{
	bool live;

	if (tid >= HTMEMU_NR_TIDS || (operand == UNUSED && tid))
		return -EINVAL;
	if (operand == UNUSED || operand == ANY_TID)
		return 0;
	if (tid == HTMEMU_ROOT)
		return operand == LIVE_OR_ROOT || operand == REQUESTER ? 0 : -EINVAL;
	if (tid == HTMEMU_OUTSIDER)
		return operand == REQUESTER ? 0 : -EINVAL;
	if (!tid_in(core->state->used, tid))
		return -ENOENT;

	live = core_load(&core_tmb(core, tid)->state) & HTMEMU_ACT;
	if (operand == IDLE)
		return live ? -EBUSY : 0;
	return live ? 0 : -ESRCH;
}

int core_exec(const struct core *core, struct htmemu_insn *insn, __u64 thread)
{
	const struct instruction *instruction;
	struct call call = { core, insn, core_tmb(core, insn->tid), thread, 0 };
	int err;

	if (insn->op >= HTMEMU_NR_OPS)
		return -EOPNOTSUPP;
	instruction = &instructions[core_index(insn->op, HTMEMU_NR_OPS)];
	if (insn->arg > instruction->max_arg || insn->arg2 > instruction->max_arg2)
		return -EINVAL;
	err = check_operand(core, instruction->tid, insn->tid);
	if (!err)
		err = check_operand(core, instruction->other, insn->other);
	if (err)
		return err;

	insn->result = 0;
	call.which = instruction->which;
	return instruction->run(&call);
}

bool core_filter_valid(const struct htmemu_filter *filter)
{
	if (filter->reserved || filter->kind > HTMEMU_FILTER_NONE)
		return false;
	if (filter->kind != HTMEMU_FILTER_BLOOM)
		return !filter->bits && !filter->hashes;
	return filter->bits >= HTMEMU_BLOOM_MIN_BITS && filter->bits <= HTMEMU_BLOOM_MAX_BITS &&
	       !(filter->bits & (filter->bits - 1)) && filter->hashes >= 1 &&
	       filter->hashes <= HTMEMU_BLOOM_MAX_HASHES;
}
