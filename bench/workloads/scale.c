// SPDX-License-Identifier: GPL-2.0
/* Whether the work per operation grows with the region, its handles or a transaction. */
#include <malloc.h>

#include "bank.h"
#include "harness/results.h"

/*
 * Pads the region with objects that are never touched. If more accounts were in use, we would
 * measure only the size of the CPU's caches.
 */
static void create_objects(struct subject *subject)
{
	const struct bank *bank;

	bank_create(subject);
	bank = subject->state;
	objects_create(subject, NULL, shrunk(subject->workload->size) - bank->nr_accounts,
		       sizeof(uint64_t), NULL);
}

const struct workload_ops objects_ops = {
	.create = create_objects,
	.step = bank_transfer,
	.check = bank_check,
	.destroy = bank_destroy,
};

static void open_handles(struct worker *worker)
{
	struct subject *subject = worker->subject;
	struct stmk_tx **handles = allocate(subject->workload->size, sizeof(*handles));
	const stmk_ref *refs = bank_of(worker)->own;
	unsigned long i;

	for (i = 0; i < subject->workload->size; i++) {
		expect(!stmk_tx_open(subject->region, &handles[i]));
		expect(!stmk_begin(handles[i], STMK_RESTART));
		expect(stmk_read(handles[i], refs[0], sizeof(uint64_t)) || stmk_error(handles[i]));
		stmk_abort(handles[i]);
	}
	worker->own = handles;
}

static void close_handles(struct worker *worker)
{
	struct stmk_tx **handles = worker->own;
	unsigned long i;

	for (i = 0; i < worker->subject->workload->size; i++)
		stmk_tx_close(handles[i]);
	free(handles);
}

const struct workload_ops handles_ops = {
	.create = bank_create,
	.attach = open_handles,
	.step = bank_transfer,
	.detach = close_handles,
	.check = bank_check,
	.destroy = bank_destroy,
};

struct stretch {
	const stmk_ref *refs;
	size_t len;
};

/* Each pair of neighbours makes a transfer. */
static int writes_body(struct stmk_tx *tx, void *arg)
{
	const struct stretch *stretch = arg;
	uint64_t *balance;
	size_t i;

	for (i = 0; i < stretch->len; i++) {
		balance = stmk_modify(tx, stretch->refs[i], sizeof(*balance));
		if (!balance)
			return stmk_error(tx);
		*balance += i % 2 ? COIN : -COIN;
	}
	return 0;
}

static void writes_step(struct worker *worker)
{
	size_t writes = shrunk(worker->subject->workload->size);
	struct stretch stretch = { bank_of(worker)->own, writes - writes % 2 };

	stretch.refs += pick(worker, bank_of(worker)->nr_accounts - stretch.len + 1);
	run_writer(worker, writes_body, &stretch);
	worker->tally.checksum += stretch.len / 2 * COIN;
	count(worker, MAIN, stretch.len);
}

const struct workload_ops writes_ops = {
	.create = bank_create,
	.step = writes_step,
	.check = bank_check,
	.destroy = bank_destroy,
};

/*
 * Returns the memory in use. The model takes from malloc() what the module would take from the
 * kernel's allocators, so that is counted too.
 */
static double footprint(struct stmk_region *region)
{
	struct mallinfo2 heap;

	expect(!region || !stmk_gc(region));
	heap = mallinfo2();
	return region_stats(region).bytes_resident +
	       (options.setting == SETTING_MODEL ? heap.uordblks + heap.hblkhd : 0);
}

static void memory_report(struct subject *subject, unsigned int workers)
{
	size_t objects = shrunk(subject->workload->size);
	double before = footprint(NULL), empty;
	struct subject fresh = { .region = region_open() };

	empty = footprint(fresh.region);
	objects_create(&fresh, NULL, objects, sizeof(uint64_t), NULL);
	expect(region_stats(fresh.region).objects == objects);
	result_add(subject, workers, "region-bytes", empty - before);
	result_add(subject, workers, "object-bytes", (footprint(fresh.region) - empty) / objects);
	stmk_close(fresh.region);
}

const struct workload_ops memory_ops = { .report = memory_report };
