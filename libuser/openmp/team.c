// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Atomic teams, and the work that they share. */
#include "capture/capture.h"
#include "runtime/gates.h"
#include "runtime/pool.h"
#include "team.h"

/* OpenMP's control variables. Each member starts with a copy of its master's. */
struct controls {
	unsigned int max_threads, max_active_levels, thread_limit;
	unsigned int level, active_level;
	unsigned int schedule; /* an omp_sched_t */
	int chunk;
};

struct place {
	int index, team_size;
};

struct team {
	const struct txn *txn;
	struct team *outermost; /* of the same transaction; its lock serves them all */
	const struct thread *master;
	const struct member *opener; /* NULL if the master is in no atomic team */
	const struct place *places; /* if so, its places in libgomp's teams, by level */
	unsigned int size;
	bool met_barrier, met_loop;
	uint32_t lock;

	/* The iterations of all its loops are numbered as one sequence. */
	uint64_t claimed __attribute__((aligned(HTMEMU_LINE_SIZE)));
	uint32_t arrived, generation;
};

struct member {
	struct team *team;
	unsigned int index;
	struct controls controls;
	struct loop loop;
	uint64_t first; /* the number of the loop's first iteration */
	uint64_t trips; /* chunks that it has taken of a static loop */
};

#define ASK_LIBGOMP(type, function, ...)                                       \
	({                                                                     \
		static struct gomp_function function_ = { .name = #function }; \
		((type)libgomp_function(&function_))(__VA_ARGS__);             \
	})
#define ASK_NUMBER(function) ASK_LIBGOMP(int (*)(void), function)

static struct member *own_member(void)
{
	return current->scope->member;
}

void *gate_team_route(struct gomp_function *function)
{
	struct thread *thread = current;
	void *address = core_load(&function->address);

	if (!thread || !thread->txn || thread->mode == MODE_RUNTIME)
		return libgomp_function(function);
	if (function->takeover & IN_TRANSACTION ||
	    (function->takeover & IN_ATOMIC_TEAM && own_member()))
		return NULL;
	if (function->takeover & LOCKS)
		locking_reached(gate_caller());
	if (!address) {
		runtime_enter(thread);
		address = libgomp_function(function);
		runtime_leave(thread);
	}
	return address;
}

static struct controls inherited_controls(void)
{
	struct controls controls;

	if (own_member())
		return own_member()->controls;
	controls.max_threads = ASK_NUMBER(omp_get_max_threads);
	controls.max_active_levels = ASK_NUMBER(omp_get_max_active_levels);
	controls.thread_limit = ASK_NUMBER(omp_get_thread_limit);
	controls.level = ASK_NUMBER(omp_get_level);
	controls.active_level = ASK_NUMBER(omp_get_active_level);
	ASK_LIBGOMP(void (*)(unsigned int *, int *), omp_get_schedule, &controls.schedule,
		    &controls.chunk);
	return controls;
}

static unsigned int team_size(const struct thread *thread, const struct controls *controls,
			      unsigned int wanted)
{
	if (controls->active_level >= controls->max_active_levels)
		return 1;
	wanted = wanted ? wanted : controls->max_threads;
	wanted = wanted < controls->thread_limit ? wanted : controls->thread_limit;
	if (wanted > 1 && !children_can_run_in_parallel(thread)) {
		count(&thread->cpu, COUNT_UNSPAWNED);
		return 1;
	}
	return wanted < MAX_WORKERS ? wanted : MAX_WORKERS;
}

static void enter_loop(struct member *member, const struct loop *loop)
{
	/* Without the monotonic modifier. */
	unsigned int kind = member->controls.schedule & 0xff;

	if (member->loop.schedule != SCHEDULE_STATIC)
		member->first += member->loop.count;
	member->loop = *loop;
	member->trips = 0;
	if (loop->schedule == SCHEDULE_RUNTIME) {
		member->loop.schedule = kind <= SCHEDULE_GUIDED ? (enum schedule)kind :
								  SCHEDULE_STATIC;
		member->loop.chunk = member->controls.chunk;
	}
	core_store(&member->team->met_loop, true);
}

/* Only the master can ask libgomp for these. */
static void find_places(struct place *places, unsigned int levels)
{
	for (unsigned int level = 0; level < levels; level++) {
		places[level].index = ASK_LIBGOMP(int (*)(int), omp_get_ancestor_thread_num, level);
		places[level].team_size = ASK_LIBGOMP(int (*)(int), omp_get_team_size, level);
	}
}

static void run_members(struct thread *thread, struct team *team, const struct controls *controls,
			struct job job, const struct loop *loop)
{
	struct member *members = __builtin_alloca(team->size * sizeof(*members));
	struct place *places = __builtin_alloca(controls->level * sizeof(*places));

	if (!team->opener)
		find_places(places, controls->level);
	team->places = places;
	for (unsigned int i = team->size; i--;) {
		members[i] = (struct member){ .team = team, .index = i, .controls = *controls };
		if (loop)
			enter_loop(&members[i], loop);
		job.member = &members[i];
		if (i)
			tasks_hand_over(thread, &job);
	}
	tasks_run_and_join(thread, &job);
	team->places = NULL;
}

/* Not fatal, because GCC makes the same call at the end of a static loop that it has skipped. */
static void warn_of_barrier(void)
{
	static bool warned;

	if (!__atomic_exchange_n(&warned, true, __ATOMIC_RELAXED))
		caution("'omp barrier' is not allowed inside a transaction; end the parallel region there, and open another. If it only ends an empty 'omp for', no harm is done");
}

void gate_team_run(void (*fn)(void *data), void *data, unsigned int size, const struct loop *loop)
{
	struct thread *thread = enter_from("omp parallel");
	const struct member *outer = own_member();
	struct team team = {
		.txn = thread->txn, .outermost = &team, .master = thread, .opener = outer
	};
	struct controls controls;

	abort_if_lost(thread);
	expect_company(thread);
	controls = inherited_controls();
	team.size = team_size(thread, &controls, size);
	controls.level++;
	controls.active_level += team.size > 1;
	if (outer && outer->team->txn == thread->txn)
		team.outermost = outer->team->outermost;
	count(&thread->cpu, COUNT_TEAMS);
	run_members(thread, &team, &controls,
		    (struct job){ .fn = (void (*)(void))fn, .arg = data, .count = 1 }, loop);

	if (team.met_barrier && !team.met_loop)
		warn_of_barrier();
	runtime_leave(thread);
}

static bool owns_word(const struct thread *thread, uintptr_t address)
{
	const struct member *member = thread->scope->member;

	if (member->team->txn != thread->txn)
		return false;
	for (; member && member->team->txn == thread->txn; member = member->team->opener) {
		if (in_range(member->team->master->own_stack, address))
			return true;
	}
	return access_is_isolated(address);
}

void team_install(void)
{
	team_owns_word = owns_word;
}

/* If a transaction that the member has begun were to abort, the team would not know. */
static struct member *enter_as_member(const char *construct)
{
	struct thread *thread = enter_from(construct);
	struct member *member = own_member();

	if (member->team->txn != thread->txn)
		txn_become_irrevocable(thread, HTMEMU_IRREVOCABLE_ATOMIC,
				       thread->txn->scope.checkpoint.rip - 1);
	return member;
}

void gate_team_loop(const struct loop *loop)
{
	enter_loop(enter_as_member("omp for"), loop);
	runtime_leave(current);
}

static struct range next_static(struct member *member)
{
	uint64_t count = member->loop.count, size = member->team->size, chunk = member->loop.chunk;
	uint64_t trip = member->trips++, first, share = count / size, extra = count % size;

	if (!chunk) {
		first = member->index * share + (member->index < extra ? member->index : extra);
		return (struct range){ first, trip ? 0 : share + (member->index < extra) };
	}
	if (__builtin_mul_overflow(trip * size + member->index, chunk, &first) || first >= count)
		return (struct range){ 0, 0 };
	return (struct range){ first, chunk < count - first ? chunk : count - first };
}

static uint64_t chunk_size(const struct member *member, uint64_t left)
{
	uint64_t chunk = member->loop.chunk ? member->loop.chunk : 1;
	uint64_t share = (left - 1) / member->team->size + 1;

	if (member->loop.schedule == SCHEDULE_GUIDED && share > chunk)
		return share;
	return member->loop.schedule == SCHEDULE_ORDERED || left < chunk ? left : chunk;
}

/* Members may be any number of loops apart, for none leaves a loop until all of it is claimed. */
static struct range next_shared(const struct member *member)
{
	for (;;) {
		uint64_t claimed = core_load(&member->team->claimed),
			 done = claimed - member->first;
		uint64_t size;

		if (done >= member->loop.count)
			return (struct range){ 0, 0 };
		size = chunk_size(member, member->loop.count - done);
		if (core_cas(&member->team->claimed, claimed, claimed + size))
			return (struct range){ done, size };
	}
}

void gate_team_next(struct chunk_bounds *bounds)
{
	struct member *member = enter_as_member("omp for");
	const struct loop *loop = &member->loop;
	struct range next = loop->schedule == SCHEDULE_STATIC ? next_static(member) :
								next_shared(member);
	uint64_t last = next.start + next.size;

	*bounds = (struct chunk_bounds){ 0, 0 };
	if (next.size) {
		bounds->start = loop->start + next.start * loop->step;
		bounds->end = last == loop->count ? loop->end : loop->start + last * loop->step;
	}
	runtime_leave(current);
}

static void wait_for_team(struct thread *thread, struct team *team)
{
	uint32_t generation = core_load(&team->generation);

	/* What the others log after the barrier must come after this. */
	logs_hand_in(thread->txn, &thread->scope->logs);
	cache_flush(&thread->cache);
	if (__sync_add_and_fetch(&team->arrived, 1) == team->size) {
		team->arrived = 0;
		core_store(&team->generation, generation + 1);
	}
	for (unsigned int round = 0; core_load(&team->generation) == generation;)
		wait_for_tasks(thread, &round);
}

void gate_team_barrier(void)
{
	struct thread *thread = enter_from("omp barrier");
	struct member *member = own_member();

	if (member && member->team->txn == thread->txn) {
		core_store(&member->team->met_barrier, true);
		wait_for_team(thread, member->team);
	} else if (member ? member->team->size > 1 : ASK_NUMBER(omp_get_num_threads) > 1) {
		txn_confirm(thread);
		die("'omp barrier', or the one that ends 'for' and 'sections', is not allowed inside a transaction that began within the parallel region; commit first, or add 'nowait'");
	}
	runtime_leave(thread);
}

void gate_team_lock(bool lock)
{
	uint32_t *word = &enter_as_member("omp atomic")->team->outermost->lock;
	struct thread *thread = current;

	if (lock) {
		for (unsigned int round = 0; !spin_trylock(word);)
			wait_for_tasks(thread, &round);
	} else {
		logs_hand_in(thread->txn, &thread->scope->logs);
		cache_flush(&thread->cache);
		spin_unlock(word);
	}
	runtime_leave(thread);
}

static struct place place_at(const struct member *member, unsigned int level)
{
	if (level > member->controls.level)
		return (struct place){ -1, -1 };
	for (; level < member->controls.level; member = member->team->opener) {
		if (!member->team->opener)
			return member->team->places[level];
	}
	return (struct place){ member->index, member->team->size };
}

int gate_team_fact(enum team_fact fact, int argument)
{
	struct member *member = own_member();
	struct controls *controls = &member->controls;
	struct team *team = member->team;

	switch (fact) {
	case FACT_ANCESTOR:
		return place_at(member, argument).index;
	case FACT_TEAM_SIZE:
		return place_at(member, argument).team_size;
	case FACT_THREAD_NUM:
		return member->index;
	case FACT_NUM_THREADS:
		/* A static loop starts by asking. */
		if (!core_load(&team->met_loop))
			core_store(&team->met_loop, true);
		return team->size;
	case FACT_LEVEL:
		return controls->level;
	case FACT_ACTIVE_LEVEL:
		return controls->active_level;
	case FACT_MAX_THREADS:
		return controls->max_threads;
	case FACT_MAX_ACTIVE_LEVELS:
		return controls->max_active_levels;
	case FACT_SCHEDULE:
		return controls->schedule;
	case FACT_CHUNK:
		return controls->chunk;
	case SET_MAX_THREADS:
		return controls->max_threads = argument > 0 ? argument : 1;
	case SET_MAX_ACTIVE_LEVELS:
		return argument < 0 ? 0 : (controls->max_active_levels = argument);
	case SET_SCHEDULE:
		return controls->schedule = argument;
	default:
		return controls->chunk = argument > 0 ? argument : 0;
	}
}

void gate_team_refuse(const char *message)
{
	runtime_enter(current);
	txn_confirm(current);
	die("%s", message);
}
