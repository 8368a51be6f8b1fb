// SPDX-License-Identifier: GPL-2.0
/* The judge against the definitions, applied to every completion and every permutation. */
#include <kselftest_harness.h>

#include "history/judge.h"
#include "test_region.h"

#define ROUNDS		4000
#define MAX_TXS		6
#define MAX_STEPS	40
#define OBJECTS		3

struct step {
	char kind;	/* b r w; ? asks to commit; c commits; a ends in any other way */
	int tx, object, value;
};

struct sample {
	int order, criterion, nr_txs, nr_steps;
	struct step steps[MAX_STEPS];
	int first[MAX_TXS], last[MAX_TXS], handle[MAX_TXS];
	char state[MAX_TXS];	/* the kind of its last step */
	char text[1024];
};

static bool ended(const struct sample *s, int tx)
{
	return s->state[tx] == 'c' || s->state[tx] == 'a';
}

static bool wrote_before(const struct sample *s, int tx, int object, int position)
{
	for (int i = 0; i < position; i++)
		if (s->steps[i].tx == tx && s->steps[i].kind == 'w' && s->steps[i].object == object)
			return true;
	return false;
}

static bool commits_to(const struct sample *s, int tx, int object)
{
	return s->state[tx] == 'c' && wrote_before(s, tx, object, s->nr_steps);
}

static bool conflict_precedes(const struct sample *s, int a, int b)
{
	for (int object = 0; object < OBJECTS; object++)
		if (commits_to(s, a, object) && commits_to(s, b, object) && s->last[a] < s->last[b])
			return true;
	for (int i = 0; i < s->nr_steps; i++) {
		const struct step *read = &s->steps[i];

		if (read->kind != 'r' || wrote_before(s, read->tx, read->object, i))
			continue;
		if (read->tx == b && commits_to(s, a, read->object) && s->last[a] < i)
			return true;
		if (read->tx == a && commits_to(s, b, read->object) && i < s->last[b])
			return true;
	}
	return false;
}

static bool precedes(const struct sample *s, int a, int b)
{
	if (s->criterion == CRITERION_CONFLICT_OPACITY && conflict_precedes(s, a, b))
		return true;
	if (s->order == ORDER_NONE || (s->order == ORDER_HANDLE && s->handle[a] != s->handle[b]))
		return false;
	return ended(s, a) && s->last[a] < s->first[b];
}

static bool is_legal(const struct sample *s, const int *serial, int count, unsigned int committed)
{
	bool all = s->criterion != CRITERION_SERIALIZABILITY;
	int memory[OBJECTS] = {}, view[OBJECTS];

	for (int i = 0; i < count; i++) {
		bool commits = committed >> serial[i] & 1;

		if (!commits && !all)
			continue;
		for (int j = i + 1; j < count; j++)
			if (precedes(s, serial[j], serial[i]) &&
			    (all || committed >> serial[j] & 1))
				return false;
		memcpy(view, memory, sizeof(view));
		for (const struct step *step = s->steps; step < s->steps + s->nr_steps; step++) {
			if (step->tx != serial[i])
				continue;
			if (step->kind == 'w')
				view[step->object] = step->value;
			if (step->kind == 'r' && view[step->object] != step->value)
				return false;
		}
		if (commits)
			memcpy(memory, view, sizeof(view));
	}
	return true;
}

static bool some_order(const struct sample *s, int *serial, int count, unsigned int used,
		       unsigned int committed)
{
	if (!is_legal(s, serial, count, committed))
		return false;
	for (int tx = 0; tx < s->nr_txs; tx++) {
		if (used >> tx & 1)
			continue;
		serial[count] = tx;
		if (some_order(s, serial, count + 1, used | 1u << tx, committed))
			return true;
	}
	return count == s->nr_txs;
}

static bool is_completion(const struct sample *s, unsigned int committed)
{
	for (int tx = 0; tx < s->nr_txs; tx++) {
		bool open = s->state[tx] == '?' && s->criterion != CRITERION_CONFLICT_OPACITY;

		if (!open && (committed >> tx & 1) != (s->state[tx] == 'c'))
			return false;
	}
	return true;
}

static bool brute_force(const struct sample *s)
{
	int serial[MAX_TXS];

	for (unsigned int committed = 0; committed < 1u << s->nr_txs; committed++)
		if (is_completion(s, committed) && some_order(s, serial, 0, 0, committed))
			return true;
	return false;
}

static void add_begin(struct sample *s, uint64_t *random, FILE *text)
{
	int tx = s->nr_txs++, on = test_below(random, s->nr_txs);
	bool idle = on != tx;

	for (int other = 0; other < tx; other++)
		idle &= s->handle[other] != s->handle[on] || ended(s, other);
	s->handle[tx] = idle ? s->handle[on] : tx;
	s->first[tx] = s->nr_steps;
	fprintf(text, idle ? "b%d(on=%d) " : "b%d ", tx, on);
}

/* Mostly the reader's own write or another's, so that many histories are nearly right. */
static int value_to_read(const struct sample *s, uint64_t *random, const struct step *read,
			 int values)
{
	bool own = wrote_before(s, read->tx, read->object, s->nr_steps);

	if (!test_below(random, values <= 3 && !own ? 2 : 12))
		return test_below(random, values);
	for (int i = s->nr_steps; i--;) {
		const struct step *write = &s->steps[i];

		if (write->kind != 'w' || write->object != read->object)
			continue;
		if (own ? write->tx == read->tx :
			  strchr("c?", s->state[write->tx]) && test_below(random, 3))
			return write->value;
	}
	return 0;
}

static void generate(struct sample *s, uint64_t *random)
{
	int txs = 2 + test_below(random, MAX_TXS - 1), objects = 1 + test_below(random, OBJECTS);
	int values = test_below(random, 2) ? 2 + test_below(random, 2) : 100;
	int rounds = 10 + test_below(random, 100), ops[MAX_TXS] = {};
	FILE *text = fmemopen(s->text, sizeof(s->text), "w");

	fprintf(text, "order(%s) ", order_names[s->order]);
	while (rounds-- && s->nr_steps < MAX_STEPS) {
		struct step step = {
			.kind = "rrrrwwwww?ccca"[test_below(random, 14)],
			.tx = test_below(random, s->nr_txs + (s->nr_txs < txs)),
			.object = test_below(random, objects),
			.value = test_below(random, values),
		};

		if (ended(s, step.tx) || (s->state[step.tx] == '?' && !strchr("ca", step.kind)))
			continue;
		/* Give most transactions two or three operations. */
		if ((strchr("rw", step.kind) ? ops[step.tx] > 2 : ops[step.tx] < 2) &&
		    test_below(random, 8))
			continue;
		if (step.tx == s->nr_txs) {
			step.kind = 'b';
			add_begin(s, random, text);
		} else if (step.kind == 'r' || step.kind == 'w') {
			ops[step.tx]++;
			if (step.kind == 'r')
				step.value = value_to_read(s, random, &step, values);
			fprintf(text, "%c%d(%c,%d) ", step.kind, step.tx, 'x' + step.object,
				step.value);
		} else {
			fprintf(text, "c%d%s ", step.tx,
				step.kind == '?' ? "(?)" : step.kind == 'a' ? "(A)" : "");
		}
		s->state[step.tx] = step.kind;
		s->last[step.tx] = s->nr_steps;
		s->steps[s->nr_steps++] = step;
	}
	fclose(text);
}

static bool touches(const struct sample *s, int tx, char kind, const char *object)
{
	for (const struct step *step = s->steps; step < s->steps + s->nr_steps; step++)
		if (step->tx == tx && step->kind == kind && 'x' + step->object == *object)
			return true;
	return false;
}

static bool cycle_is_real(const struct sample *s, const struct history *h, const struct verdict *v)
{
	for (uint32_t i = 0; i < v->nr_cycle; i++) {
		const struct precedence *edge = &v->cycle[i];
		const char *object = edge->object == NIL ? NULL : h->objects[edge->object].name;

		if (edge->to != v->cycle[(i + 1) % v->nr_cycle].from || edge->to == edge->from)
			return false;
		if (!object ? !precedes(s, edge->from, edge->to) :
			      !touches(s, edge->from, edge->kind == EDGE_RW ? 'r' : 'w', object) ||
			      !touches(s, edge->to, edge->kind == EDGE_WR ? 'r' : 'w', object))
			return false;
	}
	return v->nr_cycle >= 2;
}

static bool order_is_real(const struct sample *s, const struct verdict *v)
{
	unsigned int committed = 0, listed = 0;
	int serial[MAX_TXS];

	for (uint32_t i = 0; i < v->nr_order; i++) {
		serial[i] = v->order[i];
		listed |= 1u << serial[i];
		committed |= (unsigned int)v->commits[serial[i]] << serial[i];
	}
	return is_completion(s, committed) && is_legal(s, serial, v->nr_order, committed) &&
	       listed == (s->criterion == CRITERION_SERIALIZABILITY ? committed :
								      (1u << s->nr_txs) - 1);
}

static void compare(struct __test_metadata *_metadata, int criterion, int order)
{
	uint64_t random = test_seed() + criterion * NR_ORDERS + order;
	int yes = 0, found = 0, refuted = 0;

	for (int round = 0; round < ROUNDS; round++) {
		struct sample s = { .criterion = criterion, .order = order };
		struct input_error error;
		struct script script;
		struct verdict v;
		struct history h;
		bool expected;

		generate(&s, &random);
		expected = brute_force(&s);
		ASSERT_EQ(0, script_parse(s.text, strlen(s.text), &script, &error))
			TH_LOG("%s: %s", s.text, error.cause);
		ASSERT_EQ(0, history_from_script(&script, &h, &error));
		judge(&h, criterion, DEFAULT_BUDGET, &v);
		ASSERT_EQ(expected ? OUTCOME_YES : OUTCOME_NO, v.outcome)
			TH_LOG("%s", s.text);
		ASSERT_TRUE(expected ? order_is_real(&s, &v) : v.fault || cycle_is_real(&s, &h, &v))
			TH_LOG("%s", s.text);
		yes += expected;
		found += expected && v.hypothesis_failed;
		refuted += !expected && v.ground == GROUND_SEARCH;
		verdict_free(&v);
		history_free(&h);
		script_free(&script);
	}
	TH_LOG("order(%s): %d of %d pass; the search found %d orders and refuted %d",
	       order_names[order], yes, ROUNDS, found, refuted);
	EXPECT_GT(yes, ROUNDS / 10);
	EXPECT_LT(yes, ROUNDS - ROUNDS / 20);
	EXPECT_TRUE(criterion == CRITERION_CONFLICT_OPACITY || (found && refuted));
}

TEST(opacity)
{
	for (int order = 0; order < NR_ORDERS; order++)
		compare(_metadata, CRITERION_OPACITY, order);
}

TEST(conflict_opacity)
{
	for (int order = 0; order < NR_ORDERS; order++)
		compare(_metadata, CRITERION_CONFLICT_OPACITY, order);
}

TEST(serializability)
{
	for (int order = 0; order < NR_ORDERS; order++)
		compare(_metadata, CRITERION_SERIALIZABILITY, order);
}

TEST_HARNESS_MAIN
