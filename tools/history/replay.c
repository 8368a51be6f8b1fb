// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdlib.h>

#include <stmk.h>

#include "replay.h"

_Static_assert((int)ORDER_NONE == STMK_ORDER_NONE && (int)MODE_SNAPSHOT == STMK_SNAPSHOT,
	       "the notation numbers orders and modes as the library does");

struct player {
	const struct script *script;
	const struct replay_options *options;
	struct stmk_region *region;
	stmk_ref *refs;			/* by object */
	struct stmk_tx **handles;	/* by the index of the first transaction on the handle */
	/* Indexed like @handles: the last event that uses the handle. */
	uint32_t *last_step;
	struct run {
		bool begun, ended, asked, committed;
	} *runs;			/* by transaction */
};

static int make_objects(struct stmk_tx *tx, void *arg)
{
	struct player *p = arg;

	for (uint32_t i = 0; i < p->script->nr_objects; i++)
		if (!stmk_alloc(tx, sizeof(int64_t), &p->refs[i]))
			break;
	return stmk_error(tx);
}

static int make_region(struct player *p)
{
	struct stmk_options options = { .size = sizeof(options), .order = p->script->order };
	int err = stmk_open(NULL, STMK_O_CREAT | (p->options->local ? STMK_O_LOCAL : 0), &options,
			    &p->region);

	if (err) {
		p->region = NULL;
		return err;
	}
	/* Collect, so that this setup leaves no trace in the graph or among the old versions. */
	return stmk_run(p->region, STMK_RESTART, make_objects, p) ?: stmk_gc(p->region);
}

static int collect(struct player *p, struct event *event)
{
	struct stmk_stats stats = {};
	int err = stmk_gc(p->region) ?: stmk_stat(p->region, &stats, sizeof(stats));

	event->answer = ANSWER_GIVEN;
	event->value = stats.old_versions;
	return err;
}

static enum mode mode_of(const struct player *p, uint32_t tx)
{
	enum mode mode = p->script->txs[tx].mode;

	return mode == MODE_UNSTATED ? p->options->mode : mode;
}

static int begin(struct player *p, const struct script_tx *tx)
{
	struct stmk_tx **handle = &p->handles[tx->handle];
	int err = *handle ? 0 : stmk_tx_open(p->region, handle);

	if (err)
		return err;
	/*
	 * The script may expect the handle's previous transaction to have been refused at a read
	 * that the engine allowed. It would then still be live, so end it.
	 */
	if (tx->on != NIL)
		stmk_abort(*handle);
	return stmk_begin(*handle, mode_of(p, tx - p->script->txs));
}

/* A conflict, or a write in a read-only mode, is the engine's answer and not a failure. */
static int unless_refusal(int err)
{
	return err == -EAGAIN || err == -EROFS ? 0 : err;
}

static int read_object(struct player *p, struct stmk_tx *handle, struct event *event)
{
	const int64_t *value = stmk_read(handle, p->refs[event->object], sizeof(*value));
	int err = stmk_error(handle);

	event->answer = value ? ANSWER_GIVEN : ANSWER_REFUSED;
	event->value = value ? *value : 0;
	if (!value) {
		stmk_abort(handle);
		p->runs[event->tx].ended = true;
	}
	return unless_refusal(err);
}

/* The engine commits at c1(?). Its answer is kept, and shown at the c1 or c1(A) that follows. */
static int commit(struct player *p, struct stmk_tx *handle, struct event *event)
{
	struct run *run = &p->runs[event->tx];
	int err = 0;

	if (!run->asked) {
		err = stmk_commit(handle);
		run->asked = true;
		run->committed = !err;
	}
	if (event->answer != ANSWER_OPEN)
		event->answer = run->committed ? ANSWER_GIVEN : ANSWER_REFUSED;
	return unless_refusal(err);
}

static int step(struct player *p, struct event *event)
{
	const struct script_tx *tx = &p->script->txs[event->tx];
	struct run *run = &p->runs[event->tx];
	struct stmk_tx *handle;
	int err;

	if (run->ended) {
		event->kind = EVENT_SKIPPED;
		return 0;
	}
	if (!run->begun) {
		run->begun = true;
		err = begin(p, tx);
		if (err)
			return err;
	}
	handle = p->handles[tx->handle];
	switch (event->kind) {
	case EVENT_READ:
		return read_object(p, handle, event);
	case EVENT_WRITE:
		return unless_refusal(stmk_write(handle, p->refs[event->object], &event->value,
						 sizeof(event->value)));
	case EVENT_COMMIT:
		return commit(p, handle, event);
	case EVENT_ABORT:
		stmk_abort(handle);
		run->ended = true;
	}
	return 0;
}

/* Closes a handle after its last step, so that a long script does not run out of them. */
static void retire(struct player *p, uint32_t tx, uint32_t position)
{
	uint32_t handle = p->script->txs[tx].handle;

	if (p->last_step[handle] == position && (p->runs[tx].ended || p->runs[tx].asked)) {
		stmk_tx_close(p->handles[handle]);
		p->handles[handle] = NULL;
	}
}

bool replay_differs(const struct event *expected, const struct event *happened)
{
	if (expected->answer == ANSWER_OPEN)
		return false;
	if (happened->kind == EVENT_SKIPPED)
		return expected->answer == ANSWER_GIVEN &&
		       (expected->kind == EVENT_READ || expected->kind == EVENT_COMMIT);
	return expected->answer != happened->answer || expected->value != happened->value;
}

static int play(struct player *p, struct event *happened, struct input_error *error)
{
	const struct script *script = p->script;
	int err = make_region(p), differences = 0;

	if (err)
		return input_fail(error, 0, 0, "cannot make a region: %s%s", stmk_strerror(err),
				  p->options->local ? "" : " (--local needs no module)");
	if (p->options->prepared)
		p->options->prepared(p->refs, p->options->arg);
	for (uint32_t i = 0; i < script->nr_events; i++)
		if (script->events[i].tx != NIL)
			p->last_step[script->txs[script->events[i].tx].handle] = i;

	for (uint32_t i = 0; i < script->nr_events; i++) {
		struct event *event = &happened[i];

		*event = script->events[i];
		if (event->tx != NIL && mode_of(p, event->tx) == MODE_ROLLBACK)
			return input_fail(error, event->line, event->column,
					  "rollback cannot be replayed: it needs a body");
		err = event->kind == EVENT_GC ? collect(p, event) : step(p, event);
		if (err)
			return input_fail(error, event->line, event->column,
					  "the engine cannot take this step: %s",
					  stmk_strerror(err));
		differences += replay_differs(&script->events[i], event);
		if (p->options->after_step)
			p->options->after_step(p->region, i, p->options->arg);
		if (event->tx != NIL)
			retire(p, event->tx, i);
	}
	return differences;
}

int replay(const struct script *script, const struct replay_options *options,
	   struct event *happened, struct input_error *error)
{
	struct player p = {
		.script = script,
		.options = options,
		.refs = xcalloc(script->nr_objects, sizeof(*p.refs)),
		.handles = xcalloc(script->nr_txs, sizeof(*p.handles)),
		.last_step = nil_array(script->nr_txs),
		.runs = xcalloc(script->nr_txs, sizeof(*p.runs)),
	};
	int ret = play(&p, happened, error);

	for (uint32_t i = 0; i < script->nr_txs; i++)
		if (p.handles[i])
			stmk_tx_close(p.handles[i]);
	if (p.region)
		stmk_close(p.region);
	free(p.refs);
	free(p.handles);
	free(p.last_step);
	free(p.runs);
	return ret;
}
