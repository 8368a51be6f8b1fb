// SPDX-License-Identifier: MIT
/*
 * Searches depth first for a legal serial order, placing one node of the graph after another. A
 * state of the search is the set of nodes placed so far, with the values that they leave in the
 * objects.
 *
 * Three rules keep the search small, and none of them can miss an order. First, a legal
 * transaction is placed at once if no read still to come could be affected by that; this is a
 * "free move". Second, a value that a later read needs is not overwritten, unless a later write
 * can bring it back. Third, no state is explored twice. States are recognised by a 128-bit hash.
 */
#include <stdlib.h>

#include "search.h"

/* Only this many states are remembered, to bound memory. Exploring one again costs only time. */
#define MAX_STATES 6000000

struct value {
	uint32_t readers;	/* reads of it, by transactions not yet placed */
	uint32_t demand;	/* those of them that must be legal */
	uint32_t writers;	/* writes of it, by transactions not yet placed */
};

struct move {
	uint32_t node;
	bool commits;
	/* It was not a free move, so backtracking must try the alternatives. */
	bool chosen;
};

struct searcher {
	const struct graph *g;
	const struct history *h;
	struct verdict *v;
	uint64_t budget;

	struct value *values;
	uint32_t *value;	/* by op: the index in @values of what it reads or writes */
	uint32_t *covered;	/* by write: what it overwrote */
	uint32_t *memory;	/* by object: its current value */
	uint32_t *degree;	/* by node: its predecessors not yet placed */
	/*
	 * The nodes that are ready, with no predecessor left to place, form a ring through
	 * @head. Undoing a move restores the ring's order, so backtracking can go on from where
	 * it was.
	 */
	uint32_t *next, *prev, head;
	struct move *moves;
	uint32_t nr_moves;
	uint64_t hash[2];
	struct map tried;
};

static void toggle(struct searcher *s, uint64_t item)
{
	s->hash[0] ^= mix64(item + 0x9e3779b97f4a7c15);
	s->hash[1] ^= mix64(mix64(~item) + item);
}

/*
 * Adds @object's value to the state's hash, or takes it out again. A value that nobody will read
 * is left out, so that states which differ only in such values count as one.
 */
static void toggle_object(struct searcher *s, uint32_t object)
{
	if (s->values[s->memory[object]].readers)
		toggle(s, 1ull << 32 | s->memory[object]);
}

static void ring_remove(struct searcher *s, uint32_t node)
{
	s->next[s->prev[node]] = s->next[node];
	s->prev[s->next[node]] = s->prev[node];
}

static void ring_restore(struct searcher *s, uint32_t node)
{
	s->next[s->prev[node]] = node;
	s->prev[s->next[node]] = node;
}

static void ring_append(struct searcher *s, uint32_t node)
{
	s->prev[node] = s->prev[s->head];
	s->next[node] = s->head;
	ring_restore(s, node);
}

/* Adds @change to the counts of what @tx reads and writes. */
static void count_ops(struct searcher *s, uint32_t tx, int change)
{
	const struct history *h = s->h;
	bool must = must_be_legal(&h->txs[tx], s->v->criterion);
	bool may = may_commit(&h->txs[tx]);

	for (const struct op *op = tx_ops(h, tx); op < tx_ops_end(h, tx); op++) {
		struct value *value = &s->values[s->value[op - h->ops]];

		if (is_last_write(op) && may)
			value->writers += change;
		if (!is_outer_read(op) || !(must || may))
			continue;
		toggle_object(s, op->object);
		value->readers += change;
		value->demand += must ? change : 0;
		toggle_object(s, op->object);
	}
}

static void store(struct searcher *s, uint32_t object, uint32_t value)
{
	toggle_object(s, object);
	s->memory[object] = value;
	toggle_object(s, object);
}

/*
 * Places a node. Returns false if that overwrites a value which a later read needs and no later
 * write restores. The move is made even then, and the caller must undo it.
 */
static bool make_move(struct searcher *s, struct move move)
{
	const struct history *h = s->h;
	bool viable = true;

	s->moves[s->nr_moves++] = move;
	toggle(s, move.node);
	ring_remove(s, move.node);
	for (uint32_t e = s->g->first[move.node]; e != NIL; e = s->g->edges[e].next) {
		s->v->steps++;
		if (!--s->degree[s->g->edges[e].to])
			ring_append(s, s->g->edges[e].to);
	}
	if (move.node >= h->nr_txs)
		return true;

	s->v->steps += 2 * h->txs[move.node].nr_ops;
	count_ops(s, move.node, -1);
	for (const struct op *op = tx_ops(h, move.node); op < tx_ops_end(h, move.node); op++) {
		uint32_t i = op - h->ops, old = s->memory[op->object];

		if (!move.commits || !is_last_write(op))
			continue;
		s->covered[i] = old;
		store(s, op->object, s->value[i]);
		if (old != s->value[i] && s->values[old].demand && !s->values[old].writers)
			viable = false;
	}
	return viable;
}

static struct move undo_move(struct searcher *s)
{
	struct move move = s->moves[--s->nr_moves];
	const struct history *h = s->h;

	if (move.commits)
		for (struct op *op = tx_ops(h, move.node); op < tx_ops_end(h, move.node); op++)
			if (is_last_write(op))
				store(s, op->object, s->covered[op - h->ops]);
	if (move.node < h->nr_txs)
		count_ops(s, move.node, 1);
	for (uint32_t e = s->g->first[move.node]; e != NIL; e = s->g->edges[e].next)
		if (!s->degree[s->g->edges[e].to]++)
			ring_remove(s, s->g->edges[e].to);
	ring_restore(s, move.node);
	toggle(s, move.node);
	return move;
}

static bool is_legal(struct searcher *s, uint32_t tx)
{
	const struct history *h = s->h;

	s->v->steps++;
	for (const struct op *op = tx_ops(h, tx); op < tx_ops_end(h, tx); op++) {
		s->v->steps++;
		if (op->write)
			continue;
		if (op->local ? op->value != h->ops[op->link].value :
				s->memory[op->object] != s->value[op - h->ops])
			return false;
	}
	return true;
}

static bool reads_object(struct searcher *s, uint32_t tx, uint32_t object)
{
	for (const struct op *op = tx_ops(s->h, tx); op < tx_ops_end(s->h, tx); op++) {
		s->v->steps++;
		if (is_outer_read(op) && op->object == object)
			return true;
	}
	return false;
}

/*
 * Whether a read that is not yet placed could be affected by the choice to make @write now and
 * not later, or, unless @commits, to leave it out.
 */
static bool write_matters(struct searcher *s, const struct op *write, bool commits)
{
	const struct value *new = &s->values[s->value[write - s->h->ops]];
	const struct value *old = &s->values[s->memory[write->object]];

	if (!commits)
		return new->readers;
	/*
	 * Readers of the new value do not matter if the writer itself read the old value and
	 * nobody can write that again. In every legal order, @write is then the object's next
	 * write anyway.
	 */
	return old->readers ||
	       (new->readers && (old->writers || !reads_object(s, write->tx, write->object)));
}

static bool writes_matter(struct searcher *s, uint32_t tx, bool commits)
{
	const struct history *h = s->h;
	bool matter = false;

	if (!may_commit(&h->txs[tx]))
		return false;
	s->v->steps += h->txs[tx].nr_ops;
	count_ops(s, tx, -1);
	for (const struct op *op = tx_ops(h, tx); !matter && op < tx_ops_end(h, tx); op++)
		matter = is_last_write(op) && write_matters(s, op, commits);
	count_ops(s, tx, 1);
	return matter;
}

/* Whether @tx may be placed now with its writes left out. */
static bool can_abort(struct searcher *s, uint32_t tx)
{
	const struct tx *t = &s->h->txs[tx];

	return t->status != TX_COMMITTED && (!must_be_legal(t, s->v->criterion) || is_legal(s, tx));
}

static bool make_free_move(struct searcher *s, uint32_t node)
{
	bool commits = node < s->h->nr_txs && s->h->txs[node].status == TX_COMMITTED;

	s->v->steps++;
	if (node < s->h->nr_txs) {
		if (commits ? !is_legal(s, node) : !can_abort(s, node))
			return false;
		if (writes_matter(s, node, commits))
			return false;
	}
	make_move(s, (struct move){ node, commits, false });
	return true;
}

static void make_free_moves(struct searcher *s)
{
	bool moved;

	do {
		moved = false;
		for (uint32_t kept = s->head; s->next[kept] != s->head;) {
			if (make_free_move(s, s->next[kept]))
				moved = true;
			else
				kept = s->next[kept];
		}
	} while (moved && s->v->steps < s->budget);
}

/*
 * Makes the first viable move that comes after @move, and returns false if there is none. The
 * ready nodes are tried in turn, each first as committed and then as aborted.
 */
static bool choose_after(struct searcher *s, struct move move)
{
	for (;;) {
		move.node = move.commits ? move.node : s->next[move.node];
		move.commits = !move.commits;
		move.chosen = true;
		if (move.node == s->head)
			return false;
		if (move.commits ? !may_commit(&s->h->txs[move.node]) || !is_legal(s, move.node) :
				   !can_abort(s, move.node))
			continue;
		if (make_move(s, move))
			return true;
		undo_move(s);
	}
}

static bool is_new_state(struct searcher *s)
{
	s->v->steps += 16;
	if (map_get(&s->tried, s->hash[0], s->hash[1]) != NIL)
		return false;
	if (s->tried.count < MAX_STATES)
		map_add(&s->tried, s->hash[0], s->hash[1], 0);
	return true;
}

static bool backtrack(struct searcher *s)
{
	while (s->nr_moves) {
		struct move move = undo_move(s);

		if (move.chosen && choose_after(s, move))
			return true;
	}
	return false;
}

static enum outcome explore(struct searcher *s)
{
	const struct move none = { .node = s->head };

	for (;;) {
		make_free_moves(s);
		if (s->nr_moves == s->g->nr_nodes)
			return OUTCOME_YES;
		if (s->v->steps >= s->budget)
			return OUTCOME_UNDECIDED;
		if (is_new_state(s) && choose_after(s, none))
			continue;
		if (!backtrack(s))
			return OUTCOME_NO;
	}
}

/*
 * Returns false if a transaction read two different values of one object from other
 * transactions, since no serial order can make that legal.
 */
static bool reads_repeat(const struct history *h, enum criterion criterion)
{
	uint32_t *last = nil_array(h->nr_objects);
	bool repeat = true;

	for (uint32_t i = 0; repeat && i < h->nr_ops; i++) {
		const struct op *op = &h->ops[i];
		uint32_t before = last[op->object];

		if (!is_outer_read(op) || !must_be_legal(&h->txs[op->tx], criterion))
			continue;
		repeat = before == NIL || h->ops[before].tx != op->tx ||
			 h->ops[before].value == op->value;
		last[op->object] = i;
	}
	free(last);
	return repeat;
}

static void number_values(struct searcher *s)
{
	const struct history *h = s->h;
	struct map values = {};

	for (uint32_t i = 0; i < h->nr_objects; i++)
		s->memory[i] = map_add(&values, i, h->objects[i].initial, values.count);
	for (uint32_t i = 0; i < h->nr_ops; i++)
		s->value[i] = map_add(&values, h->ops[i].object, h->ops[i].value, values.count);
	s->values = xcalloc(values.count, sizeof(*s->values));
	map_free(&values);
	for (uint32_t i = 0; i < h->nr_txs; i++)
		count_ops(s, i, 1);
}

enum outcome search(const struct graph *g, const struct history *h, uint64_t budget,
		    struct verdict *v)
{
	struct searcher s = {
		.g = g, .h = h, .v = v, .budget = budget,
		.value = nil_array(h->nr_ops),
		.covered = nil_array(h->nr_ops),
		.memory = nil_array(h->nr_objects),
		.degree = graph_degrees(g),
		.next = nil_array(g->nr_nodes + 1),
		.prev = nil_array(g->nr_nodes + 1),
		.head = g->nr_nodes,
		.moves = xcalloc(g->nr_nodes, sizeof(struct move)),
	};
	enum outcome outcome;

	number_values(&s);
	s.next[s.head] = s.head;
	s.prev[s.head] = s.head;
	for (uint32_t node = 0; node < g->nr_nodes; node++)
		if (!s.degree[node])
			ring_append(&s, node);

	outcome = reads_repeat(h, v->criterion) ? explore(&s) : OUTCOME_NO;
	for (uint32_t i = 0; outcome == OUTCOME_YES && i < s.nr_moves; i++) {
		struct move move = s.moves[i];

		if (move.node < h->nr_txs &&
		    (move.commits || must_be_legal(&h->txs[move.node], v->criterion))) {
			v->order[v->nr_order++] = move.node;
			v->commits[move.node] = move.commits;
		}
	}
	map_free(&s.tried);
	free(s.values);
	free(s.value);
	free(s.covered);
	free(s.memory);
	free(s.degree);
	free(s.next);
	free(s.prev);
	free(s.moves);
	return outcome;
}
