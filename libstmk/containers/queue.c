// SPDX-License-Identifier: MIT
/*
 * The queue: a list of cells between a head and a tail, which are separate objects.
 *
 * A push fills the empty cell at the tail and adds another; a pop frees the cell at the
 * head. While there is an item they touch nothing in common, and a pop that waits for
 * one has read just the cell that the next push writes. Those that wait at one end take turns.
 */
#include <stmk_queue.h>

#include "field.h"

struct full_cell {
	struct queue_cell cell;
	struct field value;
};

static int read_end(struct stmk_tx *tx, stmk_ref ref, uint32_t magic, struct queue_end *copy)
{
	const struct queue_end *end = stmk_read(tx, ref, sizeof(*end));

	if (!end)
		return stored_error(tx);
	*copy = *end;
	return copy->magic == magic ? 0 : -EUCLEAN;
}

/* Cells are numbered, so damage cannot lead back to an earlier one. */
static int read_cell(struct stmk_tx *tx, const struct queue_end *end, struct queue_cell *copy,
		     const void **field)
{
	size_t size;
	const struct queue_cell *cell = stmk_read_whole(tx, end->cell, &size);

	if (!cell)
		return stored_error(tx);
	if (size < sizeof(*cell))
		return -EUCLEAN;
	*copy = *cell;
	*field = cell + 1;
	if (copy->magic != QUEUE_CELL_MAGIC || copy->number != end->count ||
	    size != sizeof(*cell) + field_size(copy->value_size))
		return -EUCLEAN;
	return !copy->next && copy->value_size ? -EUCLEAN : 0;
}

static int new_cell(struct stmk_tx *tx, uint64_t number, stmk_ref *ref)
{
	struct queue_cell *cell = stmk_alloc(tx, sizeof(*cell), ref);

	if (!cell)
		return access_error(tx);
	cell->magic = QUEUE_CELL_MAGIC;
	cell->number = number;
	return publish_new(tx, *ref);
}

static int new_end(struct stmk_tx *tx, uint32_t magic, stmk_ref cell, stmk_ref *ref)
{
	struct queue_end *end = stmk_alloc(tx, sizeof(*end), ref);

	if (!end)
		return access_error(tx);
	end->magic = magic;
	end->cell = cell;
	return 0;
}

int stmk_queue_create(struct stmk_tx *tx, uint64_t capacity, stmk_ref *queue)
{
	struct container contents = { .magic = QUEUE_MAGIC, .queue.capacity = capacity };
	stmk_ref cell;
	int err;

	if (!queue)
		return -EINVAL;
	err = new_cell(tx, 0, &cell);
	if (!err)
		err = new_end(tx, QUEUE_HEAD_MAGIC, cell, &contents.queue.head);
	if (!err)
		err = new_end(tx, QUEUE_TAIL_MAGIC, cell, &contents.queue.tail);
	return err ? err : stmk__container_create(tx, &contents, queue);
}

int stmk_queue_open(struct stmk_region *region, const char *name, uint64_t capacity,
		    stmk_ref *queue)
{
	return stmk__container_open(region, name, QUEUE_MAGIC, stmk_queue_create, capacity, queue);
}

/* Gives @err for a call that cannot go on until @end or @other has changed. */
static int blocked(struct stmk_tx *tx, stmk_ref end, stmk_ref other, int err)
{
	const stmk_ref refs[] = { end, other };

	return stmk_take_turns(tx, refs, 2, 0) ?: err;
}

/*
 * Checks that the queue is not full. Reading the head conflicts with pops, so it does that only
 * when the room that an earlier push saw there has been used up.
 */
static int find_room(struct stmk_tx *tx, const struct container *queue, struct queue_end *tail)
{
	uint64_t capacity = queue->queue.capacity;
	struct queue_end head;
	int err;

	if (!capacity || tail->count - tail->pops_seen < capacity)
		return 0;
	err = read_end(tx, queue->queue.head, QUEUE_HEAD_MAGIC, &head);
	if (err)
		return err;
	if (tail->count - head.count > capacity)
		return -EUCLEAN;
	tail->pops_seen = head.count;
	if (tail->count - head.count < capacity)
		return 0;
	return blocked(tx, queue->queue.tail, queue->queue.head, -ENOBUFS);
}

int stmk_queue_try_push(struct stmk_tx *tx, stmk_ref queue, const void *value, size_t value_size)
{
	struct container container;
	struct queue_end tail;
	struct full_cell full;
	const void *field;
	int err;

	err = check_string(value, value_size, STMK_VALUE_MAX);
	if (!err)
		err = container_read(tx, queue, QUEUE_MAGIC, &container);
	if (!err)
		err = read_end(tx, container.queue.tail, QUEUE_TAIL_MAGIC, &tail);
	if (!err)
		err = find_room(tx, &container, &tail);
	if (!err)
		err = read_cell(tx, &tail, &full.cell, &field);
	if (err)
		return err;
	if (full.cell.next)
		return -EUCLEAN;

	full.cell.value_size = value_size;
	err = stmk__field_init(tx, &full.value, value, value_size);
	if (!err)
		err = new_cell(tx, ++tail.count, &full.cell.next);
	if (!err)
		err = write_stored(tx, tail.cell, &full,
				   sizeof(full.cell) + field_size(value_size));
	if (err)
		return err;
	tail.cell = full.cell.next;
	return write_stored(tx, container.queue.tail, &tail, sizeof(tail));
}

/* Reads the cell at @head, and finds its value's field. -ENOENT if it is the empty one. */
static int read_first(struct stmk_tx *tx, const struct queue_end *head, struct queue_cell *cell,
		      const void **field)
{
	return read_cell(tx, head, cell, field) ?: cell->next ? 0 : -ENOENT;
}

/* Frees what read_first() found, and advances the copy @head. A @lent item stays readable. */
static int free_first(struct stmk_tx *tx, struct queue_end *head, const struct queue_cell *cell,
		      const void *field, bool lent)
{
	int err = stmk__field_free(tx, field, cell->value_size, lent);

	if (!err && lent && !string_is_long(cell->value_size))
		err = free_lent(tx, head->cell);
	else if (!err)
		err = free_stored(tx, head->cell);
	head->cell = cell->next;
	head->count++;
	return err;
}

static int take(struct stmk_tx *tx, stmk_ref queue, struct stmk_item *item, bool pop)
{
	struct container container;
	struct queue_cell cell;
	struct queue_end head;
	const void *field;
	int err;

	err = container_read(tx, queue, QUEUE_MAGIC, &container);
	if (!err)
		err = read_end(tx, container.queue.head, QUEUE_HEAD_MAGIC, &head);
	if (!err)
		err = read_first(tx, &head, &cell, &field);
	if (err == -ENOENT && pop)
		return blocked(tx, container.queue.head, head.cell, err);
	if (!err && item) {
		*item = (struct stmk_item) { .value_size = cell.value_size };
		err = field_read(tx, field, cell.value_size, &item->value);
	}
	if (err || !pop)
		return err;
	err = free_first(tx, &head, &cell, field, item);
	return err ? err : write_stored(tx, container.queue.head, &head, sizeof(head));
}

int stmk_queue_try_pop(struct stmk_tx *tx, stmk_ref queue, struct stmk_item *item)
{
	return take(tx, queue, item, true);
}

int stmk_queue_peek(struct stmk_tx *tx, stmk_ref queue, struct stmk_item *item)
{
	return take(tx, queue, item, false);
}

int stmk_queue_push(struct stmk_tx *tx, stmk_ref queue, const void *value, size_t value_size)
{
	int err = stmk_queue_try_push(tx, queue, value, value_size);

	return err == -ENOBUFS ? stmk_retry(tx) : err;
}

int stmk_queue_pop(struct stmk_tx *tx, stmk_ref queue, struct stmk_item *item)
{
	int err = stmk_queue_try_pop(tx, queue, item);

	return err == -ENOENT ? stmk_retry(tx) : err;
}

int stmk_queue_length(struct stmk_tx *tx, stmk_ref queue, uint64_t *length)
{
	struct queue_end head, tail;
	struct container container;
	int err;

	if (!length)
		return -EINVAL;
	err = container_read(tx, queue, QUEUE_MAGIC, &container);
	if (!err)
		err = read_end(tx, container.queue.head, QUEUE_HEAD_MAGIC, &head);
	if (!err)
		err = read_end(tx, container.queue.tail, QUEUE_TAIL_MAGIC, &tail);
	if (err)
		return err;
	if (tail.count < head.count)
		return -EUCLEAN;
	*length = tail.count - head.count;
	return 0;
}

int stmk__queue_drop(struct stmk_tx *tx, const struct container *queue, struct drop *drop)
{
	struct queue_end head, tail;
	struct queue_cell cell;
	const void *field;
	int err;

	err = read_end(tx, queue->queue.head, QUEUE_HEAD_MAGIC, &head);
	if (!err)
		err = read_end(tx, queue->queue.tail, QUEUE_TAIL_MAGIC, &tail);
	if (err)
		return err;
	while (!err) {
		if (drop->budget <= 0) {
			err = write_stored(tx, queue->queue.head, &head, sizeof(head));
			return err ? err : DROP_AGAIN;
		}
		err = read_first(tx, &head, &cell, &field);
		if (err)
			break;
		drop->budget -= 1 + string_is_long(cell.value_size);
		err = free_first(tx, &head, &cell, field, false);
	}
	if (err != -ENOENT)
		return err;
	if (head.cell != tail.cell)
		return -EUCLEAN;
	err = free_stored(tx, head.cell);
	if (!err)
		err = free_stored(tx, queue->queue.head);
	return err ? err : free_stored(tx, queue->queue.tail);
}
