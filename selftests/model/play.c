// SPDX-License-Identifier: GPL-2.0
/* Plays a schedule on the engine, through the public interface, in a region of its own. */
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <string.h>
#include <unistd.h>

#include <linux/stmk_layout.h>

#include "schedule.h"
#include "test_region.h"

/* More reads than a log holds. */
#define LONG_READ	(2 * STMK_LOG_ENTRIES + 1000)
/* The smallest region has this many pages, of whatever size. */
#define BALLAST_MAX	16

struct player_tx {
	struct stmk_tx *handle;		/* until it is closed or taken over */
	bool begun;
	bool live;
	/* What its reads returned, which must stay as it is until the transaction ends. */
	const int64_t *held[MODEL_OBJECTS];
	int64_t held_value[MODEL_OBJECTS];
};

struct player {
	const struct schedule_rules *rules;
	struct schedule *history;
	struct schedule_fault *fault;
	bool failed;
	struct stmk_region *region;
	stmk_ref refs[MODEL_FIRST_NAME];
	struct player_tx txs[MODEL_TXS];
};

/* These lie in different buckets, so they do not conflict. */
static const char *const names[MODEL_OBJECTS - MODEL_FIRST_NAME] = { "m", "n" };

static void __attribute__((format(printf, 2, 3))) fail(struct player *p, const char *format, ...)
{
	va_list args;

	if (p->failed)
		return;
	p->failed = true;
	p->fault->step = p->history->count - 1;
	va_start(args, format);
	vsnprintf(p->fault->text, sizeof(p->fault->text), format, args);
	va_end(args);
}

static bool succeeds(struct player *p, int err, const char *what)
{
	if (err)
		fail(p, "%s: %s", what, stmk_strerror(err));
	return !err;
}

static struct step *record(struct player *p, const struct step *step)
{
	struct step *happened = &p->history->steps[p->history->count++];

	*happened = *step;
	happened->error = 0;
	return happened;
}

static void create_objects(struct player *p, struct stmk_tx *tx)
{
	stmk_begin(tx, STMK_RESTART);
	for (int o = 0; o < MODEL_FIRST_NEW; o++)
		stmk_alloc(tx, sizeof(int64_t), &p->refs[o]);
	succeeds(p, stmk_commit(tx), "the first commit");
}

/* Fills the region with ballast, and then frees up to three pages of it, depending on @seed. */
static void fill_region(struct player *p, struct stmk_tx *tx, uint64_t seed)
{
	size_t nearly_a_page = (test_is_local() ? 4096 : getpagesize()) - 96;
	stmk_ref ballast[BALLAST_MAX];
	int count = 0;

	do {
		stmk_begin(tx, STMK_RESTART);
		stmk_alloc(tx, nearly_a_page, &ballast[count]);
	} while (!stmk_commit(tx) && ++count < BALLAST_MAX);

	stmk_begin(tx, STMK_RESTART);
	for (int spare = seed % 4; spare && count; spare--)
		stmk_free(tx, ballast[--count]);
	succeeds(p, stmk_commit(tx), "freeing ballast");
	succeeds(p, stmk_gc(p->region), "stmk_gc");
}

static bool open_region(struct player *p, const struct schedule *schedule)
{
	unsigned int flags = STMK_O_CREAT | p->rules->open_flags;
	struct stmk_options options = {
		.size = sizeof(options),
		.max_bytes = p->rules->full ? STMK_REGION_MIN : 16 << 20,
		.order = schedule->order,
	};
	struct stmk_tx *tx;

	if (test_is_local())
		flags |= STMK_O_LOCAL;
	if (!succeeds(p, stmk_open(NULL, flags, &options, &p->region), "stmk_open"))
		return false;
	if (succeeds(p, stmk_tx_open(p->region, &tx), "stmk_tx_open")) {
		create_objects(p, tx);
		if (p->rules->full)
			fill_region(p, tx, schedule->seed);
		stmk_tx_close(tx);
	}
	return true;
}

static struct stmk_stats collect(struct player *p)
{
	struct stmk_stats stats = {};

	succeeds(p, stmk_gc(p->region), "stmk_gc");
	succeeds(p, stmk_stat(p->region, &stats, sizeof(stats)), "stmk_stat");
	return stats;
}

static void close_region(struct player *p)
{
	struct stmk_stats stats;

	for (int tx = 0; tx < MODEL_TXS; tx++)
		if (p->txs[tx].live)
			stmk_abort(p->txs[tx].handle);

	stats = collect(p);
	if (stats.old_versions || stats.graph_nodes)
		fail(p, "%" PRIu64 " old versions and %" PRIu64 " nodes outlive every transaction",
		     stats.old_versions, stats.graph_nodes);
	p->history->spare_aborts = stats.spare_aborts;

	for (int tx = 0; tx < MODEL_TXS; tx++)
		if (p->txs[tx].handle)
			stmk_tx_close(p->txs[tx].handle);
	stmk_close(p->region);
}

static void begin(struct player *p, struct step *s)
{
	struct player_tx *t = &p->txs[s->tx];
	struct player_tx *previous = s->on >= 0 ? &p->txs[s->on] : NULL;
	int err;

	if (previous && previous->handle && !previous->live) {
		t->handle = previous->handle;
		previous->handle = NULL;
	} else {
		s->on = -1;
		do {
			err = stmk_tx_open(p->region, &t->handle);
		} while (err == -ENOMEM && p->rules->tune);
		if (!succeeds(p, err, "stmk_tx_open"))
			return;
	}
	t->begun = true;
	t->live = succeeds(p, stmk_begin(t->handle, s->mode), "stmk_begin");
}

static int read_object(struct player *p, struct step *s)
{
	struct player_tx *t = &p->txs[s->tx];
	int times = s->kind == STEP_LONG_READ ? LONG_READ : 1;
	const int64_t *data;

	/* The plain ioctls have no log to fill. */
	if (p->rules->open_flags & STMK_O_PLAIN)
		times = 1;
	for (int i = 0; i < times; i++) {
		data = stmk_read(t->handle, p->refs[s->object], sizeof(*data));
		if (!data && !i)
			return stmk_error(t->handle);
		if (!data) {
			/* The first read happened, and a second was refused. */
			s = record(p, s);
			s->error = stmk_error(t->handle);
			return 0;
		}
		if (i && *data != s->value)
			fail(p, "a repeated read gave %" PRId64, *data);
		s->value = *data;
	}
	t->held[s->object] = data;
	t->held_value[s->object] = *data;
	return 0;
}

static int modify_object(struct player *p, struct step *s)
{
	struct stmk_tx *tx = p->txs[s->tx].handle;
	int64_t *data = stmk_modify(tx, p->refs[s->object], sizeof(*data));
	struct step write = *s;

	write.kind = STEP_WRITE;
	s->kind = !data && stmk_error(tx) == -EROFS ? STEP_WRITE : STEP_READ;
	if (!data)
		return stmk_error(tx);
	s->value = *data;
	*data = record(p, &write)->value;
	return 0;
}

static int access_name(struct player *p, struct step *s)
{
	const char *name = names[s->object - MODEL_FIRST_NAME];
	struct stmk_tx *tx = p->txs[s->tx].handle;
	stmk_ref ref = STMK_NULL;
	int err;

	if (s->kind == STEP_WRITE)
		return stmk_bind(tx, name, s->value ? p->refs[s->value - 1] : STMK_NULL);
	err = stmk_lookup(tx, name, &ref);
	s->value = ref ? -1 : 0;
	for (int o = 0; ref && o < MODEL_FIRST_NAME; o++)
		if (p->refs[o] == ref)
			s->value = o + 1;
	return err;
}

static int access_object(struct player *p, struct step *s)
{
	struct stmk_tx *tx = p->txs[s->tx].handle;
	int64_t bytes[8] = { s->value }, *data;

	if (s->object >= MODEL_FIRST_NAME)
		return access_name(p, s);
	if (s->kind == STEP_READ || s->kind == STEP_LONG_READ)
		return read_object(p, s);

	/* An earlier read may have returned our private copy, which this step changes. */
	p->txs[s->tx].held[s->object] = NULL;
	switch (s->kind) {
	case STEP_WRITE:
		return stmk_write(tx, p->refs[s->object], bytes, s->value % 3 ? 8 : sizeof(bytes));
	case STEP_MODIFY:
		return modify_object(p, s);
	case STEP_ADD:
		return stmk_add(tx, p->refs[s->object], 0, s->value);
	case STEP_FREE:
		return stmk_free(tx, p->refs[s->object]);
	default:
		data = stmk_alloc(tx, sizeof(*data), &p->refs[s->object]);
		if (!data)
			return stmk_error(tx);
		*data = s->value;
		return 0;
	}
}

static bool can_happen(const struct player *p, const struct step *s)
{
	const struct player_tx *t = &p->txs[s->tx];

	switch (s->kind) {
	case STEP_GC:
		return true;
	case STEP_BEGIN:
		return !t->begun;
	case STEP_CLOSE:
		return t->handle;
	case STEP_EMPTY:
		return t->handle && !t->live;
	case STEP_COMMIT:
	case STEP_ABORT:
		return t->live;
	case STEP_ALLOC:
		return t->live && !p->refs[s->object];
	default:
		if (s->object < MODEL_FIRST_NAME)
			return t->live && p->refs[s->object];
		return t->live && (!step_binds(s) || p->refs[s->value - 1]);
	}
}

static void take_step(struct player *p, struct step *s)
{
	struct player_tx *t = &p->txs[s->tx];

	switch (s->kind) {
	case STEP_GC:
		s->value = collect(p).old_versions;
		return;
	case STEP_BEGIN:
		begin(p, s);
		return;
	case STEP_EMPTY:
		for (int i = 0; i < STMK_LOG_ENTRIES; i++) {
			succeeds(p, stmk_begin(t->handle, STMK_RESTART), "stmk_begin");
			stmk_abort(t->handle);
		}
		return;
	case STEP_COMMIT:
		s->error = stmk_commit(t->handle);
		break;
	case STEP_ABORT:
		stmk_abort(t->handle);
		break;
	case STEP_CLOSE:
		stmk_tx_close(t->handle);
		t->handle = NULL;
		break;
	default:
		s->error = access_object(p, s);
		if (stmk_error(t->handle) != -EAGAIN)
			return;
		stmk_abort(t->handle);
	}
	t->live = false;
}

static void check_pointers(struct player *p)
{
	for (int tx = 0; tx < MODEL_TXS; tx++) {
		const struct player_tx *t = &p->txs[tx];

		for (int o = 0; t->live && o < MODEL_OBJECTS; o++)
			if (t->held[o] && *t->held[o] != t->held_value[o])
				fail(p, "T%d read %" PRId64 ", and its pointer now shows %" PRId64,
				     tx, t->held_value[o], *t->held[o]);
	}
}

static void try_step(struct player *p, const struct step *s)
{
	if (p->history->count + 2 > SCHEDULE_STEPS) {
		fail(p, "the schedule is too long");
	} else if (can_happen(p, s)) {
		take_step(p, record(p, s));
		check_pointers(p);
	}
}

/*
 * stmk_bind() reads the name and the object, but does not say what it saw. Reading both
 * beforehand puts those versions in the history, where the model can check them.
 */
static void read_for_bind(struct player *p, const struct step *s)
{
	struct step read = { .kind = STEP_READ, .tx = s->tx, .object = s->object };

	try_step(p, &read);
	read.object = s->value - 1;
	if (step_binds(s))
		try_step(p, &read);
}

bool schedule_play(const struct schedule *schedule, const struct schedule_rules *rules,
		   struct schedule *history, struct schedule_fault *fault)
{
	struct player p = { .rules = rules, .history = history, .fault = fault };

	history->order = schedule->order;
	history->spare_aborts = 0;
	history->count = 0;
	if (!open_region(&p, schedule))
		return false;
	if (rules->tune)
		rules->tune(schedule);

	for (int i = 0; i < schedule->count && !p.failed; i++) {
		const struct step *s = &schedule->steps[i];

		if (s->kind == STEP_WRITE && s->object >= MODEL_FIRST_NAME)
			read_for_bind(&p, s);
		try_step(&p, s);
	}
	if (rules->tune)
		rules->tune(NULL);
	close_region(&p);
	return !p.failed;
}
