// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "shelf.h"

/*
 * The upper half of a shelved version's flags is its label: a bit that is always set, the
 * shelf's number, and the shelf's round. Clearing a shelf so makes all its labels void. The
 * sweep that follows visits each of them, long before the round could come again.
 */
#define LABEL_MASK	0xffff0000U
#define LABEL_SHELF(flags)	((flags) >> 24 & (STMK_SHELVES - 1))

static u32 label_of(const struct stmk_shelf *shelves, u32 nr)
{
	return 1U << 31 | nr << 24 | shelves[nr].round << 16;
}

static u32 find_shelf(struct stmk_collector *c, u64 keeper)
{
	u32 nr, free = 0;

	for (nr = STMK_SHELVES - 1; nr; nr--) {
		if (c->shelves[nr].keeper == keeper)
			return nr;
		if (c->shelves[nr].keeper == STMK_KEEPER_NONE)
			free = nr;
	}
	c->shelves[free].keeper = free ? keeper : c->plan.keepers;
	return free;
}

/*
 * Shelves the version at @cell of the object at @index. *@listed has a bit for each shelf on
 * which this visit has put the object already. Gives 0, STMK_SHELVED_LOOSELY or -ENOMEM.
 */
int stmk_shelve(struct stmk_engine *engine, u32 index, u32 cell, u64 keeper, u32 *listed)
{
	struct stmk_trailer *trailer = stmk_trailer(&engine->store, cell);
	struct stmk_shelf *shelves = engine->collector.shelves;
	u32 nr = LABEL_SHELF(trailer->flags);

	stmk_assert_locked(engine);
	if ((trailer->flags & LABEL_MASK) == label_of(shelves, nr))
		return STMK_SHELVED_LOOSELY;
	trailer->flags &= ~LABEL_MASK;
	nr = find_shelf(&engine->collector, keeper);
	if (!(*listed & BIT(nr))) {
		if (stmk_pile_reserve(&engine->old, &shelves[nr].objects, 1))
			return -ENOMEM;
		stmk_pile_push(&engine->old, &shelves[nr].objects, index);
		*listed |= BIT(nr);
	}
	trailer->flags |= label_of(shelves, nr);
	return nr ? 0 : STMK_SHELVED_LOOSELY;
}

/* The plan that is being made has @keeper. */
void stmk_shelves_confirm(struct stmk_engine *engine, u64 keeper)
{
	struct stmk_shelf *shelves = engine->collector.shelves;
	u32 nr;

	stmk_assert_locked(engine);
	for (nr = 1; nr < STMK_SHELVES; nr++)
		shelves[nr].lasts |= shelves[nr].keeper == keeper;
}

/* Once a plan is made, this gives the next sweep the objects of the keepers that have gone. */
void stmk_shelves_clear_stale(struct stmk_engine *engine)
{
	struct stmk_collector *c = &engine->collector;
	struct stmk_shelf *shelf;

	stmk_assert_locked(engine);
	c->shelves[0].lasts = c->shelves[0].keeper == c->plan.keepers;
	for (shelf = c->shelves; shelf < c->shelves + STMK_SHELVES; shelf++) {
		if (!shelf->lasts && shelf->keeper != STMK_KEEPER_NONE) {
			stmk_pile_move_all(&engine->old.objects, &shelf->objects);
			shelf->keeper = STMK_KEEPER_NONE;
			shelf->round++;
		}
		shelf->lasts = false;
	}
}
