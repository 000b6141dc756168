/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A machine with no library above it: the module's if HTMEMU_BACKEND is "kmod", and otherwise the
 * core on private memory. Calls return a negative errno value; set-up that fails aborts the test.
 */
#ifndef SELFTESTS_RIG_H
#define SELFTESTS_RIG_H

#include <stddef.h>
#include <stdint.h>
#include <unistd.h>

#include "core/signature.h"

#define __maybe_unused __attribute__((unused))

#define LINE HTMEMU_LINE_SIZE
#define PAGE HTMEMU_PAGE_SIZE
/* How much guarded memory is mapped. */
#define RIG_PAGES 16

/* Three lines, for tests that touch no memory. */
#define X 0x10000ULL
#define Y 0x20040ULL
#define Z 0x30080ULL

#define EXACT ((struct htmemu_filter){ .kind = HTMEMU_FILTER_EXACT })
#define BLOOM(bits, hashes) ((struct htmemu_filter){ HTMEMU_FILTER_BLOOM, bits, hashes, 0 })

#define ACK HTMEMU_ACK
#define NACK(tid) ((tid) << 8 | HTMEMU_NACK)
#define WAIT(tid) ((tid) << 8 | HTMEMU_WAIT)

/* RUN(STORE, .tid = tid, .arg = X) gives the instruction's result. */
#define RUN(name, ...) run((struct htmemu_insn){ .op = HTMEMU_OP_##name, __VA_ARGS__ })

/* A fixture whose tests run once with exact signatures, and once with the paper's. */
#define FIXTURE_FOR_BOTH_FILTERS(name)                                 \
	FIXTURE(name){};                                               \
	FIXTURE_VARIANT(name)                                          \
	{                                                              \
		bool exact;                                            \
	};                                                             \
	FIXTURE_VARIANT_ADD(name, exact){ true };                      \
	FIXTURE_VARIANT_ADD(name, bloom){ false };                     \
	FIXTURE_SETUP(name)                                            \
	{                                                              \
		rig_start(variant->exact ? EXACT : BLOOM(2048, 4), 0); \
	}                                                              \
	FIXTURE_TEARDOWN(name)                                         \
	{                                                              \
	}

/* Polls for up to ten seconds, and gives whether @condition came true. */
#define EVENTUALLY(condition)                                           \
	({                                                              \
		double deadline_ = seconds() + 10;                      \
		bool true_;                                             \
                                                                        \
		while (!(true_ = (condition)) && seconds() < deadline_) \
			usleep(200);                                    \
		true_;                                                  \
	})

struct rig {
	int fd; /* -1 on private memory */
	struct core core;
	struct htmemu_state *state;
	char *view, *alias; /* the module's only */
};

extern struct rig rig;

/* rig.c */
void require(bool condition, const char *what);
double seconds(void);
/* HTMEMU_SEED, or a new seed. It is printed. */
uint64_t first_seed(void);
/* Each thread has a sequence of its own, which starts from first_seed() unless it is given one. */
void draw_from(uint64_t seed);
uint64_t draw(void);

int device_open(void);
int device_call(int fd, unsigned long command, void *arg);
struct htmemu_setup valid_setup(void);
/* Replaces the rig with a new one. The old one's machine lives on. */
void rig_start(struct htmemu_filter filter, uint32_t flags);
void rig_start_with(struct htmemu_setup setup);
void rig_stop(void);

long run(struct htmemu_insn insn);
/* Allocates a TMB, and begins a transaction in it. */
int begin_with(int parent, uint64_t flags);
int begin(int parent);
void end(int tid);
long load(int tid, uint64_t address);
long store(int tid, uint64_t address);
uint64_t state_of(int tid);
bool is_aborted(int tid);
bool aborted_by(int tid, int ctid, enum htmemu_abort cause);
/* These two look at the mapped signatures, as the library's fast path does. */
bool has_read(int tid, uint64_t address);
bool has_written(int tid, uint64_t address);

/* touch.c: the module's guarded pages. */
struct touch {
	bool trapped;
	struct htmemu_trap trap; /* if so; the access was then not carried out */
};

/* Where the two kinds of touch access memory, and the handler that the rig sets up. */
extern const char touch_load_at[], touch_store_at[], touch_handler[];
#define TOUCH_RAX (-2L)

/* Loads a byte, or stores a 1. */
struct touch touch(char *address, enum htmemu_access access);
bool traps(char *address);
char *view_page(int page);
int close_page(int tid, uint64_t page);
int seal(int tid);
int discard(uint64_t first, uint64_t count);
bool is_marked(int page);
/* Has @tid write a line of @page, then closes the page. */
void claim_page(int tid, int page);
/* Makes this thread's faults those of @tid. */
void act_as(int tid);

/* Runs @body in a child, which exits with 0 if that returns. */
pid_t spawn(void (*body)(void));
/* A child's exit status, or minus the signal that ended it, or STILL_RUNNING after ten seconds. */
int reap(pid_t child);
#define STILL_RUNNING 256

#endif
