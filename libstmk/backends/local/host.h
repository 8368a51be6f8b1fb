/* SPDX-License-Identifier: MIT */
/*
 * The shim: the kernel interfaces that kmod/engine uses, in userspace. It stands
 * in for kmod/host.h, so that STMK_O_LOCAL runs the module's own engine.
 */
#ifndef STMK_LOCAL_HOST_H
#define STMK_LOCAL_HOST_H

#include <assert.h>
#include <errno.h>
#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <linux/types.h>
#include <urcu/hlist.h>
#include <urcu/list.h>

#include "util/barrier.h"
#include "local.h"

/* Types and arithmetic */

typedef __u8 u8;
typedef __u16 u16;
typedef __u32 u32;
typedef __u64 u64;
typedef __s64 s64;

#ifndef __user
#define __user
#endif

#define SZ_1M			0x100000
#define SZ_4M			0x400000
#define noinline		__attribute__((__noinline__))
#define SMP_CACHE_BYTES		64
#define ____cacheline_aligned	__attribute__((__aligned__(SMP_CACHE_BYTES)))

#define U16_MAX			UINT16_MAX
#define U32_MAX			UINT32_MAX
#define NSEC_PER_USEC		1000L
#define NSEC_PER_MSEC		1000000L
#define ERESTARTSYS		EINTR
#define ERESTARTNOINTR		513

#define BIT(n)			(1UL << (n))
#define BIT_ULL(n)		(1ULL << (n))
/* As in the kernel, the message is optional, though C11 requires one. */
#undef static_assert
#define static_assert(cond, ...) _Static_assert(cond, #cond)
#define BUILD_BUG_ON(cond)	static_assert(!(cond), #cond)
#define WARN_ON_ONCE(cond)	stmk_shim_warn_on(cond, #cond)
#define DIV_ROUND_UP(n, d)	(((n) + (d) - 1) / (d))
#define ALIGN(n, a)		(((n) + ((typeof(n))(a) - 1)) & ~((typeof(n))(a) - 1))
#define upper_32_bits(n)	((u32)((u64)(n) >> 32))
#define lower_32_bits(n)	((u32)(n))
#define __ffs64(word)		__builtin_ctzll(word)
#define hweight64(word)		__builtin_popcountll(word)
#define prefetch(address)	__builtin_prefetch(address)
#define prefetchw(address)	stmk_shim_fetch_to_write(address)
#define __ffs(word)		((unsigned long)__builtin_ctzl(word))
#define container_of		caa_container_of
#define struct_size(p, member, count) offsetof(typeof(*(p)), member[count])
#define container_of		caa_container_of
#define cmpxchg(p, old, new)	__sync_val_compare_and_swap(p, old, new)
#define array_index_nospec(index, size)	(index)

#define PASTE_(a, b)		a##b
#define PASTE(a, b)		PASTE_(a, b)
#define PICK_(fn, a, b, x, y)	({ __auto_type x = (a); __auto_type y = (b); fn(x, y); })
#define PICK(fn, a, b)		PICK_(fn, a, b, PASTE(x_, __COUNTER__), PASTE(y_, __COUNTER__))
#define min(a, b)		PICK(caa_min, a, b)
#define max(a, b)		PICK(caa_max, a, b)
#define min_t(type, a, b)	min((type)(a), (type)(b))
#define max_t(type, a, b)	max((type)(a), (type)(b))
#define min3(a, b, c)		min(min(a, b), c)
#define max3(a, b, c)		max(max(a, b), c)
#define clamp(n, low, high)	min(max(n, low), high)
#define swap(a, b)		do { typeof(a) t_ = (a); (a) = (b); (b) = t_; } while (0)

/* The engine recovers from what it warns of, so this does nothing. A test replaces it. */
void stmk_shim_warn(const char *condition);

static inline bool stmk_shim_warn_on(bool wrong, const char *condition)
{
	if (unlikely(wrong))
		stmk_shim_warn(condition);
	return wrong;
}

static inline void stmk_shim_fetch_to_write(const void *address)
{
#ifdef __x86_64__
	/* Unless told of a newer CPU, the compiler would fetch the line only for reading. */
	asm volatile("prefetchw (%0)" : : "r"(address));
#else
	__builtin_prefetch(address, 1);
#endif
}

static inline int fls(unsigned int n)
{
	return n ? 32 - __builtin_clz(n) : 0;
}

static inline u64 ror64(u64 word, unsigned int shift)
{
	return word >> shift | word << (-shift & 63);
}

static inline u32 hash_64(u64 value, unsigned int bits)
{
	return value * 0x9e3779b97f4a7c15ULL >> (64 - bits);
}

static inline void *ERR_PTR(long err)
{
	return (void *)err;
}

static inline long PTR_ERR(const void *ptr)
{
	return (long)ptr;
}

static inline bool IS_ERR(const void *ptr)
{
	return (unsigned long)ptr >= -4095UL;
}

void stmk_shim_sort(void *base, size_t count, size_t size,
		    int (*compare)(const void *, const void *));

#define sort(base, count, size, compare, swap)	stmk_shim_sort(base, count, size, compare)

/* Lists */

#define list_head		cds_list_head
#define INIT_LIST_HEAD		CDS_INIT_LIST_HEAD
#define list_add		cds_list_add
#define list_add_tail		cds_list_add_tail
#define list_del		cds_list_del
#define list_del_init		cds_list_del_init
#define list_move_tail(entry, head) ({ cds_list_del(entry); cds_list_add_tail(entry, head); })
#define list_splice		cds_list_splice
#define list_empty(head)	((head)->next == (head))
#define list_entry		cds_list_entry
#define list_first_entry	cds_list_first_entry
#define list_for_each_entry	cds_list_for_each_entry
#define list_for_each_entry_safe cds_list_for_each_entry_safe

/* Hash tables, for 64-bit keys */

#define hlist_node			cds_hlist_node
#define DECLARE_HASHTABLE(name, bits)	struct cds_hlist_head name[1 << (bits)]
#define HASH_BUCKET(table, key)		(&(table)[hash_64(key, __ffs(ARRAY_SIZE(table)))])
#define hash_init(table)		memset(table, 0, sizeof(table))
#define hash_add(table, node, key)	cds_hlist_add_head(node, HASH_BUCKET(table, key))
#define hash_del			cds_hlist_del
#define hash_for_each_possible(table, entry, member, key) \
	cds_hlist_for_each_entry_2(entry, HASH_BUCKET(table, key), member)

/* Bitmaps */

#define BITS_PER_LONG		(sizeof(long) * CHAR_BIT)
#define BITS_TO_LONGS(n)	DIV_ROUND_UP(n, BITS_PER_LONG)
#define DECLARE_BITMAP(name, n)	unsigned long name[BITS_TO_LONGS(n)]

static inline bool test_bit(unsigned long n, const unsigned long *map)
{
	return map[n / BITS_PER_LONG] & BIT(n % BITS_PER_LONG);
}

static inline void __set_bit(unsigned long n, unsigned long *map)
{
	map[n / BITS_PER_LONG] |= BIT(n % BITS_PER_LONG);
}

static inline void __clear_bit(unsigned long n, unsigned long *map)
{
	map[n / BITS_PER_LONG] &= ~BIT(n % BITS_PER_LONG);
}

static inline bool __test_and_clear_bit(unsigned long n, unsigned long *map)
{
	bool was = test_bit(n, map);

	__clear_bit(n, map);
	return was;
}

static inline bool test_and_set_bit_lock(unsigned int n, unsigned long *word)
{
	return __atomic_fetch_or(word, BIT(n), __ATOMIC_ACQUIRE) & BIT(n);
}

/* The engine keeps nothing else in the word. */
static inline void clear_bit_unlock(unsigned int n, unsigned long *word)
{
	__atomic_store_n(word, 0, __ATOMIC_RELEASE);
}

unsigned long stmk_shim_find(const unsigned long *map, unsigned long size, unsigned long from,
			     bool set);
unsigned long stmk_shim_find_area(const unsigned long *map, unsigned long size, unsigned long from,
				  unsigned long count);
void stmk_shim_fill(unsigned long *map, unsigned long from, unsigned long count, bool set);

#define find_next_bit(map, size, from)		stmk_shim_find(map, size, from, true)
#define find_next_zero_bit(map, size, from)	stmk_shim_find(map, size, from, false)
#define bitmap_find_next_zero_area(map, size, from, count, align) \
	stmk_shim_find_area(map, size, from, count)
#define bitmap_set(map, from, count)		stmk_shim_fill(map, from, count, true)
#define bitmap_clear(map, from, count)		stmk_shim_fill(map, from, count, false)
#define bitmap_zero(map, count)			memset(map, 0, BITS_TO_LONGS(count) * sizeof(long))

/* Memory. The engine's pages need not be the machine's. */

#define PAGE_SHIFT		12
#define PAGE_SIZE		(1UL << PAGE_SHIFT)
#define PAGE_ALIGN(n)		ALIGN(n, PAGE_SIZE)

/* Every allocation asks this first. It is weak, so that a test can make them fail in turn. */
bool stmk_shim_should_fail(size_t bytes);
void *stmk_shim_alloc(size_t count, size_t size, bool zero);
void *stmk_shim_alloc_pages(size_t size);
/* The engine has only slots from __vmalloc(), so vfree() knows the size. */
void *stmk_shim_map_slot(size_t size);
void stmk_shim_unmap_slot(void *slot, size_t size);

#define kmalloc(size, gfp)		stmk_shim_alloc(1, size, false)
#define kzalloc(size, gfp)		stmk_shim_alloc(1, size, true)
#define kcalloc(count, size, gfp)	stmk_shim_alloc(count, size, true)
#define kvcalloc(count, size, gfp)	stmk_shim_alloc(count, size, true)
#define kvmalloc_array(count, size, gfp) stmk_shim_alloc(count, size, false)
#define __vmalloc(size, gfp)		stmk_shim_map_slot(size)
#define kfree				free
#define kvfree				free
#define vfree(slot)			stmk_shim_unmap_slot(slot, STMK_SLOT_BYTES)

/* User memory. Of the bad addresses, only NULL can be told. */

#define u64_to_user_ptr(address)	((void *)(uintptr_t)(address))
#define put_user(value, to)		({ *(to) = (value); 0; })

static inline unsigned long copy_from_user(void *to, const void *from, size_t size)
{
	if (!to || !from)
		return size;
	/* Given a bound, GCC copies with "rep movs", whose start costs more than a short copy. */
	if (!__builtin_constant_p(size))
		asm("" : "+r"(size));
	memcpy(to, from, size);
	return 0;
}

#define copy_to_user copy_from_user

static inline unsigned long clear_user(void *to, size_t size)
{
	if (!to)
		return size;
	memset(to, 0, size);
	return 0;
}

/* Tasks */

/* As in the kernel, it is one atomic update unless it is contended, and then it spins first. */
struct stmk_mutex {
	int state;
};

enum { MUTEX_FREE, MUTEX_HELD, MUTEX_AWAITED };

typedef struct {
	u32 count;
} wait_queue_head_t;

/* The fuzzer runs others here. */
#ifndef STMK_UNLOCKED
#define STMK_UNLOCKED()	((void)0)
#endif

void stmk_shim_lock_contended(struct stmk_mutex *lock);
void stmk_shim_unlock_contended(struct stmk_mutex *lock);

static inline bool stmk_mutex_trylock(struct stmk_mutex *lock)
{
	typeof(lock->state) free = MUTEX_FREE;

	return __atomic_compare_exchange_n(&lock->state, &free, MUTEX_HELD, false,
					   __ATOMIC_ACQUIRE, __ATOMIC_RELAXED);
}

static inline void stmk_mutex_lock(struct stmk_mutex *lock)
{
	if (unlikely(!stmk_mutex_trylock(lock)))
		stmk_shim_lock_contended(lock);
	if (unlikely(stmk_local_lock_hook))
		stmk_local_lock_hook(true);
}

static inline void stmk_mutex_unlock(struct stmk_mutex *lock)
{
	if (unlikely(stmk_local_lock_hook))
		stmk_local_lock_hook(false);
	if (unlikely(__atomic_exchange_n(&lock->state, MUTEX_FREE, __ATOMIC_RELEASE) != MUTEX_HELD))
		stmk_shim_unlock_contended(lock);
	STMK_UNLOCKED();
}

#define stmk_mutex_init(lock)		((lock)->state = MUTEX_FREE)
#define stmk_mutex_destroy(lock)	((void)(lock))
#define stmk_mutex_assert_held(lock)	((void)(lock))
#define stmk_mutex_give_way(lock)	((void)(lock))
#define stmk_mutex_breathe(lock)	((void)(lock))
#define init_waitqueue_head(queue)	((void)(queue))
#define need_resched()			false
#define cond_resched()			((void)0)
#define fatal_signal_pending(task)	false

struct mem_cgroup;

static inline struct mem_cgroup *set_active_memcg(struct mem_cgroup *memcg)
{
	return NULL;
}

struct eventfd_ctx;

struct eventfd_ctx *stmk_shim_eventfd_get(int fd);
void stmk_shim_eventfd_put(struct eventfd_ctx *ctx);
void stmk_eventfd_signal(struct eventfd_ctx *ctx);
u64 stmk_shim_random(void);

#define eventfd_ctx_fdget	stmk_shim_eventfd_get
#define eventfd_ctx_put		stmk_shim_eventfd_put
#define get_random_u64		stmk_shim_random
#define ktime_get_ns		stmk_now
#define stmk_host_deadline(ns)	(ns)

/* Tracepoints */

#define trace_stmk_commit(commit)			((void)0)
#define trace_stmk_abort(slot, cause, ref)		((void)0)
#define trace_stmk_abort_enabled()			false
#define trace_stmk_reorder(slot, ref, stamp, before)	((void)0)
#define trace_stmk_collect(region)			((void)0)

#include "util/clock.h"

#endif
