// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "engine/collect/collect.h"
#include "engine/transaction/supply.h"
#include "scan.h"

/* How many bytes one call fetches, and how many of the table's pages one call may add. */
#define SCAN_BYTES	4096
#define RAISE_BATCH	64

/* Fetches refs or generations, which are told apart by their @size. */
static int fetch(struct stmk_engine *engine, struct stmk_scan_args *args, size_t size)
{
	u32 room = min_t(u32, args->count, SCAN_BYTES / size);
	void *buffer = kmalloc(SCAN_BYTES, STMK_GFP);
	int err = 0;

	if (!buffer)
		return -ENOMEM;
	stmk_engine_lock(engine);
	if (size == sizeof(u64))
		args->count = stmk_table_refs(&engine->table, &args->next, buffer, room);
	else
		args->count = stmk_table_generations(&engine->table, &args->next, buffer, room);
	stmk_engine_unlock(engine);
	if (copy_to_user(u64_to_user_ptr(args->records), buffer, args->count * size))
		err = -EFAULT;
	kfree(buffer);
	return err;
}

int stmk_scan_refs(struct stmk_engine *engine, struct stmk_scan_args *args)
{
	return fetch(engine, args, sizeof(u64));
}

int stmk_scan_generations(struct stmk_engine *engine, struct stmk_scan_args *args)
{
	return fetch(engine, args, sizeof(u32));
}

int stmk_scan_raise(struct stmk_engine *engine, struct stmk_scan_args *args)
{
	u32 generations[RAISE_BATCH], i;
	int err = 0;

	args->count = min_t(u32, args->count, RAISE_BATCH);
	if (copy_from_user(generations, u64_to_user_ptr(args->records), args->count * sizeof(u32)))
		return -EFAULT;
	stmk_engine_lock(engine);
	for (i = 0; i < args->count && !err; i++, args->next++) {
		do {
			err = stmk_table_raise(&engine->table, args->next, generations[i]);
		} while (stmk_supply(engine, &err));
	}
	stmk_collect_defer(engine);
	stmk_engine_unlock(engine);
	return err;
}
