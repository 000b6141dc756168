// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* What the device refuses, and the errno for each; and what it hands to the tracepoints. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <pthread.h>
#include <stdarg.h>
#include <sys/mman.h>

#include "lib/system.h"
#include "rig.h"

#define GUARDED_PAGES (HTMEMU_GUARDED_SIZE / PAGE)
#define SHORT_EVENT offsetof(struct htmemu_event, other)
#define TRACEFS "/sys/kernel/tracing/"

union argument {
	uint32_t size;
	struct htmemu_info info;
	struct htmemu_setup setup;
	struct htmemu_insn insn;
	struct htmemu_pages pages;
	struct htmemu_event event;
	char bytes[2 * PAGE];
};

FIXTURE(command)
{
	int fd;
	union argument arg;
};

FIXTURE_VARIANT(command)
{
	unsigned long number;
	union argument valid;
};

#define COMMAND(name, member, ...)                                                \
	FIXTURE_VARIANT_ADD(command, name)                                        \
	{                                                                         \
		HTMEMU_##name,                                                    \
		{                                                                 \
			.member = { sizeof(struct htmemu_##member), __VA_ARGS__ } \
		}                                                                 \
	}

COMMAND(INFO, info, .abi = 0);
COMMAND(SETUP, setup, .abi = HTMEMU_ABI);
COMMAND(EXEC, insn, .op = HTMEMU_OP_GET_STATE);
COMMAND(CLOSE, pages, .count = 1);
COMMAND(SEAL, pages, .count = 0);
COMMAND(DISCARD, pages, .count = 1);
COMMAND(TRACE, event, .type = HTMEMU_EVENT_BEGIN);

FIXTURE_SETUP(command)
{
	rig_start(EXACT, 0);
	self->fd = variant->number == HTMEMU_SETUP ? device_open() : rig.fd;
	memcpy(&self->arg, &variant->valid, variant->valid.size);
}

FIXTURE_TEARDOWN(command)
{
}

TEST_F(command, too_small)
{
	self->arg.size = (variant->number == HTMEMU_TRACE ? SHORT_EVENT : self->arg.size) - 1;
	EXPECT_EQ(-EINVAL, device_call(self->fd, variant->number, &self->arg));
	self->arg.size = 0;
	EXPECT_EQ(-EINVAL, device_call(self->fd, variant->number, &self->arg));
}

TEST_F(command, larger_only_with_zeroes)
{
	self->arg.size = PAGE + 1;
	EXPECT_EQ(-E2BIG, device_call(self->fd, variant->number, &self->arg));
	self->arg.size = PAGE;
	self->arg.bytes[PAGE - 1] = 1;
	EXPECT_EQ(-E2BIG, device_call(self->fd, variant->number, &self->arg));
	self->arg.bytes[PAGE - 1] = 0;
	EXPECT_EQ(0, device_call(self->fd, variant->number, &self->arg));
}

TEST_F(command, bad_pointer)
{
	char *page = mmap(NULL, 2 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
	bool has_output = variant->number == HTMEMU_INFO || variant->number == HTMEMU_EXEC;

	ASSERT_NE(MAP_FAILED, page);
	memcpy(page, &self->arg, self->arg.size);
	memcpy(page + PAGE - 8, &self->arg, self->arg.size);
	ASSERT_EQ(0, mprotect(page, PAGE, PROT_READ) | mprotect(page + PAGE, PAGE, PROT_NONE));
	EXPECT_EQ(-EFAULT, device_call(self->fd, variant->number, NULL));
	EXPECT_EQ(-EFAULT, device_call(self->fd, variant->number, (void *)-PAGE));
	EXPECT_EQ(-EFAULT, device_call(self->fd, variant->number, page + PAGE - 8));
	EXPECT_EQ(has_output ? -EFAULT : 0, device_call(self->fd, variant->number, page));
}

TEST_F(command, before_setup)
{
	bool allowed = variant->number == HTMEMU_INFO || variant->number == HTMEMU_SETUP;

	EXPECT_EQ(allowed ? 0 : -ENXIO, device_call(device_open(), variant->number, &self->arg));
}

TEST(info_describes_the_module)
{
	struct htmemu_info info = { sizeof(info), ~0U, ~0ULL, ~0ULL };

	ASSERT_EQ(0, device_call(device_open(), HTMEMU_INFO, &info));
	EXPECT_EQ(HTMEMU_ABI, info.abi);
	EXPECT_EQ((1ULL << HTMEMU_NR_OPS) - 1, info.ops);
	EXPECT_EQ(HTMEMU_FEATURE_TRACE, info.features);
}

TEST(unknown_command)
{
	struct htmemu_info info = { .size = sizeof(info) };

	EXPECT_EQ(-ENOTTY, device_call(device_open(), _IO(HTMEMU_IOC, 0xff), &info));
	rig_start(EXACT, 0);
	EXPECT_EQ(-ENOTTY, device_call(rig.fd, _IOWR(HTMEMU_IOC, 0x80, info), &info));
}

#define EXPECT_SETUP(expected, fd, field, value)                            \
	do {                                                                \
		struct htmemu_setup setup = valid_setup();                  \
                                                                            \
		setup.field = value;                                        \
		EXPECT_EQ(expected, device_call(fd, HTMEMU_SETUP, &setup)); \
	} while (0)

TEST(setup_fields)
{
	int fd = device_open();

	EXPECT_SETUP(-EPROTO, fd, abi, 0);
	EXPECT_SETUP(-EPROTO, fd, abi, HTMEMU_ABI + 1);
	EXPECT_SETUP(-EINVAL, fd, flags, HTMEMU_SETUP_STRONG << 1);
	EXPECT_SETUP(-EINVAL, fd, reserved, 1);
	EXPECT_SETUP(-EINVAL, fd, handler, 1ULL << 63);
	EXPECT_SETUP(0, fd, flags, HTMEMU_SETUP_STRONG);
	EXPECT_SETUP(-EALREADY, fd, flags, 0);
}

TEST(setup_needs_the_right_to_read_and_write)
{
	EXPECT_SETUP(-EACCES, open(HTMEMU_DEVICE, O_RDONLY), flags, 0);
	EXPECT_SETUP(-EACCES, open(HTMEMU_DEVICE, O_WRONLY), flags, 0);
}

TEST(setup_filter)
{
	int fd = device_open();

	EXPECT_SETUP(-EINVAL, fd, filter.kind, HTMEMU_FILTER_NONE + 1);
	EXPECT_SETUP(-EINVAL, fd, filter.reserved, 1);
	EXPECT_SETUP(-EINVAL, fd, filter.bits, 2048);
	EXPECT_SETUP(-EINVAL, fd, filter.hashes, 1);
	EXPECT_SETUP(-EINVAL, fd, filter, BLOOM(0, 1));
	EXPECT_SETUP(-EINVAL, fd, filter, BLOOM(HTMEMU_BLOOM_MIN_BITS / 2, 1));
	EXPECT_SETUP(-EINVAL, fd, filter, BLOOM(HTMEMU_BLOOM_MAX_BITS * 2, 1));
	EXPECT_SETUP(-EINVAL, fd, filter, BLOOM(2000, 1));
	EXPECT_SETUP(-EINVAL, fd, filter, BLOOM(2048, 0));
	EXPECT_SETUP(-EINVAL, fd, filter, BLOOM(2048, HTMEMU_BLOOM_MAX_HASHES + 1));
	EXPECT_SETUP(0, fd, filter, BLOOM(HTMEMU_BLOOM_MAX_BITS, HTMEMU_BLOOM_MAX_HASHES));
}

static int call_on(unsigned long command, uint32_t tid, uint64_t first, uint64_t count)
{
	struct htmemu_pages pages = { sizeof(pages), tid, first, count };

	return device_call(rig.fd, command, &pages);
}

TEST(range_to_close)
{
	rig_start(EXACT, 0);
	EXPECT_EQ(-EINVAL, call_on(HTMEMU_CLOSE, 0, 0, 0));
	EXPECT_EQ(-EINVAL, call_on(HTMEMU_CLOSE, 0, 0, 2));
	EXPECT_EQ(-EINVAL, close_page(0, GUARDED_PAGES));
	EXPECT_EQ(-EINVAL, close_page(HTMEMU_NR_TIDS, 0));
	EXPECT_EQ(0, close_page(0, GUARDED_PAGES - 1));
}

TEST(range_to_seal)
{
	rig_start(EXACT, 0);
	EXPECT_EQ(-EINVAL, call_on(HTMEMU_SEAL, 0, 1, 0));
	EXPECT_EQ(-EINVAL, call_on(HTMEMU_SEAL, 0, 0, 1));
	EXPECT_EQ(-EINVAL, seal(HTMEMU_NR_TIDS));
}

TEST(range_to_discard)
{
	rig_start(EXACT, 0);
	EXPECT_EQ(-EINVAL, call_on(HTMEMU_DISCARD, 1, 0, 1));
	EXPECT_EQ(-EINVAL, discard(0, 0));
	EXPECT_EQ(-EINVAL, discard(GUARDED_PAGES, 1));
	EXPECT_EQ(-EINVAL, discard(1, GUARDED_PAGES));
	EXPECT_EQ(-EINVAL, discard(2, ~0ULL));
	EXPECT_EQ(0, discard(0, GUARDED_PAGES));
}

static int try_map(int fd, int flags, uint64_t offset, size_t size)
{
	return mmap(NULL, size, PROT_READ, flags, fd, offset) == MAP_FAILED ? -errno : 0;
}

TEST(mmap_before_setup)
{
	EXPECT_EQ(-ENXIO, try_map(device_open(), MAP_SHARED, 0, PAGE));
}

TEST(mmap_is_shared_and_within_one_area)
{
	static const uint64_t areas[][2] = {
		{ HTMEMU_STATE_OFFSET, HTMEMU_CONTROL_SIZE },
		{ HTMEMU_VIEW_OFFSET, HTMEMU_GUARDED_SIZE },
		{ HTMEMU_ALIAS_OFFSET, HTMEMU_GUARDED_SIZE },
	};

	rig_start(EXACT, 0);
	for (size_t i = 0; i < ARRAY_SIZE(areas); i++) {
		uint64_t offset = areas[i][0], size = areas[i][1];

		EXPECT_EQ(0, try_map(rig.fd, MAP_SHARED, offset, size));
		EXPECT_EQ(-EINVAL, try_map(rig.fd, MAP_PRIVATE, offset, PAGE));
		EXPECT_EQ(-EINVAL, try_map(rig.fd, MAP_SHARED, offset + size - PAGE, 2 * PAGE));
	}
	EXPECT_EQ(-EINVAL, try_map(rig.fd, MAP_SHARED, HTMEMU_CONTROL_SIZE, PAGE));
	EXPECT_EQ(-EINVAL, try_map(rig.fd, MAP_SHARED, 3 * HTMEMU_GUARDED_SIZE, PAGE));
}

TEST(a_mapping_cannot_grow)
{
	rig_start(EXACT, 0);
	EXPECT_EQ(MAP_FAILED, mremap(rig.view, RIG_PAGES * PAGE, 1 << 20, MREMAP_MAYMOVE));
	EXPECT_EQ(EFAULT, errno);
}

static long try_seek(int fd, off_t offset, int whence)
{
	return lseek(fd, offset, whence) < 0 ? -errno : 0;
}

TEST(seek_is_for_data_and_holes_in_the_view)
{
	rig_start(EXACT, 0);
	EXPECT_EQ(-EINVAL, try_seek(device_open(), HTMEMU_VIEW_OFFSET, SEEK_DATA));
	EXPECT_EQ(-EINVAL, try_seek(rig.fd, HTMEMU_VIEW_OFFSET, SEEK_SET));
	EXPECT_EQ(-EINVAL, try_seek(rig.fd, 0, SEEK_DATA));
	EXPECT_EQ(-EINVAL, try_seek(rig.fd, -1, SEEK_HOLE));
	EXPECT_EQ(-ENXIO, try_seek(rig.fd, HTMEMU_VIEW_OFFSET, SEEK_DATA));
	EXPECT_EQ(-ENXIO, try_seek(rig.fd, HTMEMU_ALIAS_OFFSET, SEEK_HOLE));
}

static int fire(struct htmemu_event event)
{
	event.size = event.size ?: sizeof(event);
	return device_call(rig.fd, HTMEMU_TRACE, &event);
}

#define FIRE(name, ...) fire((struct htmemu_event){ .type = HTMEMU_EVENT_##name, __VA_ARGS__ })

TEST(event_fields)
{
	rig_start(EXACT, 0);
	EXPECT_EQ(-EINVAL, fire((struct htmemu_event){ .type = HTMEMU_NR_EVENTS }));
	EXPECT_EQ(-EINVAL, FIRE(FAULT));
	EXPECT_EQ(-EINVAL, FIRE(COMMIT, .cause = 1));
	EXPECT_EQ(-EINVAL, FIRE(ABORT, .cause = HTMEMU_NR_ABORTS));
	EXPECT_EQ(0, FIRE(ABORT, .cause = HTMEMU_NR_ABORTS - 1));
	EXPECT_EQ(-EINVAL, FIRE(IRREVOCABLE, .cause = HTMEMU_NR_IRREVOCABLE));
	EXPECT_EQ(0, FIRE(IRREVOCABLE, .cause = HTMEMU_NR_IRREVOCABLE - 1));
	EXPECT_EQ(-EINVAL, FIRE(NACK, .access = HTMEMU_WRITE + 1));
	EXPECT_EQ(-EINVAL, FIRE(NACK, .sharing = HTMEMU_SHARING_PHANTOM + 1));
	EXPECT_EQ(-EINVAL, FIRE(NACK, .reserved = 1));
}

/* Turns on these tracepoints, and no others. */
static void trace_only(const char *events)
{
	write_file(TRACEFS "set_event", events);
}

static __attribute__((format(printf, 1, 2))) int times_traced(const char *format, ...)
{
	FILE *trace = fopen(TRACEFS "trace", "r");
	char wanted[512], line[1024];
	int times = 0;
	va_list args;

	require(trace, "open the trace");
	va_start(args, format);
	vsnprintf(wanted, sizeof(wanted), format, args);
	va_end(args);
	while (fgets(line, sizeof(line), trace))
		times += !!strstr(line, wanted);
	fclose(trace);
	return times;
}

FIXTURE(tracing){};

FIXTURE_SETUP(tracing)
{
	/* These would patch the scheduler while the other CPU runs it, which TCG gets wrong. */
	write_file(TRACEFS "options/record-cmd", "0");
	write_file(TRACEFS "trace", "");
	rig_start(EXACT, HTMEMU_SETUP_STRONG);
}

FIXTURE_TEARDOWN(tracing)
{
	trace_only("");
}

TEST_F(tracing, every_machine_shows_what_is_on)
{
	const struct htmemu_state *older = rig.state;

	EXPECT_EQ(0, older->tracing);
	trace_only("htmemu:*");
	rig_start(EXACT, 0);
	EXPECT_EQ((1 << HTMEMU_NR_EVENTS) - 1, older->tracing);
	EXPECT_EQ((1 << HTMEMU_NR_EVENTS) - 1, rig.state->tracing);
	rig_stop();
	trace_only("htmemu:nack");
	EXPECT_EQ(1 << HTMEMU_EVENT_NACK, older->tracing);
	trace_only("");
	EXPECT_EQ(0, older->tracing);
}

TEST_F(tracing, an_event_reaches_its_own_tracepoint)
{
	trace_only("htmemu:commit htmemu:irrevocable");
	EXPECT_EQ(0, FIRE(BEGIN, .txn = 1));
	EXPECT_EQ(0, FIRE(COMMIT, .txn = 2, .parent = 1, .depth = 3, .ip = 4, .reads = 5));
	EXPECT_EQ(0, FIRE(IRREVOCABLE, .cause = HTMEMU_IRREVOCABLE_ATOMIC));
	EXPECT_EQ(0, times_traced(" begin: "));
	EXPECT_EQ(1, times_traced("commit: txn=0x2 parent=0x1 depth=3 ip=0x4 reads=5 writes=0"));
	EXPECT_EQ(1, times_traced("irrevocable: txn=0x0 parent=0x0 depth=0 ip=0x0 cause=atomic"));
}

static void forge_the_parents_event(void)
{
	require(FIRE(NACK, .txn = 1) == -EIO, "be refused the parent's machine");
	become(NOBODY);
	rig_start(EXACT, 0);
	rig.state->tracing = ~0U;
	require(!FIRE(BEGIN) && !FIRE(NACK, .txn = 2, .other_thread = getppid()), "fire events");
}

TEST_F(tracing, a_forged_event_names_its_sender)
{
	pid_t forger;

	trace_only("htmemu:nack");
	forger = spawn(forge_the_parents_event);
	ASSERT_EQ(0, reap(forger));
	EXPECT_EQ(1, times_traced(": txn="));
	EXPECT_EQ(1, times_traced("-%-7d [", forger));
	EXPECT_EQ(1 << HTMEMU_EVENT_NACK, rig.state->tracing);
}

TEST_F(tracing, every_cause_has_a_name)
{
	trace_only("htmemu:abort htmemu:irrevocable");
	for (int cause = 0; cause < HTMEMU_NR_ABORTS; cause++)
		EXPECT_EQ(0, FIRE(ABORT, .cause = cause));
	for (int cause = 0; cause < HTMEMU_NR_IRREVOCABLE; cause++)
		EXPECT_EQ(0, FIRE(IRREVOCABLE, .cause = cause));
	EXPECT_EQ(HTMEMU_NR_ABORTS + HTMEMU_NR_IRREVOCABLE, times_traced(" cause="));
	EXPECT_EQ(0, times_traced(" cause=0x"));
}

TEST_F(tracing, a_conflict_has_both_parties)
{
	trace_only("htmemu:conflict");
	EXPECT_EQ(0, FIRE(CONFLICT, .access = HTMEMU_WRITE, .address = 0x40, .bytes = 1,
			  .sharing = HTMEMU_SHARING_FALSE, .other = 2, .other_thread = 3,
			  .other_ip = 4, .other_bytes = 5, .block = 6, .block_ip = 7));
	EXPECT_EQ(1, times_traced("access=write address=0x40 bytes=0x1 sharing=false other=0x2 "
				  "other_thread=3 other_ip=0x4 other_bytes=0x5 block=0x6 "
				  "block_ip=0x7"));
}

TEST_F(tracing, a_short_event_ends_in_zeroes)
{
	trace_only("htmemu:abort");
	EXPECT_EQ(0, FIRE(ABORT, .size = SHORT_EVENT, .writes = 9, .other = 2, .reserved = 1));
	EXPECT_EQ(1, times_traced("cause=conflict reads=0 writes=9 other=0x0"));
}

TEST_F(tracing, a_fault_is_the_modules_own_event)
{
	int tid = begin(HTMEMU_ROOT);

	claim_page(tid, 0);
	act_as(tid);
	rig.state->tmb[tid].txn = 7;
	trace_only("htmemu:fault");
	EXPECT_EQ(ACK, touch(view_page(0) + 3, HTMEMU_WRITE).trap.response);
	EXPECT_EQ(1, times_traced("txn=0x7 parent=0x0 depth=1 ip=%p access=write address=%p "
				  "bytes=0x8",
				  touch_store_at, view_page(0)));
}

TEST_F(tracing, a_traced_fault_makes_no_request)
{
	int tid = begin(HTMEMU_ROOT);
	char *line = view_page(0) + PAGE - LINE;

	claim_page(tid, 0);
	act_as(tid);
	trace_only("htmemu:conflict");
	EXPECT_EQ(HTMEMU_WAIT, touch(line, HTMEMU_READ).trap.response);
	trace_only("");
	rig.state->cpu[1].traced = 1;
	EXPECT_EQ(HTMEMU_WAIT, touch(line, HTMEMU_READ).trap.response);
	EXPECT_FALSE(has_read(tid, (uintptr_t)line));
	rig.state->cpu[1].traced = 0;
	EXPECT_EQ(ACK, touch(line, HTMEMU_READ).trap.response);
	EXPECT_TRUE(has_read(tid, (uintptr_t)line));
}

static void *end_once_aborted(void *tid)
{
	require(EVENTUALLY(is_aborted((long)tid)), "see the abort");
	end((long)tid);
	return NULL;
}

TEST_F(tracing, a_system_call_that_aborts_is_one_conflict)
{
	long tid = begin(HTMEMU_ROOT);
	int zeroes = open("/dev/zero", O_RDONLY);
	pthread_t victim;

	claim_page(tid, 0);
	rig.state->tmb[tid].txn = 7;
	trace_only("htmemu:conflict");
	ASSERT_EQ(0, pthread_create(&victim, NULL, end_once_aborted, (void *)tid));
	EXPECT_EQ(1, read(zeroes, view_page(0), 1));
	pthread_join(victim, NULL);
	EXPECT_EQ(1, times_traced("access=write address=%p bytes=0x1 sharing=unknown other=0x7 ",
				  view_page(0)));
}

TEST_HARNESS_MAIN
