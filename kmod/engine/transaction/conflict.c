// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "conflict.h"

static void note(struct stmk_slot *slot, u32 cause, u64 ref)
{
	struct stmk_conflict_record *record = &slot->engine->conflicts[cause];

	record->refs[record->count++ % STMK_CONFLICT_REFS] = ref;
	trace_stmk_abort(slot, cause, ref);
}

/* Counts an abort that the kernel has decided. */
void stmk_conflict_count(struct stmk_slot *slot, u32 cause, u64 ref)
{
	stmk_assert_locked(slot->engine);
	slot->engine->counts.aborts++;
	note(slot, cause, ref);
}

/*
 * Takes in the aborts that the library decided without the kernel, and left in the slot.
 * An owner that forges them can spoil only the statistics.
 */
void stmk_conflict_gather(struct stmk_slot *slot)
{
	const struct stmk_slot_page *page = slot->page;
	u64 *gathered = &slot->blame.gathered;
	u64 count, fresh;

	stmk_assert_locked(slot->engine);
	if (!slot->writable || slot->closed)
		return;
	count = READ_ONCE(page->aborts);
	if (likely(count == *gathered))
		return;
	smp_rmb();	/* pairs with the owner's barrier between the ref and the count */
	fresh = min_t(u64, count - *gathered, STMK_CONFLICT_REFS);
	slot->engine->conflicts[STMK_CAUSE_READ].count += count - *gathered - fresh;
	for (*gathered = count - fresh; *gathered != count; ++*gathered)
		note(slot, STMK_CAUSE_READ,
		     READ_ONCE(page->conflicts[*gathered % STMK_CONFLICT_REFS]));
}
