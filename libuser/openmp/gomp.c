// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The functions that GCC compiles OpenMP into. They are not gates: they run as part of the program,
 * and so does libgomp when a call is passed on.
 */
#include "team.h"

typedef unsigned long long ull;
typedef void region_fn(void *data);

/* Defines @name, which evaluates @own if the call is taken over. */
#define INTERPOSE(takeover, type, name, parameters, arguments, own)               \
	EXPORT type name parameters;                                              \
	type name parameters                                                      \
	{                                                                         \
		static struct gomp_function function = { #name, takeover, NULL }; \
		__typeof__(name) *theirs = team_route(&function);                 \
                                                                                  \
		return theirs ? theirs arguments : (own);                         \
	}

static struct loop loop_of(bool up, bool empty, ull start, ull end, ull step,
			   enum schedule schedule, ull chunk)
{
	ull count = up ? (end - start - 1) / step + 1 : (start - end - 1) / -step + 1;

	return (struct loop){ start, end, step, empty ? 0 : count, chunk, schedule };
}

static struct loop signed_loop(long start, long end, long step, enum schedule schedule, long chunk)
{
	return loop_of(step > 0, step > 0 ? start >= end : start <= end, start, end, step, schedule,
		       chunk);
}

static struct loop unsigned_loop(bool up, ull start, ull end, ull step, enum schedule schedule,
				 ull chunk)
{
	return loop_of(up, up ? start >= end : start <= end, start, end, step, schedule, chunk);
}

/* The bounds are of either type. */
static bool next(void *start, void *end)
{
	struct chunk_bounds bounds;

	team_next(&bounds);
	__builtin_memcpy(start, &bounds.start, sizeof(bounds.start));
	__builtin_memcpy(end, &bounds.end, sizeof(bounds.end));
	return bounds.start != bounds.end;
}

static bool first(struct loop loop, void *start, void *end)
{
	team_loop(&loop);
	return next(start, end);
}

static void run_loop(region_fn *fn, void *data, unsigned int size, struct loop loop)
{
	team_run(fn, data, size, &loop);
}

INTERPOSE(IN_TRANSACTION, void, GOMP_parallel,
	  (region_fn * fn, void *data, unsigned int size, unsigned int flags),
	  (fn, data, size, flags), team_run(fn, data, size, NULL))

/* For @chunked: whether a loop's functions take a chunk size. */
#define CHUNKED(chunk) chunk,
#define UNCHUNKED(chunk)

#define LOOP(kind, schedule, size, chunked)                                                       \
	INTERPOSE(IN_ATOMIC_TEAM, bool, GOMP_loop_##kind##_start,                                 \
		  (long start, long end, long step, chunked(long chunk) long *from, long *to),    \
		  (start, end, step, chunked(chunk) from, to),                                    \
		  first(signed_loop(start, end, step, schedule, size), from, to))                 \
	INTERPOSE(IN_ATOMIC_TEAM, bool, GOMP_loop_##kind##_next, (long *from, long *to),          \
		  (from, to), next(from, to))                                                     \
	INTERPOSE(IN_ATOMIC_TEAM, bool, GOMP_loop_ull_##kind##_start,                             \
		  (bool up, ull start, ull end, ull step, chunked(ull chunk) ull *from, ull *to), \
		  (up, start, end, step, chunked(chunk) from, to),                                \
		  first(unsigned_loop(up, start, end, step, schedule, size), from, to))           \
	INTERPOSE(IN_ATOMIC_TEAM, bool, GOMP_loop_ull_##kind##_next, (ull * from, ull * to),      \
		  (from, to), next(from, to))

#define PARALLEL_LOOP(kind, schedule, size, chunked)                                       \
	LOOP(kind, schedule, size, chunked)                                                \
	INTERPOSE(IN_TRANSACTION, void, GOMP_parallel_loop_##kind,                         \
		  (region_fn * fn, void *data, unsigned int threads, long start, long end, \
		   long step, chunked(long chunk) unsigned int flags),                     \
		  (fn, data, threads, start, end, step, chunked(chunk) flags),             \
		  run_loop(fn, data, threads, signed_loop(start, end, step, schedule, size)))

PARALLEL_LOOP(static, SCHEDULE_STATIC, chunk, CHUNKED)
PARALLEL_LOOP(dynamic, SCHEDULE_DYNAMIC, chunk, CHUNKED)
PARALLEL_LOOP(nonmonotonic_dynamic, SCHEDULE_DYNAMIC, chunk, CHUNKED)
PARALLEL_LOOP(guided, SCHEDULE_GUIDED, chunk, CHUNKED)
PARALLEL_LOOP(nonmonotonic_guided, SCHEDULE_GUIDED, chunk, CHUNKED)
PARALLEL_LOOP(runtime, SCHEDULE_RUNTIME, 0, UNCHUNKED)
PARALLEL_LOOP(nonmonotonic_runtime, SCHEDULE_RUNTIME, 0, UNCHUNKED)
PARALLEL_LOOP(maybe_nonmonotonic_runtime, SCHEDULE_RUNTIME, 0, UNCHUNKED)
LOOP(ordered_static, SCHEDULE_ORDERED, 0, CHUNKED)
LOOP(ordered_dynamic, SCHEDULE_ORDERED, 0, CHUNKED)
LOOP(ordered_guided, SCHEDULE_ORDERED, 0, CHUNKED)
LOOP(ordered_runtime, SCHEDULE_ORDERED, 0, UNCHUNKED)

/* Sections are a dynamic loop that counts from 1. */
static struct loop sections(unsigned int count)
{
	return signed_loop(1, count + 1L, 1, SCHEDULE_DYNAMIC, 1);
}

static unsigned int next_section(void)
{
	struct chunk_bounds bounds;

	team_next(&bounds);
	return bounds.start;
}

static unsigned int first_section(struct loop loop)
{
	team_loop(&loop);
	return next_section();
}

INTERPOSE(IN_TRANSACTION, void, GOMP_parallel_sections,
	  (region_fn * fn, void *data, unsigned int size, unsigned int count, unsigned int flags),
	  (fn, data, size, count, flags), run_loop(fn, data, size, sections(count)))
INTERPOSE(IN_ATOMIC_TEAM, unsigned int, GOMP_sections_start, (unsigned int count), (count),
	  first_section(sections(count)))

#define SIMPLE(takeover, type, name, own) INTERPOSE(takeover, type, name, (void), (), own)

SIMPLE(IN_ATOMIC_TEAM, unsigned int, GOMP_sections_next, next_section())
SIMPLE(IN_ATOMIC_TEAM, void, GOMP_sections_end_nowait, (void)0)
SIMPLE(IN_ATOMIC_TEAM, void, GOMP_loop_end_nowait, (void)0)
SIMPLE(IN_ATOMIC_TEAM, void, GOMP_ordered_start, (void)0)
SIMPLE(IN_ATOMIC_TEAM, void, GOMP_ordered_end, (void)0)
SIMPLE(NEVER | LOCKS, void, GOMP_critical_start, (void)0)
SIMPLE(IN_ATOMIC_TEAM | LOCKS, void, GOMP_atomic_start, team_lock(true))
SIMPLE(IN_ATOMIC_TEAM, void, GOMP_atomic_end, team_lock(false))

SIMPLE(IN_TRANSACTION, void, GOMP_barrier, team_barrier())
SIMPLE(IN_TRANSACTION, bool, GOMP_barrier_cancel, (team_barrier(), false))

/* If the work was shared out by libgomp, that has to hear of the end. */
#define ENDING(construct)                                           \
	SIMPLE(IN_TRANSACTION, void, GOMP_##construct##_end,        \
	       (team_barrier(), GOMP_##construct##_end_nowait()))   \
	SIMPLE(IN_TRANSACTION, bool, GOMP_##construct##_end_cancel, \
	       (GOMP_##construct##_end(), false))

ENDING(loop)
ENDING(sections)

SIMPLE(IN_ATOMIC_TEAM, int, omp_get_thread_num, team_fact(FACT_THREAD_NUM, 0))
SIMPLE(IN_ATOMIC_TEAM, int, omp_get_num_threads, team_fact(FACT_NUM_THREADS, 0))
SIMPLE(IN_ATOMIC_TEAM, int, omp_get_level, team_fact(FACT_LEVEL, 0))
SIMPLE(IN_ATOMIC_TEAM, int, omp_get_active_level, team_fact(FACT_ACTIVE_LEVEL, 0))
SIMPLE(IN_ATOMIC_TEAM, int, omp_in_parallel, team_fact(FACT_ACTIVE_LEVEL, 0) > 0)
SIMPLE(IN_ATOMIC_TEAM, int, omp_get_max_threads, team_fact(FACT_MAX_THREADS, 0))
SIMPLE(IN_ATOMIC_TEAM, int, omp_get_max_active_levels, team_fact(FACT_MAX_ACTIVE_LEVELS, 0))

#define UNARY(type, name, own) INTERPOSE(IN_ATOMIC_TEAM, type, name, (int value), (value), own)
/* As in libgomp. */
#define SUPPORTED_LEVELS 255

UNARY(int, omp_get_ancestor_thread_num, team_fact(FACT_ANCESTOR, value))
UNARY(int, omp_get_team_size, team_fact(FACT_TEAM_SIZE, value))
UNARY(void, omp_set_num_threads, (void)team_fact(SET_MAX_THREADS, value))
UNARY(void, omp_set_max_active_levels, (void)team_fact(SET_MAX_ACTIVE_LEVELS, value))
UNARY(void, omp_set_nested, (void)team_fact(SET_MAX_ACTIVE_LEVELS, value ? SUPPORTED_LEVELS : 1))
INTERPOSE(IN_ATOMIC_TEAM, void, omp_get_schedule, (int *kind, int *chunk), (kind, chunk),
	  (void)(*kind = team_fact(FACT_SCHEDULE, 0), *chunk = team_fact(FACT_CHUNK, 0)))
INTERPOSE(IN_ATOMIC_TEAM, void, omp_set_schedule, (int kind, int chunk), (kind, chunk),
	  (void)(team_fact(SET_SCHEDULE, kind), team_fact(SET_CHUNK, chunk)))

/* As if OMP_CANCELLATION were off: a member must not leave a loop that has iterations unclaimed. */
UNARY(bool, GOMP_cancellation_point, false)
INTERPOSE(IN_ATOMIC_TEAM, bool, GOMP_cancel, (int which, bool wanted), (which, wanted), false)

#define NO_SINGLE \
	"'omp single' is not allowed inside a transaction; use 'omp master', or move it out of the parallel region"

SIMPLE(IN_TRANSACTION, bool, GOMP_single_start, (team_refuse(NO_SINGLE), false))
SIMPLE(IN_TRANSACTION, void *, GOMP_single_copy_start, (team_refuse(NO_SINGLE), NULL))

/* Only passes its arguments on, so their types do not matter. */
#define UNSUPPORTED(takeover, name, what)                                                         \
	INTERPOSE(                                                                                \
		takeover, long, name,                                                             \
		(long a, long b, long c, long d, long e, long f, long g, long h, long i, long j), \
		(a, b, c, d, e, f, g, h, i, j), (team_refuse(what IN_A_TEAM), 0L))

#define GENERAL "a task reduction, 'scan' or a conditional 'lastprivate'"

UNSUPPORTED(IN_TRANSACTION, GOMP_parallel_reductions, GENERAL)
UNSUPPORTED(IN_ATOMIC_TEAM, GOMP_loop_start, GENERAL)
UNSUPPORTED(IN_ATOMIC_TEAM, GOMP_loop_ull_start, GENERAL)
UNSUPPORTED(IN_ATOMIC_TEAM, GOMP_loop_ordered_start, GENERAL)
UNSUPPORTED(IN_ATOMIC_TEAM, GOMP_loop_ull_ordered_start, GENERAL)
UNSUPPORTED(IN_ATOMIC_TEAM, GOMP_sections2_start, GENERAL)
UNSUPPORTED(IN_ATOMIC_TEAM, GOMP_scope_start, GENERAL)
UNSUPPORTED(IN_ATOMIC_TEAM, GOMP_taskgroup_reduction_register, GENERAL)

#define DOACROSS(start)                                                         \
	UNSUPPORTED(IN_ATOMIC_TEAM, GOMP_loop_doacross_##start, "'ordered(N)'") \
	UNSUPPORTED(IN_ATOMIC_TEAM, GOMP_loop_ull_doacross_##start, "'ordered(N)'")

DOACROSS(start)
DOACROSS(static_start)
DOACROSS(dynamic_start)
DOACROSS(guided_start)
DOACROSS(runtime_start)
