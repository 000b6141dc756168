// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The code cache, which all threads share. It lies within the library, so that it reaches the stubs
 * by relative jumps. Code is only ever appended: another thread may be running any of it.
 */
#include <cpuid.h>
#include <dlfcn.h>
#include <sys/mman.h>

#include "emit.h"

#define PART_SIZE (64 << 20)
#define NR_SLOTS (1 << 20)
#define BUCKET_BITS 12
#define CODE_ALIGNMENT 16
/* x87, SSE, AVX and AVX-512: all that libc's string routines may change. */
#define VECTOR_STATE 0xe7
#define VECTOR_STATE_SIZE 4096

/* Kept in the cold part. */
struct translation {
	const struct translation *next;
	uint64_t key;
	const uint8_t *code;
};

uint64_t code_generation;

static uint8_t space[2][PART_SIZE] __attribute__((aligned(HTMEMU_PAGE_SIZE)));
static const uint8_t *slots[NR_SLOTS];
static const struct translation *buckets[1 << BUCKET_BITS];
static int (*libc_dlclose)(void *handle);
static bool has_xsave;

static uint32_t lock;
static struct emitter emitter = { .hot = space[0], .cold = space[1], .slots = slots };
static struct code_region region;
static uint8_t vector_state[VECTOR_STATE_SIZE] __attribute__((aligned(64)));

static uint64_t key_of(uintptr_t pc, enum variant variant)
{
	return pc << 3 | current->tracer.on << 2 | variant;
}

static const struct translation **bucket_of(uint64_t key)
{
	return &buckets[line_hash(key) >> (64 - BUCKET_BITS)];
}

const uint8_t *translation_find(uintptr_t pc, enum variant variant)
{
	uint64_t key = key_of(pc, variant);
	const struct translation *translation = core_load(bucket_of(key));

	while (translation && translation->key != key)
		translation = translation->next;
	return translation ? translation->code : NULL;
}

static bool has_room(void)
{
	size_t needed = (MAX_REGION + 1) * MAX_BYTES_PER_INSN;

	return emitter.hot + needed < space[0] + PART_SIZE &&
	       emitter.cold + needed < space[1] + PART_SIZE &&
	       emitter.slots + MAX_REGION * MAX_SLOTS_PER_INSN < slots + NR_SLOTS;
}

static const uint8_t *translate(uintptr_t pc, enum variant variant)
{
	struct translation *translation;
	struct emitter before;
	const uint8_t *code;

	region_build(&region, pc, variant);
	emitter.variant = variant;
	emitter.hot = (uint8_t *)align_up((uintptr_t)emitter.hot, CODE_ALIGNMENT);
	emitter.traced = current->tracer.on;
	before = emitter;
	code = emit_region(&emitter, &region);
	if (perf_map_wanted) {
		code_name((struct range){ (uintptr_t)before.hot, emitter.hot - before.hot }, pc);
		code_name((struct range){ (uintptr_t)before.cold, emitter.cold - before.cold }, pc);
	}

	translation = (struct translation *)align_up((uintptr_t)emitter.cold, sizeof(void *));
	emitter.cold = (uint8_t *)(translation + 1);
	translation->key = key_of(pc, variant);
	translation->code = code;
	translation->next = *bucket_of(translation->key);
	core_store(bucket_of(translation->key), translation);
	return code;
}

/* Zydis is built like any library, and the program's vector registers are live. */
static const uint8_t *translate_unnoticed(uintptr_t pc, enum variant variant)
{
	const uint8_t *code;

	if (has_xsave)
		__asm__ volatile("xsave64 %0" : "+m"(vector_state) : "a"(VECTOR_STATE), "d"(0));
	else
		__asm__ volatile("fxsave64 %0" : "=m"(vector_state));
	code = translate(pc, variant);
	if (has_xsave)
		__asm__ volatile("xrstor64 %0" ::"m"(vector_state), "a"(VECTOR_STATE), "d"(0));
	else
		__asm__ volatile("fxrstor64 %0" ::"m"(vector_state));
	return code;
}

const uint8_t *translation_of(uintptr_t pc, enum variant variant)
{
	const uint8_t *code = translation_find(pc, variant);

	if (code)
		return code;
	spin_lock(&lock);
	code = translation_find(pc, variant);
	if (!code && has_room())
		code = translate_unnoticed(pc, variant);
	spin_unlock(&lock);
	return code;
}

/* Other code may come to be loaded at the same address. */
EXPORT int dlclose(void *handle)
{
	struct thread *thread;
	bool entered;
	int result;

	if (!libc_dlclose)
		return ((int (*)(void *))libc_symbol("dlclose"))(handle);
	result = libc_dlclose(handle);

	thread = this_thread();
	entered = thread->mode != MODE_RUNTIME;
	runtime_enter(thread);
	spin_lock(&lock);
	if (maps_refresh()) {
		for (size_t i = 0; i < ARRAY_SIZE(buckets); i++)
			core_store(&buckets[i], NULL);
		core_store(&code_generation, code_generation + 1);
	}
	spin_unlock(&lock);
	if (entered)
		runtime_leave(thread);
	return result;
}

bool in_code_cache(uintptr_t address)
{
	return address - (uintptr_t)space < sizeof(space);
}

void cache_start(void)
{
	unsigned int eax, ebx, ecx = 0, edx;

	__get_cpuid(1, &eax, &ebx, &ecx, &edx);
	has_xsave = ecx & bit_OSXSAVE;
	libc_dlclose = (int (*)(void *))libc_symbol("dlclose");
	if (sys(mprotect, space, sizeof(space), PROT_READ | PROT_WRITE | PROT_EXEC))
		refuse("cannot make the code cache executable; allow this program execmem in the security policy");
}

void cache_restart(void)
{
	/* A thread that is gone may have been in the middle of reading the mappings. */
	if (lock)
		maps_refresh();
	lock = 0;
}
