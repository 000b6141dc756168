// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Each load, store, log and copy of the ABI, called by hand: GCC emits only some of them. */
#include <dlfcn.h>

#include "../lib/test.h"
#include "abi.h"

#define AREA 2048
#define AVX __attribute__((target("avx")))

enum {
	WRONG,
	ROUNDS
};

typedef int vector64 __attribute__((vector_size(8)));
typedef float vector128 __attribute__((vector_size(16)));
typedef float vector256 __attribute__((vector_size(32)));

/* Loads a value from @from with @load, and stores it at @to with @store. */
typedef void mover(void *load, void *store, void *to, const void *from);

#define DEFINE_MOVER(suffix, type, attributes)                                                    \
	static attributes void move_##suffix(void *load, void *store, void *to, const void *from) \
	{                                                                                         \
		((void (*)(void *, type))store)(to, ((type(*)(const void *))load)(from));         \
	}

DEFINE_MOVER(U1, uint8_t, )
DEFINE_MOVER(U2, uint16_t, )
DEFINE_MOVER(U4, uint32_t, )
DEFINE_MOVER(U8, uint64_t, )
DEFINE_MOVER(F, float, )
DEFINE_MOVER(D, double, )
DEFINE_MOVER(E, long double, )
DEFINE_MOVER(CF, float _Complex, )
DEFINE_MOVER(CD, double _Complex, )
DEFINE_MOVER(CE, long double _Complex, )
DEFINE_MOVER(M64, vector64, )
DEFINE_MOVER(M128, vector128, )
DEFINE_MOVER(M256, vector256, AVX)

static const struct type {
	const char *suffix;
	mover *move;
	size_t size;
	uint32_t padding; /* a bit for each byte that holds no part of the value */
} types[] = {
	{ "U1", move_U1, 1, 0 },	   { "U2", move_U2, 2, 0 },   { "U4", move_U4, 4, 0 },
	{ "U8", move_U8, 8, 0 },	   { "F", move_F, 4, 0 },     { "D", move_D, 8, 0 },
	{ "E", move_E, 16, 0xfc00 },	   { "CF", move_CF, 8, 0 },   { "CD", move_CD, 16, 0 },
	{ "CE", move_CE, 32, 0xfc00fc00 }, { "M64", move_M64, 8, 0 }, { "M128", move_M128, 16, 0 },
	{ "M256", move_M256, 32, 0 },
};

static const char *const loads[] = { "R", "RaR", "RaW", "RfW" };
static const char *const stores[] = { "W", "WaR", "WaW" };
/* Within a line, across two, and across two pages. */
static const size_t offsets[] = { 0, LINE_BYTES - 1, PAGE_BYTES - 1 };

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

static size_t usable_types(void)
{
	return COUNT(types) - !__builtin_cpu_supports("avx");
}

static void *entry(const char *first, const char *second, const char *third)
{
	char name[64];

	snprintf(name, sizeof(name), "_ITM_%s%s%s", first, second, third);
	return dlsym(RTLD_DEFAULT, name);
}

/* The top bit of each byte makes every long double a normal number. */
static void fill(uint8_t *bytes, size_t size, unsigned int seed)
{
	for (size_t i = 0; i < size; i++)
		bytes[i] = 0x80 | (i * 7 + i / 61 + seed) % 0x7d;
}

static bool same_value(const struct type *type, const uint8_t *a, const uint8_t *b)
{
	for (size_t i = 0; i < type->size; i++) {
		if (!(type->padding >> i & 1) && a[i] != b[i])
			return false;
	}
	return true;
}

static bool is_zero(const uint8_t *bytes, size_t size)
{
	return !bytes[0] && !memcmp(bytes, bytes + 1, size - 1);
}

enum outcome {
	NO_TRANSACTION,
	COMMIT,
	CANCEL,
};

static __noinline void run(enum outcome outcome, void (*fn)(const void *arg), const void *arg)
{
	if (outcome != NO_TRANSACTION && _ITM_beginTransaction(HAS_BARRIER_CODE) & SKIP_BLOCK)
		return;
	fn(arg);
	if (outcome == CANCEL)
		_ITM_abortTransaction(USER_ABORT);
	if (outcome == COMMIT)
		_ITM_commitTransaction();
}

struct move {
	const struct type *type;
	void *load, *store;
	uint8_t *to, *from;
};

/* The first misses, and the second hits. */
static void move_twice(const void *arg)
{
	const struct move *move = arg;

	move->type->move(move->load, move->store, move->to, move->from);
	move->type->move(move->load, move->store, move->to + 2 * LINE_BYTES, move->from);
	move->type->move(move->load, move->store, move->to + 2 * LINE_BYTES, move->to);
}

static bool moves_rightly(const struct move *move, enum outcome outcome)
{
	const struct type *type = move->type;
	uint8_t *second = move->to + 2 * LINE_BYTES;

	memset(move->to - 1, 0, 3 * LINE_BYTES);
	run(outcome, move_twice, move);
	if (outcome == CANCEL)
		return is_zero(move->to - 1, 3 * LINE_BYTES);
	return same_value(type, move->to, move->from) && same_value(type, second, move->from) &&
	       !move->to[-1] && !move->to[type->size] && !second[-1] && !second[type->size];
}

static long check_moves(struct __test_metadata *_metadata, enum outcome outcome)
{
	uint8_t *from = unguarded_pages(2 * PAGE_BYTES), *to = unguarded_pages(3 * PAGE_BYTES);
	long runs = 0;

	fill(from, 2 * PAGE_BYTES, 0);
	start_counting();
	for (const struct type *type = types; type < types + usable_types(); type++) {
		/* The counts have no common factor, so this is every load with every store. */
		for (size_t i = 0; i < COUNT(loads) * COUNT(stores); i++, runs++) {
			size_t offset = offsets[i / COUNT(loads)];
			struct move move = { type, entry(loads[i % COUNT(loads)], type->suffix, ""),
					     entry(stores[i % COUNT(stores)], type->suffix, ""),
					     to + PAGE_BYTES / 2 * !offset + offset,
					     from + offset };

			ASSERT_TRUE(move.load && move.store);
			EXPECT_TRUE(moves_rightly(&move, outcome))
			TH_LOG("type %s, case %zu", type->suffix, i);
		}
	}
	return runs;
}

TEST(loads_and_stores_are_plain_outside_transactions)
{
	check_moves(_metadata, NO_TRANSACTION);
	EXPECT_EQ(0, counted("commits"));
}

TEST(commit_keeps_every_type)
{
	long runs = check_moves(_metadata, COMMIT);

	EXPECT_EQ(runs, counted("commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST(cancel_undoes_every_type)
{
	long runs = check_moves(_metadata, CANCEL);

	EXPECT_EQ(runs, counted("aborts_cancel"));
}

struct logging {
	void (*log)(const void *addr, size_t size);
	uint8_t *bytes;
	size_t size;
};

static void log_and_overwrite(const void *arg)
{
	const struct logging *logging = arg;

	logging->log(logging->bytes, logging->size);
	memset(logging->bytes - 1, 1, logging->size + 2);
}

static void check_log(struct __test_metadata *_metadata, const char *suffix, size_t size)
{
	uint8_t *bytes = (uint8_t *)unguarded_pages(PAGE_BYTES) + LINE_BYTES - 1;

	run(CANCEL, log_and_overwrite, &(struct logging){ entry("L", suffix, ""), bytes, size });
	EXPECT_TRUE(is_zero(bytes, size) && bytes[-1] && bytes[size])
	TH_LOG("type %s", suffix);
}

TEST(cancel_restores_exactly_what_was_logged)
{
	start_counting();
	for (size_t i = 0; i < COUNT(types); i++)
		check_log(_metadata, types[i].suffix, types[i].size);
	check_log(_metadata, "B", 5 * LINE_BYTES + 3);
	EXPECT_EQ(COUNT(types) + 1, counted("aborts_cancel"));
}

struct copy {
	void (*function)(void *to, const void *from, size_t size);
	uint8_t *area;
	size_t to, from, size;
};

static void copy_once(const void *arg)
{
	const struct copy *copy = arg;

	copy->function(copy->area + copy->to, copy->area + copy->from, copy->size);
}

static bool copies_rightly(const struct copy *copy, enum outcome outcome, bool undone)
{
	uint8_t expected[AREA];

	fill(copy->area, AREA, 1);
	fill(expected, AREA, 1);
	if (!undone)
		memmove(expected + copy->to, expected + copy->from, copy->size);
	run(outcome, copy_once, copy);
	return !memcmp(expected, copy->area, AREA);
}

static void check_copy(struct __test_metadata *_metadata, const char *name, const char *source,
		       const char *destination)
{
	struct copy copy = { entry(name, source, destination), unguarded_pages(AREA), 3, 1030,
			     700 };

	ASSERT_TRUE(copy.function);
	EXPECT_TRUE(copies_rightly(&copy, NO_TRANSACTION, false) &&
		    copies_rightly(&copy, COMMIT, false) &&
		    copies_rightly(&copy, CANCEL, destination[1] == 't'))
	TH_LOG("%s%s%s", name, source, destination);
}

TEST(copies_are_undone_unless_the_destination_is_private)
{
	static const char *const sources[] = { "Rn", "Rt", "RtaR", "RtaW" };
	static const char *const destinations[] = { "Wn", "Wt", "WtaR", "WtaW" };

	start_counting();
	/* There is no copy from private memory to private memory. */
	for (size_t i = 1; i < 16; i++) {
		check_copy(_metadata, "memcpy", sources[i / 4], destinations[i % 4]);
		check_copy(_metadata, "memmove", sources[i / 4], destinations[i % 4]);
	}
	EXPECT_EQ(30, counted("commits"));
	EXPECT_EQ(30, counted("aborts_cancel"));
}

TEST(memmove_overlaps_either_way)
{
	static const size_t sizes[] = { 0, 1, 64, 255, 256, 257, 900 };
	static const size_t places[] = { 1, 244, 499, 500, 501, 563, 756, 1100 };
	struct copy copy = { entry("memmove", "Rt", "Wt"), unguarded_pages(AREA), 0, 500, 0 };

	for (size_t i = 0; i < COUNT(sizes) * COUNT(places); i++) {
		copy.size = sizes[i / COUNT(places)];
		copy.to = places[i % COUNT(places)];
		EXPECT_TRUE(copies_rightly(&copy, COMMIT, false) &&
			    copies_rightly(&copy, CANCEL, true))
		TH_LOG("%zu bytes to %zu", copy.size, copy.to);
	}
}

struct filling {
	void (*function)(void *to, int byte, size_t size);
	uint8_t *bytes;
};

static void fill_once(const void *arg)
{
	const struct filling *filling = arg;

	filling->function(filling->bytes + 5, 0x1ab, 600);
}

TEST(memset_commits_and_cancels)
{
	uint8_t expected[AREA] = { 0 };

	memset(expected + 5, 0xab, 600);
	start_counting();
	for (size_t i = 0; i < COUNT(stores); i++) {
		struct filling filling = { entry("memset", stores[i], ""), heap_pages(AREA) };

		run(CANCEL, fill_once, &filling);
		EXPECT_TRUE(is_zero(filling.bytes, AREA));
		run(COMMIT, fill_once, &filling);
		EXPECT_EQ(0, memcmp(expected, filling.bytes, AREA));
	}
	EXPECT_EQ(COUNT(stores), counted("commits"));
}

TEST(user_retry_runs_the_block_again)
{
	start_counting();
	note(WRONG, !(_ITM_beginTransaction(HAS_BARRIER_CODE) & RUN_BARRIER_CODE));
	if (pass(ROUNDS) < 3)
		_ITM_abortTransaction(USER_RETRY);
	_ITM_commitTransaction();
	EXPECT_EQ(0, peek(WRONG));
	EXPECT_EQ(2, counted("aborts_restart"));
}

/* GCC offers only plain code for a child that is written inside its parent's plain code. */
TEST(child_with_no_barriers_can_cancel)
{
	static long word;

	start_counting();
	_ITM_beginTransaction(HAS_PLAIN_CODE | GOES_IRREVOCABLE);
	WRITE_ONCE(word, 1);
	if (!(_ITM_beginTransaction(HAS_PLAIN_CODE) & SKIP_BLOCK)) {
		WRITE_ONCE(word, 9);
		_ITM_abortTransaction(USER_ABORT);
	}
	_ITM_commitTransaction();
	EXPECT_EQ(1, READ_ONCE(word));
	EXPECT_EQ(1, counted("aborts_cancel"));
	EXPECT_EQ(1, counted("irrevocable"));
}

TEST(version_is_that_of_gccs_abi)
{
	EXPECT_TRUE(_ITM_versionCompatible(90));
	EXPECT_FALSE(_ITM_versionCompatible(100));
	EXPECT_TRUE(strstr(_ITM_libraryVersion(), "htmemu"));
}

TEST_HARNESS_MAIN
