// SPDX-License-Identifier: GPL-2.0
/*
 * libFuzzer on the engine's entry points. This is the engine's whole environment, on
 * one thread, so the input decides all that would be chance in the kernel: which
 * allocation fails, who runs while the lock is dropped, and which word of a slot
 * changes just as the engine loads it. Pages lie apart, as the kernel's do.
 */
#include <sys/eventfd.h>

#include "calls.h"
#include "engine/collect/collect.h"
#include "tests/audit.h"

#define MAX_BYTES	(1 << 20)
#define RANGE		(2 * MAX_BYTES)
#define MAX_PAGES	(2 * RANGE / PAGE_SIZE)

static struct stmk_env {
	struct stmk_engine *engine;
	void *pages[MAX_PAGES];
	bool hidden[MAX_PAGES];
	unsigned long stock;
	struct stmk_slot *slots[CALLS_SLOTS + 1];
	u64 now;
	bool deferred;
	bool in_background;
	bool has_alarm;
	u64 alarm;
	/* Each of these happens when it has been counted down to 0. */
	unsigned int failure_in, switch_in, scribble_in, sleep_in, hide_in;
} env;

static bool is_due(unsigned int *count)
{
	return *count && !--*count;
}

bool stmk_shim_should_fail(size_t bytes)
{
	return is_due(&env.failure_in);
}

u64 stmk_env_range(struct stmk_env *env)
{
	return RANGE;
}

void *stmk_env_add_page(struct stmk_env *env, unsigned long index, unsigned int flags)
{
	if (env->pages[index])
		calls_fail("a page is added once");
	if (env->stock)
		env->stock--;
	else if (flags & STMK_PAGE_STOCKED || is_due(&env->sleep_in))
		return ERR_PTR(-EAGAIN);
	env->pages[index] = stmk_shim_alloc_pages(PAGE_SIZE);
	env->hidden[index] = env->pages[index] && is_due(&env->hide_in);
	return env->pages[index] ?: ERR_PTR(-ENOMEM);
}

void stmk_env_remove_pages(struct stmk_env *env, unsigned long index, unsigned long count)
{
	for (; count; count--, index++) {
		if (!env->pages[index])
			calls_fail("a page is removed once");
		free(env->pages[index]);
		env->pages[index] = NULL;
		env->hidden[index] = false;
	}
}

bool stmk_env_hides(struct stmk_env *env, unsigned long index, unsigned long count)
{
	return memchr(env->hidden + index, true, count);
}

int stmk_env_add_overhead(struct stmk_env *env, unsigned long count, bool grows)
{
	return stmk_shim_should_fail(PAGE_SIZE) ? -ENOMEM : 0;
}

int stmk_env_stock(struct stmk_env *env, unsigned long count)
{
	if (stmk_shim_should_fail(PAGE_SIZE))
		return -ENOMEM;
	env->stock += count;
	return 0;
}

void stmk_env_show_pages(struct stmk_env *env)
{
	memset(env->hidden, false, sizeof(env->hidden));
}

void stmk_env_release_pages(struct stmk_env *env)
{
	env->stock = 0;
}

void stmk_env_defer(struct stmk_env *env)
{
	env->deferred = true;
}

void stmk_env_set_alarm(struct stmk_env *env, u64 time)
{
	env->alarm = time;
}

bool stmk_env_has_alarm(void)
{
	return env.has_alarm;
}

bool stmk_env_book_fence(struct stmk_env *env)
{
	return true;
}

bool stmk_env_has_fences(struct stmk_env *env)
{
	return true;
}

void stmk_env_fence(struct stmk_env *env)
{
}

u32 stmk_env_pid(const struct stmk_slot *slot)
{
	return slot->owner.pid;
}

int stmk_env_sleep(struct stmk_event *event, u32 seen, u64 deadline)
{
	calls_step();
	if (event->count != seen)
		return 0;
	if (deadline == STMK_NO_DEADLINE)
		return -ERESTARTSYS;
	env.now = max(env.now, deadline);
	return -ETIMEDOUT;
}

void stmk_env_wake(struct stmk_event *event)
{
}

/* tools/mk/fuzz.mk has the engine call these two in place of the C library's. */
int fuzz_clock_gettime(clockid_t clock, struct timespec *time)
{
	*time = stmk_timespec(env.now += 1000);
	return 0;
}

ssize_t fuzz_getrandom(void *to, size_t size, unsigned int flags)
{
	memset(to, 0x5d, size);
	return size;
}

void fuzz_unlocked(void)
{
	if (is_due(&env.switch_in))
		calls_step();
}

static void loading(void *at, size_t size)
{
	u64 word;

	for (unsigned int slot = 1; env.scribble_in && slot < CALLS_SLOTS; slot++) {
		if (!env.slots[slot] || (uintptr_t)at - (uintptr_t)env.slots[slot]->page >=
					sizeof(struct stmk_slot_page))
			continue;
		if (is_due(&env.scribble_in)) {
			word = calls_word();
			memcpy(at, &word, size);
		}
	}
}

/* The compiler calls these before each of the engine's loads. */
void __sanitizer_cov_load4(u32 *at)
{
	loading(at, sizeof(*at));
}

void __sanitizer_cov_load8(u64 *at)
{
	loading(at, sizeof(*at));
}

/* A slot has no words of these sizes. */
void __sanitizer_cov_load1(void *at)
{
}

void __sanitizer_cov_load2(void *at)
{
}

void __sanitizer_cov_load16(void *at)
{
}

static struct stmk_slot_page *open_slot(unsigned int slot, bool writable)
{
	struct stmk_slot *opened = stmk_slot_open(env.engine, writable, slot);

	if (IS_ERR(opened))
		return NULL;
	env.slots[slot] = opened;
	return opened->page;
}

static void close_slot(unsigned int slot)
{
	struct stmk_slot *closing = env.slots[slot];

	env.slots[slot] = NULL;
	stmk_slot_close(closing);
}

static int do_ioctl(unsigned int slot, unsigned int cmd, void *args)
{
	return slot == CALLS_REGION ? stmk_engine_ioctl(env.engine, true, cmd, args) :
				      stmk_slot_ioctl(env.slots[slot], cmd, args);
}

static void do_other(void)
{
	unsigned int what = calls_byte(), count = 1 + what / 8;

	switch (what % 8) {
	case 0:
		env.failure_in = count;
		break;
	case 1:
		env.sleep_in = count % 4;
		env.hide_in = count / 4;
		break;
	case 2:
	case 3:
		env.switch_in = count;
		break;
	case 4:
	case 5:
		env.scribble_in = count;
		break;
	case 6:
		if (!env.has_alarm || !env.alarm)
			break;
		env.now = max(env.now, env.alarm);
		env.alarm = 0;
		stmk_engine_alarm(env.engine);
		break;
	default:
		if (!env.deferred || env.in_background)
			break;
		env.deferred = false;
		env.in_background = true;
		env.now += 200000000;
		stmk_engine_idle(env.engine);
		env.in_background = false;
	}
}

static uint64_t bad_address(void)
{
	return 0;
}

static void audit(void)
{
	const char *broken = stmk_audit(env.engine);

	if (broken)
		calls_fail(broken);
}

static void check_that_it_empties(void)
{
	struct stmk_engine *engine = env.engine;

	env.failure_in = 0;
	env.switch_in = 0;
	calls_finish();
	stmk_collect_all(env.engine, 0);
	audit();
	if (engine->counts.old_versions || engine->old.nr_chunks || engine->graph.nodes.len ||
	    engine->graph.readers.count || engine->store.nr_idle || !list_empty(&engine->slots.all))
		calls_fail("with no slot left, only the latest versions remain");
	if (engine->waits.watches || engine->waits.lines || !list_empty(&engine->waits.fired))
		calls_fail("with no slot left, nothing is watched");
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct calls_host host = {
		.open = open_slot,
		.close = close_slot,
		.ioctl = do_ioctl,
		.other = do_other,
		.bad_address = bad_address,
		.sleep_until = STMK_NO_DEADLINE,
	};
	unsigned int shape, steps = 0;

	host.eventfd = host.eventfd ?: eventfd(0, EFD_NONBLOCK);
	env = (struct stmk_env){};
	calls_start(&host, data, size);
	shape = calls_byte();
	env.has_alarm = shape / 16 % 4;
	env.engine = stmk_engine_create(&env, &(struct stmk_open_args){
		.max_bytes = MAX_BYTES >> shape / 4 % 3 * 2,
		.max_held_bytes = shape / 64 % 2 * STMK_REGION_MIN,
		.order = shape % 3,
	});
	while (calls_step())
		if (!(++steps % 16))
			audit();
	audit();
	check_that_it_empties();

	stmk_engine_destroy(env.engine);
	for (unsigned int i = 0; i < MAX_PAGES; i++)
		free(env.pages[i]);
	return 0;
}
