// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Figures 7, 12 and 13 of the Fractal paper, as its prose describes them. */
#include "lib/fractal.h"

#define NO_SUBDOMAIN (-1)
#define STARTS(name) ((name) - 'A')
#define ENDS(name) (26 + (name) - 'A')

enum {
	COMMITS_AT_F = ENDS('Z') + 1,
	COMMITS_AT_G,
};

struct role {
	char name, parent;
	enum htm_where where;
	uint64_t timestamp;
	int subdomain;
	void (*act)(char name);
};

/* The first is the root task, and the last has no name. It shares its line with nothing. */
static struct {
	const struct role *roles;
} __attribute__((aligned(LINE_BYTES))) cast;
static struct trail trail;
static struct line x, seen_by_m;

TASK(play)
{
	const struct role *role = arg;

	pass(STARTS(role->name));
	if (role->act)
		role->act(role->name);
	if (role->subdomain != NO_SUBDOMAIN)
		must(htm_subdomain(role->subdomain));
	for (const struct role *child = cast.roles; child->name; child++) {
		if (child->parent == role->name)
			must(htm_enqueue(child->where, play, child->timestamp, (void *)child));
	}
	pass(ENDS(role->name));
}

static void perform(const struct role *roles)
{
	cast.roles = roles;
	must(htm_enqueue(HTM_HERE, play, 0, (void *)roles));
	must(htm_run_tasks(HTM_UNORDERED));
}

static void await_ends(const char *names)
{
	for (; *names; names++)
		await(ENDS(*names), 1);
}

static void sign(char name)
{
	mark(&trail, name);
}

static void sign_after_the_others(char name)
{
	if (option_number("workers") > 1)
		await_ends("GHEO");
	sign(name);
}

static const struct role figure_7[] = {
	{ 'A', 0, HTM_HERE, 0, NO_SUBDOMAIN, sign },
	{ 'B', 'A', HTM_HERE, 0, HTM_ORDERED32, sign },
	{ 'C', 'A', HTM_HERE, 0, NO_SUBDOMAIN, sign },
	{ 'D', 'C', HTM_HERE, 0, HTM_UNORDERED, sign },
	{ 'E', 'C', HTM_HERE, 0, NO_SUBDOMAIN, sign },
	{ 'G', 'B', HTM_SUB, 2, NO_SUBDOMAIN, sign },
	{ 'F', 'B', HTM_SUB, 1, HTM_UNORDERED, sign_after_the_others },
	{ 'H', 'G', HTM_HERE, 4, NO_SUBDOMAIN, sign },
	{ 'I', 'F', HTM_SUB, 0, NO_SUBDOMAIN, sign },
	{ 'J', 'I', HTM_HERE, 0, NO_SUBDOMAIN, sign },
	{ 'K', 'I', HTM_HERE, 0, NO_SUBDOMAIN, sign },
	{ 'L', 'K', HTM_SUPER, 3, NO_SUBDOMAIN, sign },
	{ 'M', 'D', HTM_SUB, 0, HTM_ORDERED32, sign },
	{ 'O', 'M', HTM_SUB, 9, NO_SUBDOMAIN, sign },
	{ 'N', 'M', HTM_SUB, 8, NO_SUBDOMAIN, sign },
	{ 0 },
};

TEST(figure_7_units_are_atomic_though_later_tasks_ran_first)
{
	const char *order = trail.text;

	perform(figure_7);
	TH_LOG("the order was %s", order);
	ASSERT_EQ(15, trail.length);
	EXPECT_EQ('A', order[0]);
	EXPECT_TRUE(strstr(order, "BFIJKGLH") || strstr(order, "BFIKJGLH"));
	EXPECT_NE(NULL, strstr(strchr(order, 'C'), "DMNO"));
	EXPECT_NE(NULL, strchr(strchr(order, 'C'), 'E'));
	EXPECT_EQ(15, htm_counter("commits"));
	EXPECT_EQ(3, htm_counter("max_depth"));
	EXPECT_EQ(0, htm_counter("zoom_ins"));
	EXPECT_EQ(option_number("workers") > 1, htm_counter("aborts_conflict") > 0);
}

static void read_x(char name __maybe_unused)
{
	seen_by_m.value = x.value;
}

static void write_x_after_the_others(char name __maybe_unused)
{
	await_ends("HEM");
	note(COMMITS_AT_F, htm_counter("commits"));
	x.value = 1;
}

static void count_commits(char name __maybe_unused)
{
	note(COMMITS_AT_G, htm_counter("commits"));
}

static const struct role figure_12[] = {
	{ 'A', 0, HTM_HERE, 0, NO_SUBDOMAIN, NULL },
	{ 'C', 'A', HTM_HERE, 0, NO_SUBDOMAIN, NULL },
	{ 'B', 'A', HTM_HERE, 0, HTM_ORDERED64, NULL },
	{ 'D', 'C', HTM_HERE, 0, HTM_UNORDERED, NULL },
	{ 'E', 'C', HTM_HERE, 0, NO_SUBDOMAIN, NULL },
	{ 'F', 'B', HTM_SUB, 1, NO_SUBDOMAIN, write_x_after_the_others },
	{ 'G', 'F', HTM_HERE, 2, NO_SUBDOMAIN, count_commits },
	{ 'H', 'B', HTM_SUB, 1ULL << 63, NO_SUBDOMAIN, NULL },
	{ 'M', 'D', HTM_SUB, 0, NO_SUBDOMAIN, read_x },
	{ 0 },
};

TEST(figure_12_tasks_commit_and_abort_one_at_a_time)
{
	NEED_TWO_WORKERS();
	perform(figure_12);

	/* A, C and B; then F too, with the rest of B's subdomain still to come. */
	EXPECT_EQ(3, peek(COMMITS_AT_F));
	EXPECT_EQ(4, peek(COMMITS_AT_G));
	/* F is before M, which alone pays for their conflict. */
	EXPECT_EQ(1, seen_by_m.value);
	EXPECT_EQ(2, peek(STARTS('M')));
	EXPECT_EQ(1, htm_counter("aborts_conflict"));
	EXPECT_EQ(1, htm_counter("aborts"));
	EXPECT_EQ(9, htm_counter("commits"));
	EXPECT_EQ(0, htm_counter("zoom_ins"));
}

static void wait_for_the_others(char name __maybe_unused)
{
	await_ends("HEM");
}

static void write_x(char name __maybe_unused)
{
	x.value = 1;
}

/* F's virtual time takes all 128 bits. */
static const struct role figure_13[] = {
	{ 'A', 0, HTM_HERE, 0, NO_SUBDOMAIN, NULL },
	{ 'C', 'A', HTM_HERE, 0, NO_SUBDOMAIN, NULL },
	{ 'B', 'A', HTM_HERE, 0, HTM_ORDERED64, NULL },
	{ 'D', 'C', HTM_HERE, 0, HTM_UNORDERED, NULL },
	{ 'E', 'C', HTM_HERE, 0, NO_SUBDOMAIN, NULL },
	{ 'F', 'B', HTM_SUB, 1, HTM_UNORDERED, wait_for_the_others },
	{ 'G', 'F', HTM_HERE, 2, NO_SUBDOMAIN, NULL },
	{ 'H', 'B', HTM_SUB, 3, NO_SUBDOMAIN, NULL },
	{ 'I', 'F', HTM_SUB, 0, NO_SUBDOMAIN, write_x },
	{ 'M', 'D', HTM_SUB, 0, NO_SUBDOMAIN, read_x },
	{ 'Z', 'G', HTM_SUPER, 0, NO_SUBDOMAIN, NULL },
	{ 0 },
};

TEST(figure_13_zooming_in_aborts_and_spills_only_the_base_domain)
{
	NEED_TWO_WORKERS();
	perform(figure_13);

	EXPECT_EQ(1, htm_counter("zoom_ins"));
	EXPECT_EQ(1, htm_counter("zoom_outs"));
	EXPECT_EQ(2, peek(STARTS('D')));
	EXPECT_EQ(2, peek(STARTS('E')));
	EXPECT_EQ(2, peek(STARTS('M')));
	EXPECT_EQ(1, peek(STARTS('H')));
	EXPECT_EQ(3, htm_counter("aborts_retime"));
	EXPECT_EQ(3, htm_counter("aborts"));
	/* D and E, and Z, which is enqueued to a domain that is out of view. */
	EXPECT_GE(htm_counter("spills"), 3);
	EXPECT_EQ(1, peek(STARTS('Z')));
	EXPECT_EQ(1, seen_by_m.value);
	EXPECT_EQ(11, htm_counter("commits"));
}

TEST_HARNESS_MAIN
