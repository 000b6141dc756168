// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Closing guarded pages, and native accesses that report the trap which they caused. */
#include "rig.h"

/* The handler returns in the access's stead, with the trap's index where TOUCH_RAX was. */
asm(".pushsection .text\n"
    ".globl touch_load, touch_load_at, touch_store, touch_store_at, touch_handler\n"
    "touch_load:	mov $-2, %rax\n"
    "touch_load_at:	movb (%rdi), %cl\n"
    "		ret\n"
    "touch_store:	mov $-2, %rax\n"
    "touch_store_at: movb $1, (%rdi)\n"
    "		ret\n"
    "touch_handler:	ret\n"
    ".popsection");

long touch_load(char *address);
long touch_store(char *address);

struct touch touch(char *address, enum htmemu_access access)
{
	long index = access == HTMEMU_WRITE ? touch_store(address) : touch_load(address);
	struct touch touch = { .trapped = index != TOUCH_RAX };

	if (touch.trapped) {
		require(index >= 0 && index < HTMEMU_NR_TRAPS, "find the trap record");
		touch.trap = rig.state->trap[index];
		core_store(&rig.state->trap[index].busy, 0);
	}
	return touch;
}

bool traps(char *address)
{
	return touch(address, HTMEMU_READ).trapped;
}

char *view_page(int page)
{
	return rig.view + page * PAGE;
}

static int call_on_pages(unsigned long command, int tid, uint64_t first, uint64_t count)
{
	struct htmemu_pages pages = { sizeof(pages), tid, first, count };

	return device_call(rig.fd, command, &pages);
}

int close_page(int tid, uint64_t page)
{
	return call_on_pages(HTMEMU_CLOSE, tid, page, 1);
}

int seal(int tid)
{
	return call_on_pages(HTMEMU_SEAL, tid, 0, 0);
}

int discard(uint64_t first, uint64_t count)
{
	return call_on_pages(HTMEMU_DISCARD, 0, first, count);
}

bool is_marked(int page)
{
	return core_load((uint8_t *)rig.state + HTMEMU_CLOSED_OFFSET + page);
}

void claim_page(int tid, int page)
{
	require(store(tid, (uintptr_t)view_page(page)) == ACK, "write a line");
	require(EVENTUALLY(!close_page(tid, page)), "close a page");
}

void act_as(int tid)
{
	require(!RUN(SET_TID, .tid = tid, .arg = 1), "take a CPU");
}
