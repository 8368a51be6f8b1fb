// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "old.h"

/* Sees to it that there are @count empty chunks. */
int stmk_old_add_spares(struct stmk_old *old, u32 count)
{
	struct stmk_chunk *chunk;

	for (; old->nr_spare < count; old->nr_spare++) {
		chunk = kmalloc(sizeof(*chunk), STMK_GFP_LOCKED);
		if (!chunk)
			return -ENOMEM;
		chunk->next = old->spare;
		old->spare = chunk;
	}
	return 0;
}

static struct stmk_chunk *take_spare(struct stmk_old *old)
{
	struct stmk_chunk *chunk = old->spare;

	old->spare = chunk->next;
	old->nr_spare--;
	return chunk;
}

static void put_top(struct stmk_pile *pile, struct stmk_chunk *chunk)
{
	if (!pile->top)
		pile->bottom = chunk;
	chunk->next = pile->top;
	pile->top = chunk;
}

static struct stmk_chunk *take_top(struct stmk_pile *pile)
{
	struct stmk_chunk *chunk = pile->top;

	pile->top = chunk->next;
	pile->changes++;
	return chunk;
}

/* Puts an empty chunk on top. One must have been reserved. */
void stmk_pile_grow(struct stmk_old *old, struct stmk_pile *pile)
{
	put_top(pile, take_spare(old));
	pile->top->len = 0;
	old->nr_chunks++;
}

/* One chunk is kept, so that a commit which frees objects seldom needs memory for this. */
void stmk_pile_drop_top(struct stmk_old *old, struct stmk_pile *pile)
{
	struct stmk_chunk *chunk = take_top(pile);

	old->nr_chunks--;
	if (old->spare) {
		kfree(chunk);
		return;
	}
	chunk->next = NULL;
	old->spare = chunk;
	old->nr_spare = 1;
}

void stmk_pile_move_top(struct stmk_pile *to, struct stmk_pile *from)
{
	put_top(to, take_top(from));
}

/* The chunks go under those that @to has. */
void stmk_pile_move_all(struct stmk_pile *to, struct stmk_pile *from)
{
	if (!from->top)
		return;
	if (to->top)
		to->bottom->next = from->top;
	else
		to->top = from->top;
	to->bottom = from->bottom;
	from->top = NULL;
	from->changes++;
}

/* The collector's piles must have been moved to @old->objects. */
void stmk_old_destroy(struct stmk_old *old)
{
	while (old->objects.top)
		kfree(take_top(&old->objects));
	while (old->spare)
		kfree(take_spare(old));
}
