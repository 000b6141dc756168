// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The code cache, which all threads share. It lies within the library, so that it reaches the stubs
 * by relative jumps. Code is only ever appended: another thread may be running any of it.
 */
#include <dlfcn.h>
#include <sys/mman.h>

#include "emit.h"
#include "runtime/gates.h"

#define PART_SIZE (64 << 20)
#define NR_SLOTS (1 << 20)
#define BUCKET_BITS 12
#define CODE_ALIGNMENT 16
#define NR_LANDMARKS (1 << 22)
#define KEY_SHIFT 5

/* Kept in the cold part. */
struct translation {
	struct translation *next;
	uint64_t key;
	const uint8_t *code;
};

static uint8_t space[2][PART_SIZE] __attribute__((aligned(HTMEMU_PAGE_SIZE)));
static const uint8_t *slots[NR_SLOTS];
static struct landmark landmarks[NR_LANDMARKS];
static struct translation *buckets[1 << BUCKET_BITS];
static int (*libc_dlclose)(void *handle);

static uint32_t lock;
static struct emitter emitter = { .hot = space[0],
				  .cold = space[1],
				  .slots = slots,
				  .landmarks = landmarks,
				  .origin = space[0] };
static struct code_region region;
static struct vectors vectors;

/* Zydis is built like any library, and the program's vector registers are live. */
static void lock_cache(void)
{
	spin_lock(&lock);
	vectors_save(&vectors);
}

static void unlock_cache(void)
{
	vectors_restore(&vectors);
	spin_unlock(&lock);
}

/* An irrevocable transaction's accesses are its own, in whichever zone. */
static bool skips_open_zones(enum variant variant)
{
	return variant == WATCHED && !current->txn;
}

static uint64_t key_of(uintptr_t pc, enum variant variant)
{
	return pc << KEY_SHIFT | current->solo << 4 | skips_open_zones(variant) << 3 |
	       current->tracer.on << 2 | variant;
}

static struct translation **bucket_of(uint64_t key)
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
	       emitter.slots + MAX_REGION * MAX_SLOTS_PER_INSN < slots + NR_SLOTS &&
	       emitter.landmarks + MAX_REGION < landmarks + NR_LANDMARKS;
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
	emitter.solo = current->solo;
	emitter.skips_open_zones = skips_open_zones(variant);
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

const uint8_t *translation_of(uintptr_t pc, enum variant variant)
{
	const uint8_t *code = translation_find(pc, variant);

	if (code)
		return code;
	lock_cache();
	code = translation_find(pc, variant);
	if (!code && has_room())
		code = translate(pc, variant);
	unlock_cache();
	return code;
}

bool code_is_known(uintptr_t pc)
{
	bool known;

	lock_cache();
	known = code_around(pc).size && has_room();
	unlock_cache();
	return known;
}

/* No other object's translations lead straight to these, so only the jump caches are left. */
void translations_forget(struct range code)
{
	for (size_t i = 0; i < ARRAY_SIZE(buckets); i++) {
		for (struct translation **link = &buckets[i]; *link;) {
			if (in_range(code, (*link)->key >> KEY_SHIFT))
				core_store(link, (*link)->next);
			else
				link = &(*link)->next;
		}
	}
	core_store(&code_generation, code_generation + 1);
}

void mappings_changed(struct range range, bool shares)
{
	spin_lock(&lock);
	if (maps_forget(range) || shares || memory_is_shared(range)) {
		vectors_save(&vectors);
		maps_refresh(true);
		vectors_restore(&vectors);
	}
	spin_unlock(&lock);
}

void mappings_shared_with_child(void)
{
	lock_cache();
	shared_with_child = true;
	maps_refresh(true);
	unlock_cache();
}

void gate_code_unloaded(void)
{
	struct thread *thread = this_thread();
	bool entered = thread->mode != MODE_RUNTIME;

	runtime_enter(thread);
	spin_lock(&lock);
	maps_refresh(false);
	spin_unlock(&lock);
	if (entered)
		runtime_leave(thread);
}

/* Other code may come to be loaded at the same address. */
EXPORT int dlclose(void *handle)
{
	int result;

	if (!libc_dlclose)
		return ((int (*)(void *))libc_symbol("dlclose"))(handle);
	result = libc_dlclose(handle);
	code_unloaded();
	return result;
}

const struct landmark *landmark_of(uintptr_t address)
{
	uintptr_t offset = address - (uintptr_t)space[0];
	size_t low = 0, high = core_load(&emitter.landmarks) - landmarks;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (landmarks[middle].offset <= offset)
			low = middle + 1;
		else
			high = middle;
	}
	return low && offset < PART_SIZE ? &landmarks[low - 1] : NULL;
}

bool in_code_cache(uintptr_t address)
{
	return address - (uintptr_t)space < sizeof(space);
}

void cache_start(void)
{
	libc_dlclose = (int (*)(void *))libc_symbol("dlclose");
	if (sys(mprotect, space, sizeof(space), PROT_READ | PROT_WRITE | PROT_EXEC))
		refuse("cannot make the code cache executable; allow this program execmem in the security policy");
}

void cache_restart(void)
{
	/* A thread that is gone may have been in the middle of reading the mappings. */
	if (lock)
		maps_refresh(false);
	lock = 0;
}
