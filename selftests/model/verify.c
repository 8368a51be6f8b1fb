// SPDX-License-Identifier: GPL-2.0
/*
 * Says, in the model's terms, what each call of the interface must answer. The engine has a
 * choice in only two cases: it may refuse any read of an overtaken STMK_RESTART transaction, and
 * it may keep extra old versions while a STMK_REORDER transaction is live.
 */
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "schedule.h"

#define LONG_CHAIN	4
#define GUESSES_MAX	2000

/*
 * An answer does not always tell which version the engine read, since versions can look alike: a
 * name that is unbound twice, or an object before its creation and after its free. The verifier
 * then guesses, and tries the next guess if a later step does not fit.
 */
struct guess {
	unsigned char skip;	/* how many of the versions that fit the answer to pass over */
	bool more;		/* another version fits too, so there is a further guess to try */
};

struct verifier {
	struct model model;
	struct schedule_rules *rules;
	const struct step *given;	/* the step in hand, with the engine's answer */
	struct guess *guess;
	bool collected;
	uint64_t spare_aborts;
	uint64_t refusals;		/* of commits in STMK_REORDER */
};

static void see(struct verifier *v, enum schedule_sight sight, bool seen)
{
	v->rules->seen[sight] += seen;
}

static bool is_name(int object)
{
	return object >= MODEL_FIRST_NAME;
}

static int answer_of(const struct model_version *version, int object, int64_t *value)
{
	*value = version->value;
	return version->exists || is_name(object) ? 0 : -ESTALE;
}

static bool explains_answer(struct verifier *v, int version)
{
	const struct step *s = v->given;
	const struct model_write *own = &v->model.txs[s->tx].writes[s->object];
	int64_t value;
	int error = answer_of(&v->model.objects[s->object].versions[version], s->object, &value);

	if (s->kind != STEP_READ && s->kind != STEP_LONG_READ)
		return error == s->error;
	if (own->change == MODEL_ADD)
		return error ? s->error == -EAGAIN : !s->error && value + own->value == s->value;
	return error == s->error && (error || value == s->value);
}

/*
 * When it is out of budget, the engine may read any version that makes no cycle, and not only
 * the @best. This finds the one that it did read.
 */
static int version_given(struct verifier *v, int best)
{
	int skip = v->guess->skip, found = -1;

	for (int i = best; i >= 0; i--) {
		if (!explains_answer(v, i) ||
		    !model_can_read(&v->model, v->given->tx, v->given->object, i))
			continue;
		if (found >= 0)
			v->guess->more = true;
		else if (!skip--)
			found = i;
	}
	see(v, SEEN_OLDER_READ, found >= 0 && found != best);
	return found >= 0 ? found : best;
}

static int read_shared(struct verifier *v, int tx, int object, int64_t *value)
{
	struct model *m = &v->model;
	const struct model_version *versions = m->objects[object].versions;
	int version = model_would_read(m, tx, object), latest = model_latest(m, object);
	enum stmk_mode mode = m->txs[tx].mode;
	bool overtaken = model_overtaken(m, tx);
	bool restarts = mode == STMK_RESTART && !v->rules->loses_reads;

	if (mode == STMK_RESTART && (overtaken || !restarts) && v->given->error == -EAGAIN)
		return -EAGAIN;
	if (restarts && overtaken && version != latest)
		return -EAGAIN;
	if (v->rules->conservative && !restarts && model_version_read(m, tx, object) < 0)
		version = version_given(v, version);

	see(v, SEEN_READ, true);
	if (mode != STMK_SNAPSHOT && model_version_read(m, tx, object) < 0) {
		uint64_t writer = UINT64_C(1) << versions[version].writer;

		see(v, SEEN_OLD_READ, version != latest);
		see(v, SEEN_OVERTAKEN_READ, overtaken && !(m->txs[tx].ended_before & writer));
		see(v, SEEN_LONG_CHAIN, version != latest &&
		    model_distance(m, tx, versions[version + 1].writer) >= LONG_CHAIN);
		see(v, SEEN_STALE_READ, !versions[version].exists && !is_name(object));
	}
	model_read(m, tx, object, version);
	return answer_of(&versions[version], object, value);
}

static int read_object(struct verifier *v, int tx, int object, int64_t *value)
{
	struct model_write *own = &v->model.txs[tx].writes[object];
	int error;

	switch (own->change) {
	case MODEL_UNCHANGED:
		return read_shared(v, tx, object, value);
	case MODEL_FREE:
		return -ESTALE;
	case MODEL_ADD:
		/* Once the sum has been seen, it is an ordinary write. */
		error = read_shared(v, tx, object, value);
		/* The object was there for the add, so to be gone now is a conflict. */
		if (error)
			return -EAGAIN;
		*own = (struct model_write){ MODEL_WRITE, own->value + *value };
		break;
	default:
		break;
	}
	*value = own->value;
	return 0;
}

/*
 * A write, add or free needs its object to exist. If it does now, that counts as no read. If
 * not, the engine reads it, to find the version that the transaction may see.
 */
static int need_object(struct verifier *v, int tx, int object)
{
	struct model *m = &v->model;
	enum model_change change = m->txs[tx].writes[object].change;
	int64_t value;

	if (change != MODEL_UNCHANGED && change != MODEL_ADD)
		return change == MODEL_FREE ? -ESTALE : 0;
	if (m->objects[object].versions[model_latest(m, object)].exists)
		return 0;
	return read_shared(v, tx, object, &value);
}

/* A bind reads its name and its object, and writes only if that changes the name. */
static int bind_name(struct verifier *v, const struct step *s)
{
	struct model_write *own = &v->model.txs[s->tx].writes[s->object];
	int64_t bound, unused;
	int error = read_object(v, s->tx, s->object, &bound);

	if (!error && step_binds(s))
		error = read_object(v, s->tx, s->value - 1, &unused);
	if (!error && bound != s->value)
		*own = (struct model_write){ MODEL_WRITE, s->value };
	return error;
}

static int change_object(struct verifier *v, const struct step *s)
{
	struct model_tx *t = &v->model.txs[s->tx];
	struct model_write *own = &t->writes[s->object];
	int error;

	if (t->mode == STMK_READ_ONLY || t->mode == STMK_SNAPSHOT)
		return -EROFS;
	if (is_name(s->object))
		return bind_name(v, s);
	if (s->kind == STEP_ALLOC) {
		*own = (struct model_write){ MODEL_ALLOC, s->value };
		return 0;
	}
	error = need_object(v, s->tx, s->object);
	if (error)
		return error;

	if (s->kind == STEP_FREE) {
		own->change = own->change == MODEL_ALLOC ? MODEL_UNCHANGED : MODEL_FREE;
		own->value = 0;
	} else if (s->kind == STEP_ADD) {
		if (own->change == MODEL_UNCHANGED)
			own->change = MODEL_ADD;
		own->value += s->value;
	} else {
		if (own->change != MODEL_ALLOC)
			own->change = MODEL_WRITE;
		own->value = s->value;
	}
	return 0;
}

static bool lacks_memory(struct verifier *v)
{
	bool lacks = v->given->error == -ENOMEM || v->given->error == -ENOSPC;

	see(v, SEEN_NO_MEMORY, lacks);
	return lacks && v->rules->conservative;
}

static void access_object(struct verifier *v, struct step *s)
{
	struct model_tx *t = &v->model.txs[s->tx];

	if (t->error)
		s->error = t->error;
	else if (s->kind == STEP_READ || s->kind == STEP_LONG_READ)
		s->error = read_object(v, s->tx, s->object, &s->value);
	else if (lacks_memory(v))
		s->error = v->given->error;
	else
		s->error = change_object(v, s);

	t->error = s->error;
	if (s->error == -EAGAIN)
		model_end(&v->model, s->tx);
}

static void see_commit(struct verifier *v, int tx, const struct model_placement *placement)
{
	struct model *m = &v->model;
	bool past = model_overtaken(m, tx);

	for (int o = 0; o < MODEL_OBJECTS; o++) {
		int latest = model_latest(m, o);

		if (m->txs[tx].writes[o].change == MODEL_UNCHANGED || placement->after[o] == latest)
			continue;
		past = true;
		see(v, SEEN_PAST_BLIND_WRITE, model_version_read(m, tx, o) < 0);
		see(v, SEEN_UNDER_FREE, !m->objects[o].versions[latest].exists);
	}
	see(v, SEEN_COMMIT, true);
	see(v, SEEN_PAST_COMMIT, past);
	see(v, v->collected ? SEEN_PAST_AFTER_GC : SEEN_PAST_WITHOUT_GC, past);
}

static int commit(struct verifier *v, int tx)
{
	struct model *m = &v->model;
	bool reorders = m->txs[tx].mode == STMK_REORDER;
	struct model_placement placement;

	if (m->txs[tx].error || !model_wrote(m, tx))
		return m->txs[tx].error;
	if (lacks_memory(v))
		return v->given->error;
	if (!model_place(m, tx, &placement)) {
		see(v, SEEN_CYCLE, reorders);
		v->refusals += reorders;
		return -EAGAIN;
	}
	if (v->rules->loses_reads && v->given->error == -EAGAIN) {
		v->refusals += reorders;
		return -EAGAIN;
	}
	if (v->rules->conservative && reorders && v->given->error == -EAGAIN) {
		see(v, SEEN_SPARE_ABORT, true);
		v->spare_aborts++;
		v->refusals++;
		return -EAGAIN;
	}
	see_commit(v, tx, &placement);
	model_commit(m, tx, &placement);
	return 0;
}

static int64_t collect(struct verifier *v)
{
	int64_t given = v->given->value, needed;

	v->collected = true;
	if (given < 0 || v->rules->conservative)
		return given;
	needed = model_old_versions(&v->model);
	if (model_may_reorder(&v->model))
		return given > needed ? given : needed;
	see(v, SEEN_EXACT_GC, needed);
	return needed;
}

/* Takes the step in the model, and gives it the model's answer. */
static void take_step(struct verifier *v, struct step *s)
{
	switch (s->kind) {
	case STEP_BEGIN:
		model_begin(&v->model, s->tx, s->mode, s->on);
		break;
	case STEP_COMMIT:
		s->error = commit(v, s->tx);
		model_end(&v->model, s->tx);
		break;
	case STEP_ABORT:
	case STEP_CLOSE:
		model_end(&v->model, s->tx);
		break;
	case STEP_EMPTY:
		break;
	case STEP_GC:
		s->value = collect(v);
		break;
	default:
		access_object(v, s);
	}
}

/*
 * Checks the engine's count of spare aborts, those of transactions that could have committed.
 * When it is out of budget, the engine cannot tell whether there was a real cycle too, so it may
 * count any refusal as spare.
 */
static bool check_spare_aborts(const struct verifier *v, const struct schedule *history,
			       struct schedule_fault *fault)
{
	uint64_t most = v->rules->conservative ? v->refusals : 0;

	if (history->spare_aborts >= v->spare_aborts && history->spare_aborts <= most)
		return true;
	fault->step = history->count - 1;
	snprintf(fault->text, sizeof(fault->text),
		 "%" PRIu64 " spare aborts were counted, and there were %" PRIu64,
		 history->spare_aborts, v->spare_aborts);
	return false;
}

static bool verify(const struct schedule *history, struct schedule_rules *rules,
		   struct guess *guesses, struct schedule_fault *fault)
{
	struct verifier v = { .rules = rules };

	model_init(&v.model, history->order);
	for (int i = 0; i < history->count; i++) {
		struct step right = history->steps[i];
		FILE *text;

		v.given = &history->steps[i];
		v.guess = &guesses[i];
		v.guess->more = false;
		take_step(&v, &right);
		if (right.error == v.given->error && (right.error || right.value == v.given->value))
			continue;

		fault->step = i;
		text = fmemopen(fault->text, sizeof(fault->text), "w");
		if (text) {
			fputs("the last step should be ", text);
			schedule_print_step(&right, text);
			fclose(text);
		}
		return false;
	}
	return check_spare_aborts(&v, history, fault);
}

/*
 * Moves on to the next guess at the last step up to @step that has one, and resets those after
 * it.
 */
static bool guess_again(struct guess *guesses, int step)
{
	while (step >= 0 && !guesses[step].more)
		step--;
	if (step < 0)
		return false;
	guesses[step++].skip++;
	memset(guesses + step, 0, (SCHEDULE_STEPS - step) * sizeof(*guesses));
	return true;
}

bool schedule_verify(const struct schedule *history, struct schedule_rules *rules,
		     struct schedule_fault *fault)
{
	struct guess guesses[SCHEDULE_STEPS] = {};
	struct schedule_fault latest;

	for (int tries = 0; tries < GUESSES_MAX; tries++) {
		struct schedule_rules counted = *rules;

		if (verify(history, &counted, guesses, &latest)) {
			*rules = counted;
			return true;
		}
		if (!tries || latest.step > fault->step)
			*fault = latest;
		if (!guess_again(guesses, latest.step))
			break;
	}
	return false;
}
