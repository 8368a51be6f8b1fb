// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "footprint.h"

/*
 * The least shift with which no two objects that are far apart share a bit. Objects that were
 * made together are often read together, so it is neighbours that should share one.
 */
static u32 best_shift(const struct stmk_engine *engine)
{
	return fls((engine->table.untouched - 1) / (STMK_FOOTPRINT_WORDS * 64));
}

/* If there is no memory for a part, all its objects count as read. */
static void set_bits(struct stmk_footprint *footprint, u32 word, u64 bits)
{
	u32 part = word / STMK_FOOTPRINT_PART;

	if (!footprint->parts[part] && !(footprint->lost & BIT(part)))
		footprint->parts[part] = kcalloc(STMK_FOOTPRINT_PART, sizeof(u64), STMK_GFP_LOCKED);
	if (footprint->parts[part])
		footprint->parts[part][word % STMK_FOOTPRINT_PART] |= bits;
	else
		footprint->lost |= BIT(part);
}

void stmk_footprint_add(struct stmk_slot *slot, u64 ref)
{
	struct stmk_footprint *footprint = &slot->footprint;

	stmk_assert_locked(slot->engine);
	if (!footprint->begun)
		footprint->shift = best_shift(slot->engine);
	footprint->begun = true;
	set_bits(footprint, STMK_FOOTPRINT_WORD(ref, footprint->shift),
		 STMK_FOOTPRINT_BIT(ref, footprint->shift));
}

static void copy_spill(struct stmk_slot *slot, u32 spill)
{
	const __u64 *words = &slot->page->log[0].ref;
	u32 word, end = (slot->engine->table.untouched >> STMK_SPILL_SHIFT(spill)) / 64 + 1;
	u64 bits;

	slot->footprint.shift = STMK_SPILL_SHIFT(spill);
	slot->footprint.begun = true;
	for (word = 0; word < min_t(u32, end, STMK_FOOTPRINT_WORDS); word++) {
		bits = READ_ONCE(words[STMK_SPILL_INDEX(spill, word)]);
		if (bits)
			set_bits(&slot->footprint, word, bits);
	}
}

/*
 * Within a look, makes the footprint of the slot's snapshot from what its owner has noted.
 * An owner that notes too little loses only its own pointers.
 */
void stmk_footprint_copy_trail(struct stmk_slot *slot)
{
	const struct stmk_slot_page *page = slot->page;
	u32 *trail = slot->engine->order.trail, len, spill, i;

	stmk_assert_locked(slot->engine);
	/* Pairs with the owner's release, which follows each entry. */
	len = min_t(u32, smp_load_acquire(&page->trail_len), STMK_TRAIL_LEN);
	for (i = 0; i < len; i++)
		trail[i] = READ_ONCE(page->trail[i]);
	/* Pairs with the owner's barrier after a spill: what left the trail is in the bitmap. */
	smp_rmb();
	spill = READ_ONCE(page->spill);
	if (spill)
		copy_spill(slot, spill);
	for (i = 0; i < len; i++)
		stmk_footprint_add(slot, trail[i]);
}

/* From now on, keeps its objects' versions that were the latest at any stamp in this range. */
void stmk_footprint_keep(struct stmk_slot *slot, u64 from, u64 until)
{
	struct stmk_footprint *footprint = &slot->footprint;

	stmk_assert_locked(slot->engine);
	footprint->stamps = (struct stmk_window){ from, until };
	if (!footprint->keeps)
		list_add_tail(&footprint->link, &slot->engine->order.footprints);
	footprint->keeps = true;
}

/* Leaves it empty, for the slot's next transaction. */
void stmk_footprint_destroy(struct stmk_footprint *footprint)
{
	int i;

	if (!footprint->begun && !footprint->keeps)
		return;
	if (footprint->keeps)
		list_del(&footprint->link);
	for (i = 0; i < STMK_FOOTPRINT_PARTS; i++)
		kfree(footprint->parts[i]);
	memset(footprint, 0, sizeof(*footprint));
}
