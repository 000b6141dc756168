// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Loads, stores and logs of each type. The line cache already knows what has been read and written,
 * so of the compiler's hints only one is of use: that a load is for a store.
 */
#include "itm.h"
#include "runtime/barriers.h"

/* The rest of the library stays off the vector registers. */
#define SSE __attribute__((target("sse2")))
#define AVX __attribute__((target("avx")))

/* These are passed and returned as the complex types are, which sparse cannot parse. */
struct complex_float {
	float real, imaginary;
};

struct complex_double {
	double real, imaginary;
};

typedef int vector64 __attribute__((vector_size(8)));
typedef float vector128 __attribute__((vector_size(16)));
typedef float vector256 __attribute__((vector_size(32)));

static __always_inline bool is_claimed(const void *addr, size_t size)
{
	const struct thread *thread = untraced_barrier_thread();
	uintptr_t where;

	return thread && hit_to_write(&thread->cache, (uintptr_t)addr, size, &where);
}

static __always_inline bool load_hits_claimed(void *value, const void *addr, size_t size)
{
	return is_claimed(addr, size) && load_hits(value, addr, size);
}

/* One request for the line in place of two, and no upgrade for another reader to race with. */
static __always_inline void load_for_store(void *value, const void *addr, size_t size, uintptr_t ip)
{
	itm_claim(addr, size, ip);
	if (!load_hits(value, addr, size))
		barrier_read(value, addr, size, ip);
}

#define DEFINE_LOAD_FOR_STORE(name, type, attributes) \
	DEFINE_LOAD_WITH(name, type, attributes, load_hits_claimed, load_for_store)

#define DEFINE_LOG(suffix, size)                               \
	EXPORT void _ITM_L##suffix(const void *addr);          \
	void _ITM_L##suffix(const void *addr)                  \
	{                                                      \
		if (!is_claimed(addr, size))                   \
			itm_claim(addr, size, BARRIER_CALLER); \
	}

#define DEFINE_TYPE(suffix, type, attributes)                                                    \
	EXPORT attributes type _ITM_R##suffix(const void *addr);                                 \
	EXPORT attributes type _ITM_RaR##suffix(const void *addr) SAME_AS(_ITM_R##suffix);       \
	EXPORT attributes type _ITM_RaW##suffix(const void *addr) SAME_AS(_ITM_R##suffix);       \
	EXPORT attributes type _ITM_RfW##suffix(const void *addr);                               \
	EXPORT attributes void _ITM_W##suffix(void *addr, type value);                           \
	EXPORT attributes void _ITM_WaR##suffix(void *addr, type value) SAME_AS(_ITM_W##suffix); \
	EXPORT attributes void _ITM_WaW##suffix(void *addr, type value) SAME_AS(_ITM_W##suffix); \
	DEFINE_LOAD(_ITM_R##suffix, type, attributes)                                            \
	DEFINE_LOAD_FOR_STORE(_ITM_RfW##suffix, type, attributes)                                \
	DEFINE_STORE(_ITM_W##suffix, type, attributes)                                           \
	DEFINE_LOG(suffix, sizeof(type))

DEFINE_TYPE(U1, uint8_t, )
DEFINE_TYPE(U2, uint16_t, )
DEFINE_TYPE(U4, uint32_t, )
DEFINE_TYPE(U8, uint64_t, )
DEFINE_TYPE(F, float, SSE)
DEFINE_TYPE(D, double, SSE)
DEFINE_TYPE(CF, struct complex_float, SSE)
DEFINE_TYPE(CD, struct complex_double, SSE)
DEFINE_TYPE(M64, vector64, SSE)
DEFINE_TYPE(M128, vector128, SSE)
DEFINE_TYPE(M256, vector256, AVX)

/* x87.S has the rest of these two. */
DEFINE_LOG(E, sizeof(long double))
DEFINE_LOG(CE, 2 * sizeof(long double))
