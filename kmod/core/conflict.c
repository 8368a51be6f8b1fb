// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Aborts by cause, with a sample of their objects. Only a transaction that aborts comes here. */
#include "engine.h"

void stmk_conflict_note(struct stmk_slot *slot, u32 cause, u64 ref)
{
	struct stmk_conflict_record *record = &slot->region->conflicts[cause];

	record->refs[record->count++ % STMK_CONFLICT_REFS] = ref;
	trace_stmk_abort(slot, cause, ref);
}

/* Its transaction is about to end. */
bool stmk_conflict_if_doomed(struct stmk_slot *slot)
{
	if (!stmk_forward_is_doomed(slot))
		return false;
	slot->region->counts.aborts++;
	stmk_conflict_note(slot, STMK_CAUSE_DOOMED, stmk_forward_culprit(slot));
	return true;
}

/* A commit has failed with @err, which need not be a conflict. */
void stmk_conflict_at_commit(const struct stmk_commit *commit, int err)
{
	struct stmk_slot *slot = commit->slot;

	if (err != -EAGAIN && commit->cause != STMK_CAUSE_GONE)
		return;
	if (stmk_conflict_if_doomed(slot))
		return;
	slot->region->counts.aborts++;
	stmk_conflict_note(slot, commit->cause, slot->culprit);
}

/* Takes in the conflicts that the slot's owner has met alone. A forged page spoils only counts. */
void stmk_conflict_gather(struct stmk_slot *slot)
{
	const struct stmk_slot_page *page = slot->page;
	u64 count, fresh;

	if (!slot->writable || slot->closed)
		return;
	count = READ_ONCE(page->aborts);
	if (likely(count == slot->aborts))
		return;
	smp_rmb();	/* pairs with the owner's barrier between the ref and the count */
	fresh = min_t(u64, count - slot->aborts, STMK_CONFLICT_REFS);
	slot->region->conflicts[STMK_CAUSE_READ].count += count - slot->aborts - fresh;
	for (slot->aborts = count - fresh; slot->aborts != count; slot->aborts++)
		stmk_conflict_note(slot, STMK_CAUSE_READ,
				   READ_ONCE(page->conflicts[slot->aborts % STMK_CONFLICT_REFS]));
}

/* Returns a record for each cause, which the caller frees, or an ERR_PTR(). */
struct stmk_conflict_record *stmk_conflicts_report(struct stmk_region *region)
{
	struct stmk_conflict_record *copy = kmalloc(sizeof(region->conflicts), STMK_GFP);
	u32 id;

	if (!copy)
		return ERR_PTR(-ENOMEM);
	mutex_lock(&region->lock);
	for (id = 0; id < region->by_id.len; id++) {
		if (region->by_id.at[id])
			stmk_conflict_gather(region->by_id.at[id]);
		stmk_region_relax(region);
	}
	memcpy(copy, region->conflicts, sizeof(region->conflicts));
	mutex_unlock(&region->lock);
	return copy;
}
