// SPDX-License-Identifier: MIT
/*
 * Checkpoints. The body may have changed any private copy through a pointer that it kept, so a
 * checkpoint must copy all of them. No array of the handle shrinks while the body runs, so
 * restoring a checkpoint never needs to allocate.
 */
#include <string.h>

#include "modes/rollback/checkpoint.h"

#define KEPT_BYTES	(1 << 20)

/* The start of a copy. Then come the stack, and the pieces in the order of transfer(). */
struct state {
	size_t stack_size;
	struct stmk_chunk *chunk;
	size_t chunk_used;
	void **freed;
	size_t nr_changes;
	size_t nr_saved;
	size_t nr_contents;
	size_t nr_locals;
	uint64_t filter;
	uint64_t frame;
	size_t floor;
	uint64_t wait_deadline;
	struct stmk_mark mark;
	unsigned int depth;
	unsigned int alternatives;
};

enum direction { MEASURE, SAVE, RESTORE };

struct request {
	struct stmk_tx *tx;
	struct stmk_checkpoints *points;
	size_t nr_reads;
};

static __always_inline size_t piece(enum direction direction, char *copy, size_t at, void *data,
				    size_t size)
{
	if (size && direction == SAVE)
		memcpy(copy + at, data, size);
	else if (size && direction == RESTORE)
		memcpy(data, copy + at, size);
	return at + size;
}

/* Goes through what is neither the stack nor in struct state, from @at. Returns the end. */
static __always_inline size_t transfer(struct stmk_tx *tx, enum direction direction, char *copy,
				       size_t at)
{
	struct stmk_changes *changes = &tx->changes;
	struct stmk_chunk *chunk;
	size_t i;

	at = piece(direction, copy, at, changes->all.at,
		   changes->all.len * sizeof(*changes->all.at));
	at = piece(direction, copy, at, changes->saved.at,
		   changes->saved.len * sizeof(*changes->saved.at));
	at = piece(direction, copy, at, changes->contents.at, changes->contents.len);
	for (chunk = tx->arena.newest; chunk; chunk = chunk->older)
		at = piece(direction, copy, at, chunk->bytes, chunk->used);
	for (i = 0; i < tx->locals.all.len; i++)
		at = piece(direction, copy, at, tx->locals.all.at[i].data,
			   tx->locals.all.at[i].size);
	return at;
}

static void thin(struct stmk_checkpoints *points)
{
	struct stmk_checkpoint *point = points->all.at, *end = point + points->all.len;

	points->stride *= 2;
	points->all.len = 0;
	points->copies.len = 0;
	for (; point < end; point++) {
		if (point->nr_reads % points->stride)
			continue;
		memmove(points->copies.at + points->copies.len, points->copies.at + point->offset,
			point->size);
		point->offset = points->copies.len;
		points->copies.len += point->size;
		points->all.at[points->all.len++] = *point;
	}
}

static bool make_room(struct stmk_checkpoints *points, size_t nr_reads, size_t size)
{
	/*
	 * Thinning never removes the two checkpoints from before the first read. This limit makes
	 * sure that a third fits beside them, so the loop below ends.
	 */
	if (size > STMK_CHECKPOINT_BYTES / 3)
		return false;
	while (points->copies.len + size > STMK_CHECKPOINT_BYTES)
		thin(points);
	return !(nr_reads & (points->stride - 1)) && !stmk_array_reserve(&points->all, 1) &&
	       !stmk_array_reserve(&points->copies, size);
}

static void keep(void *arg, const char *sp)
{
	const struct request *request = arg;
	struct stmk_checkpoints *points = request->points;
	struct stmk_tx *tx = request->tx;
	struct state state = {
		.stack_size = points->stack.top - sp,
		.chunk = tx->arena.newest,
		.chunk_used = tx->arena.newest ? tx->arena.newest->used : 0,
		.freed = tx->arena.freed,
		.nr_changes = tx->changes.all.len,
		.nr_saved = tx->changes.saved.len,
		.nr_contents = tx->changes.contents.len,
		.nr_locals = tx->locals.all.len,
		.filter = tx->changes.filter,
		.frame = tx->changes.frame,
		.floor = tx->changes.floor,
		.wait_deadline = tx->nest.wait_deadline,
		.mark = tx->nest.mark,
		.depth = tx->nest.depth,
		.alternatives = tx->nest.alternatives,
	};
	size_t pieces = sizeof(state) + state.stack_size;
	size_t size = transfer(tx, MEASURE, NULL, pieces);
	char *copy;

	/* The body may be on a stack of its own making, which is not ours to copy. */
	if (state.stack_size > STMK_STACK_BYTES || !make_room(points, request->nr_reads, size))
		return;
	points->all.at[points->all.len++] = (struct stmk_checkpoint){
		request->nr_reads, tx->hooks.all.len, points->copies.len, size
	};
	copy = points->copies.at + points->copies.len;
	points->copies.len += size;
	memcpy(copy, &state, sizeof(state));
	stmk_stack_copy(&points->stack, copy + sizeof(state), sp);
	transfer(tx, SAVE, copy, pieces);
}

/*
 * Takes a checkpoint if one is due and there is room, and returns 0. Like setjmp(), it returns
 * again, with STMK_RESUMED, after each rollback to that checkpoint.
 */
int stmk_checkpoint_take(struct stmk_tx *tx, struct stmk_checkpoints *points, size_t nr_reads)
{
	struct request request = { tx, points, nr_reads };

	/* A read that failed has left its checkpoint, which serves for this one too. */
	if (nr_reads & (points->stride - 1) ||
	    (points->all.len > 1 && points->all.at[points->all.len - 1].nr_reads == nr_reads))
		return 0;
	return stmk_stack_capture(keep, &request);
}

/* Drops all but the first @len, which is not 0. */
void stmk_checkpoints_cut(struct stmk_checkpoints *points, size_t len)
{
	points->all.len = len;
	points->copies.len = points->all.at[len - 1].offset + points->all.at[len - 1].size;
}

static char *last_copy(const struct stmk_checkpoints *points, struct state *state)
{
	char *copy = points->copies.at + points->all.at[points->all.len - 1].offset;

	memcpy(state, copy, sizeof(*state));
	return copy;
}

/* Puts all but the stack and the hooks back as at the last checkpoint. */
void stmk_checkpoint_restore(struct stmk_tx *tx, const struct stmk_checkpoints *points)
{
	struct stmk_changes *changes = &tx->changes;
	struct state state;
	char *copy = last_copy(points, &state);

	stmk_locals_undo(&tx->locals, state.nr_locals);
	stmk_plain_forget(&tx->copies);
	stmk_arena_cut(&tx->arena, state.chunk);
	if (state.chunk)
		state.chunk->used = state.chunk_used;
	tx->arena.freed = state.freed;
	changes->all.len = state.nr_changes;
	changes->saved.len = state.nr_saved;
	changes->contents.len = state.nr_contents;
	changes->filter = state.filter;
	changes->frame = state.frame;
	changes->floor = state.floor;
	transfer(tx, RESTORE, copy, sizeof(state) + state.stack_size);
	stmk_index_empty(&changes->index);
	stmk_changes_reindex(changes);
	tx->nest.wait_deadline = state.wait_deadline;
	tx->nest.depth = state.depth;
	tx->nest.alternatives = state.alternatives;
	tx->nest.mark = state.mark;
}

void stmk_checkpoint_resume(const struct stmk_checkpoints *points)
{
	struct state state;
	char *copy = last_copy(points, &state);

	stmk_stack_resume(&points->stack, copy + sizeof(state), state.stack_size);
}

void stmk_checkpoints_clear(struct stmk_checkpoints *points)
{
	points->stride = 1;
	points->copies.len = 0;
	stmk_array_clear(&points->all);
	if (points->copies.room > KEPT_BYTES)
		stmk_array_clear(&points->copies);
}
