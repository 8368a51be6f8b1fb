// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "calls.h"

#define MAX_WRITES	12
#define MAX_DATA	40000
#define address(p)	((uintptr_t)(p))
#define pick(array)	(array)[calls_byte() % (sizeof(array) / sizeof((array)[0]))]

static struct {
	const struct calls_host *host;
	const uint8_t *data;
	size_t size;
	struct stmk_slot_page *pages[CALLS_SLOTS];
	bool in_use[CALLS_SLOTS];
	struct stmk_write published[CALLS_SLOTS];
	uint64_t refs[CALLS_REFS];
	uint64_t clock;
	bool forwarding;	/* this run uses STMK_TX_FORWARD where others use STMK_TX_REORDER */
	/* The read that slot 0 made in its current snapshot. Its capacity is 0 if there is none. */
	struct stmk_read_args witness;
	uint8_t seen[64];
} calls;

static uint8_t payload[MAX_DATA], scratch[MAX_DATA];

void calls_fail(const char *what)
{
	fprintf(stderr, "# not so: %s\n", what);
	abort();
}

unsigned int calls_byte(void)
{
	if (!calls.size)
		return 0;
	calls.size--;
	return *calls.data++;
}

static bool rarely(void)
{
	return calls_byte() >= 250;
}

static uint64_t any_ref(void)
{
	unsigned int n = calls_byte();
	uint64_t ref = calls.refs[n % CALLS_REFS];

	if (n < 240)
		return ref;
	return n < 248 ? STMK_NAME_REF(n % 2 * 1023) : ref ^ 1ULL << calls_byte() % 64;
}

uint64_t calls_word(void)
{
	unsigned int kind = calls_byte(), n = calls_byte();

	switch (kind % 8) {
	case 0:
		return n;
	case 1:
		return calls.refs[n % CALLS_REFS];
	case 2:
		return STMK_LOG_BEGIN | (n & 8 ? STMK_LOG_COMMITTED : 0) | n % 8;
	case 3:
		return (1ULL << n % 64) - n / 128;
	case 4:
		return -(uint64_t)n;
	default:
		return calls.clock + 1 - n % 8;
	}
}

/* Usually returns @value, and rarely something else that is likely to be wrong. */
static uint64_t mostly(uint64_t value)
{
	return rarely() ? calls_word() : value;
}

static uint64_t pointer(const void *to)
{
	return rarely() ? calls.host->bad_address() : address(to);
}

static uint32_t any_size(void)
{
	static const uint32_t sizes[] = {
		8, 8, 8, 8, 8, 16, 1, 100, 1000, 2049, 4072, 4096, 16361, MAX_DATA,
	};

	return rarely() ? calls_byte() % 2 * (STMK_OBJECT_MAX + 1) : pick(sizes);
}

static int call(unsigned int slot, unsigned int cmd, void *args)
{
	int err = calls.host->ioctl(slot, cmd, args);

	if (err > 0 || err < -EHWPOISON)
		calls_fail("an ioctl gives 0 or an errno");
	return err;
}

static void begin_as(unsigned int slot, uint32_t mode)
{
	struct stmk_begin_args args = { .mode = mode };

	if (!call(slot, STMK_IOC_BEGIN, &args))
		calls.clock = args.stamp;
}

static void do_begin(unsigned int slot)
{
	static const uint32_t modes[] = {
		STMK_TX_REORDER, STMK_TX_REORDER, STMK_TX_RESTART, STMK_TX_READ_ONLY,
		STMK_TX_REORDER, STMK_TX_SNAPSHOT, STMK_TX_ROLLBACK, STMK_TX_FORWARD,
	};
	uint32_t mode = pick(modes);

	if (calls.forwarding && mode == STMK_TX_REORDER)
		mode = STMK_TX_FORWARD;
	begin_as(slot, mostly(mode));
}

static void do_read(unsigned int slot)
{
	struct stmk_read_args args = {};

	do_begin(slot);
	args.ref = any_ref();
	args.flags = mostly(calls_byte() % 4 ? 0 : STMK_READ_UPDATE);
	args.data = pointer(scratch);
	args.capacity = calls_byte() % 4 ? MAX_DATA : 8;
	call(slot, STMK_IOC_READ, &args);
}

static uint64_t reserve(unsigned int slot)
{
	uint64_t refs[256] = {};
	struct stmk_reserve_args args = {};

	args.refs.refs = pointer(refs);
	args.refs.count = mostly(1);
	args.refs.keep = mostly(MAX_WRITES);
	call(slot, STMK_IOC_RESERVE, &args);
	return refs[0];
}

static void make_write(unsigned int slot, struct stmk_write *write)
{
	static const uint32_t ops[] = {
		STMK_OP_WRITE, STMK_OP_WRITE, STMK_OP_WRITE, STMK_OP_WRITE, STMK_OP_WRITE,
		STMK_OP_ADD, STMK_OP_ADD, STMK_OP_CREATE, STMK_OP_CREATE, STMK_OP_FREE,
	};

	*write = (struct stmk_write){ .op = mostly(pick(ops)) };
	write->ref = any_ref();
	if (write->op == STMK_OP_CREATE || !write->ref) {
		write->op = STMK_OP_CREATE;
		write->ref = mostly(reserve(slot));
	}
	if (write->op == STMK_OP_ADD) {
		write->data = 1;
		write->size = mostly(0);
	} else if (write->op != STMK_OP_FREE) {
		write->data = pointer(payload);
		write->size = any_size();
	}
}

/* Remembers a new object's ref for later calls. If the list is full, it replaces another. */
static void remember(const struct stmk_write *write)
{
	unsigned int i;

	if (write->op != STMK_OP_CREATE)
		return;
	for (i = 0; i < CALLS_REFS && calls.refs[i]; i++)
		;
	calls.refs[i < CALLS_REFS ? i : calls_byte() % CALLS_REFS] = write->ref;
}

static void do_commit(unsigned int slot)
{
	static const uint32_t counts[] = { 1, 1, 1, 1, 2, 2, 3, 0, MAX_WRITES };
	struct stmk_commit_args args = { .nr_writes = pick(counts) };
	struct stmk_placed placed[MAX_WRITES];
	struct stmk_write writes[MAX_WRITES];
	uint64_t refs[256];

	do_begin(slot);
	for (uint32_t i = 0; i < args.nr_writes; i++)
		make_write(slot, &writes[i]);
	/* Usually commit the very value that was published, so that its readers can commit too. */
	if (args.nr_writes && calls.published[slot].op && calls_byte() % 4)
		writes[0] = calls.published[slot];
	else
		payload[0]++;
	calls.published[slot].op = 0;
	args.writes = pointer(writes);
	args.placed = pointer(placed);
	args.deadline = !rarely();
	args.refs = (struct stmk_refs){ pointer(refs), 0, MAX_WRITES };
	args.refs.count = mostly(0);
	if (call(slot, STMK_IOC_COMMIT, &args) || !args.nr_writes)
		return;
	calls.clock = args.stamp;
	for (uint32_t i = 0; i < args.nr_writes; i++)
		remember(&writes[i]);
}

static void do_publish(unsigned int slot)
{
	struct stmk_publish_args args = { .nr_writes = rarely() ? 0 : 1 + calls_byte() % 2 };
	struct stmk_write writes[2] = {};

	begin_as(slot, calls.forwarding ? STMK_TX_FORWARD : STMK_TX_REORDER);
	for (uint32_t i = 0; i < args.nr_writes; i++) {
		writes[i].ref = any_ref();
		writes[i].data = pointer(payload);
		writes[i].size = any_size();
		writes[i].op = mostly(STMK_OP_WRITE);
	}
	args.writes = pointer(writes);
	if (!call(slot, STMK_IOC_PUBLISH, &args))
		calls.published[slot] = writes[0];
}

static void do_settle(unsigned int slot)
{
	struct stmk_settle_args args = { .reserved = mostly(0) };

	args.deadline = rarely() ? STMK_NO_DEADLINE : 1;
	call(slot, STMK_IOC_SETTLE, &args);
}

/* Claims a ref and creates its object, as 'stmkctl restore' does. */
static void do_claim(unsigned int slot)
{
	struct stmk_reserve_args args = {};
	struct stmk_write write = { 0, address(payload), 8, STMK_OP_CREATE };
	struct stmk_commit_args commit = { .nr_writes = 1, .deadline = 1 };

	commit.writes = address(&write);
	write.ref = mostly(calls_byte() % 2 ? STMK_GENERATION_MAX : 1) << 32;
	write.ref |= calls_byte() * 40;
	args.refs = (struct stmk_refs){ pointer(&write.ref), 1, MAX_WRITES };
	if (call(slot, STMK_IOC_CLAIM, &args))
		return;
	do_begin(slot);
	if (!call(slot, STMK_IOC_COMMIT, &commit))
		remember(&write);
}

/* Makes many commits from a few bytes of input, so that short inputs reach the engine's budgets. */
static void do_burst(unsigned int slot)
{
	struct stmk_write write = { any_ref(), address(payload), 8, STMK_OP_WRITE };
	struct stmk_commit_args args = { .nr_writes = 1, .writes = address(&write), .deadline = 1 };

	for (unsigned int count = calls_byte() % 32; count; count--) {
		begin_as(slot, STMK_TX_RESTART);
		call(slot, STMK_IOC_COMMIT, &args);
	}
}

static void do_abort(unsigned int slot)
{
	struct stmk_abort_args args = { .reserved = mostly(0) };

	call(slot, STMK_IOC_ABORT, &args);
}

static void do_wait(unsigned int slot)
{
	struct stmk_wait_args args = { .flags = mostly(calls_byte() % 2), .deadline = 1 };

	args.eventfd = rarely() ? -1 : calls.host->eventfd;
	call(slot, STMK_IOC_WAIT, &args);
}

/* There are few lines, so that sleepers meet in them. */
static void do_wait_turns(unsigned int slot)
{
	struct stmk_wait_turns_args args = { .wait = { .flags = calls_byte() % 4 != 3 } };
	struct stmk_read_args read = { .ref = any_ref() };
	struct stmk_turn turns[STMK_TURNS_MAX] = {};

	do_begin(slot);
	call(slot, STMK_IOC_READ, &read);
	args.nr_turns = 1 + calls_byte() % 3;
	for (uint32_t i = 0; i < args.nr_turns; i++) {
		turns[i].refs[0] = mostly(calls.refs[calls_byte() % 2]);
		for (unsigned int n = calls_byte() % STMK_TURN_REFS; n; n--)
			turns[i].refs[n] = n == 1 ? read.ref : any_ref();
		turns[i].condition = mostly(0);
		turns[i].reserved = mostly(0);
	}
	args.nr_turns = mostly(args.nr_turns);
	args.turns = pointer(turns);
	args.reserved = mostly(0);
	args.wait.eventfd = calls.host->eventfd;
	args.wait.deadline = calls.host->sleep_until;
	call(slot, STMK_IOC_WAIT_TURNS, &args);
}

static void do_priority(unsigned int slot)
{
	struct stmk_priority_args args = { .age = calls_word(), .deadline = 1 };

	args.lease_ns = rarely() ? STMK_LEASE_MAX_NS + 1 : calls_byte() * 4000;
	call(slot, STMK_IOC_PRIORITY, &args);
}

static void do_sync(unsigned int slot)
{
	struct stmk_sync_args args = { .flags = mostly(calls_byte() % 4) };

	call(slot, STMK_IOC_SYNC, &args);
}

static void do_set_sleep(unsigned int slot)
{
	struct stmk_sleep_args args = { .how = mostly(calls_byte() % 3) };

	call(slot, STMK_IOC_SET_SLEEP, &args);
}

static void do_close(unsigned int slot)
{
	calls.pages[slot] = NULL;
	calls.host->close(slot);
}

/* Appends entries to the read log in the way that the library does, but with any contents. */
static void do_append(unsigned int slot)
{
	struct stmk_slot_page *page = calls.pages[slot];
	unsigned int count = rarely() ? calls_byte() * 17 : 1;
	struct stmk_log_entry entry;

	entry.ref = calls_byte() % 4 ? any_ref() : calls_word();
	entry.stamp = calls_word();
	for (; count; count--, entry.ref++) {
		page->log[STMK_LOG_INDEX(page->head)] = entry;
		page->head = (page->head + STMK_LOG_STEP) | STMK_LOG_LIVE;
	}
}

static void do_scribble(unsigned int slot)
{
	struct stmk_slot_page *page = calls.pages[slot];
	unsigned int where = calls_byte(), back = where / 8 % 4;
	uint64_t word = calls_word();

	switch (where % 8) {
	case 0:
		page->head ^= STMK_LOG_LIVE;
		break;
	case 1:
		page->head += (int8_t)word;
		break;
	case 2:
		page->log[STMK_LOG_INDEX(page->head - back * STMK_LOG_STEP)].ref = word;
		break;
	case 3:
		page->log[STMK_LOG_INDEX(page->head - back * STMK_LOG_STEP)].stamp = word;
		break;
	case 4:
		page->snapshots[page->nr_snapshots++ % STMK_SNAPSHOT_STAMPS] = word;
		break;
	default:
		where = where / 8 % (offsetof(struct stmk_slot_page, snapshots) / sizeof(word));
		memcpy((uint64_t *)page + where, &word, sizeof(word));
	}
}

static void do_collect(unsigned int slot __attribute__((unused)))
{
	call(CALLS_REGION, STMK_IOC_COLLECT, NULL);
}

/* The sizes stay small, so that regions still fill up, and their audits stay quick. */
static void do_resize(unsigned int slot __attribute__((unused)))
{
	struct stmk_resize_args args = { .max_bytes = STMK_REGION_MIN << calls_byte() % 6 };

	args.max_bytes += calls_byte() * 100;
	if (rarely())
		args.max_bytes = calls_byte() % 2 ? STMK_REGION_MIN - 1 : STMK_REGION_MAX + 1;
	args.reserved = mostly(0);
	call(CALLS_REGION, STMK_IOC_RESIZE, &args);
}

static void do_inspect(unsigned int slot __attribute__((unused)))
{
	static const unsigned int commands[] = {
		STMK_IOC_STAT, STMK_IOC_GRAPH, STMK_IOC_WHO, STMK_IOC_WHO, STMK_IOC_CONFLICTS,
		STMK_IOC_REFS, STMK_IOC_GENERATIONS, STMK_IOC_RAISE,
	};
	unsigned int cmd = pick(commands), count = calls_byte() % 64;
	uint32_t generations[64] = { calls_word() };
	struct stmk_stat_args stat = { pointer(scratch), 8 * count, 0 };
	struct stmk_list_args list = { stat.counts, count, 0 };
	struct stmk_scan_args scan = { stat.counts, mostly(count / 8), count, 0 };

	if (cmd == STMK_IOC_RAISE)
		scan.records = pointer(generations);
	if (cmd == STMK_IOC_STAT)
		call(CALLS_REGION, cmd, &stat);
	else
		call(CALLS_REGION, cmd, _IOC_SIZE(cmd) == sizeof(list) ? (void *)&list : &scan);
}

static void do_other(unsigned int slot __attribute__((unused)))
{
	calls.host->other();
}

static void witness(void)
{
	struct stmk_read_args *first = &calls.witness, again = *first;
	struct stmk_abort_args end = {};
	uint8_t now[sizeof(calls.seen)] = {};

	if (!first->capacity) {
		memset(calls.seen, 0, sizeof(calls.seen));
		*first = (struct stmk_read_args){
			.ref = any_ref(), .data = address(calls.seen), .capacity = sizeof(now),
		};
		begin_as(0, STMK_TX_SNAPSHOT);
		if (call(0, STMK_IOC_READ, first))
			calls_fail("a snapshot can read");
		return;
	}
	again.data = address(now);
	if (call(0, STMK_IOC_READ, &again) || again.size != first->size ||
	    memcmp(now, calls.seen, sizeof(now)))
		calls_fail("a snapshot reads the same again");
	/* End snapshots often. Nothing is reordered across a live one, so it hides that code. */
	if (calls_byte() % 2) {
		call(0, STMK_IOC_ABORT, &end);
		first->capacity = 0;
	}
}

static void (*const steps[])(unsigned int slot) = {
	do_commit, do_commit, do_commit, do_commit, do_commit, do_commit, do_read, do_read, do_read,
	do_read, do_read, do_read, do_begin, do_abort, do_burst, do_wait, do_priority, do_sync,
	do_close, do_append, do_append, do_scribble, do_scribble, do_collect, do_other, do_other,
	do_publish, do_publish, do_publish, do_settle, do_claim, do_inspect, do_wait_turns,
	do_wait_turns, do_set_sleep, do_resize,
};

bool calls_step(void)
{
	unsigned int n = calls_byte(), slot = n >= 240 ? 0 : 1 + n % (CALLS_SLOTS - 1);

	if (calls.in_use[slot])
		return calls.size;
	calls.in_use[slot] = true;
	if (!calls.pages[slot])
		calls.pages[slot] = calls.host->open(slot, !rarely());
	if (calls.pages[slot] && slot)
		pick(steps)(slot);
	else if (calls.pages[slot])
		witness();
	calls.in_use[slot] = false;
	return calls.size;
}

void calls_start(const struct calls_host *host, const uint8_t *data, size_t size)
{
	memset(&calls, 0, sizeof(calls));
	calls.host = host;
	calls.data = data;
	calls.size = size;
	calls.forwarding = calls_byte() % 2;
	payload[0] = 0;
}

void calls_finish(void)
{
	for (unsigned int slot = 0; slot < CALLS_SLOTS; slot++)
		if (calls.pages[slot])
			do_close(slot);
}
