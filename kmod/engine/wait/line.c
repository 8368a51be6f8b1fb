// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "engine/transaction/log.h"
#include "line.h"
#include "watch.h"

static int fetch_place(struct stmk_place *place, const struct stmk_turn __user *turn)
{
	if (copy_from_user(&place->turn, turn, sizeof(*turn)))
		return -EFAULT;
	if (!place->turn.refs[0] || place->turn.reserved)
		return -EINVAL;
	place->spare = kzalloc(sizeof(*place->spare), STMK_GFP);
	return place->spare ? 0 : -ENOMEM;
}

/* Copies in the turns, and takes the memory to join their lines. @places is empty on failure. */
int stmk_places_fetch(struct stmk_places *places, struct stmk_slot *slot,
		      const struct stmk_turn __user *turns, u32 count)
{
	struct stmk_place *place;
	int err = 0;

	places->at = kcalloc(count, sizeof(*places->at), STMK_GFP);
	if (!places->at)
		return -ENOMEM;
	places->len = count;
	stmk_for_each_place(place, places) {
		place->slot = slot;
		INIT_LIST_HEAD(&place->link);
		err = err ?: fetch_place(place, turns++);
	}
	if (err)
		stmk_places_free(places);
	return err;
}

/* None of them may be in a line, or have the turn. */
void stmk_places_free(struct stmk_places *places)
{
	struct stmk_place *place;

	stmk_for_each_place(place, places)
		kfree(place->spare);
	kfree(places->at);
	*places = (struct stmk_places){};
}

static void take_turn_back(struct stmk_line *line)
{
	if (line->called)
		line->called->line = NULL;
	line->called = NULL;
}

/* Takes the line out of whichever state it is in. */
static void reset(struct stmk_line *line)
{
	int i;

	for (i = 0; i < STMK_TURN_REFS; i++)
		stmk_watch_remove(&line->watches[i]);
	take_turn_back(line);
	list_del_init(&line->link);
}

static struct stmk_line *find_or_start(struct stmk_place *place)
{
	const struct stmk_turn *turn = &place->turn;
	struct stmk_line *line = place->spare;
	struct stmk_tree_node **link;
	int i;

	link = stmk_tree_find(&place->slot->engine->waits.lines, turn->refs[0], turn->condition);
	if (*link)
		return container_of(*link, struct stmk_line, node);
	place->spare = NULL;
	line->node.ref = turn->refs[0];
	line->node.tag = turn->condition;
	INIT_LIST_HEAD(&line->places);
	INIT_LIST_HEAD(&line->link);
	for (i = 0; i < STMK_TURN_REFS; i++)
		stmk_watch_init(&line->watches[i], NULL, line);
	stmk_tree_insert(link, &line->node);
	return line;
}

/* The caller has checked that all that the sleeper read is still the latest. */
void stmk_line_join(struct stmk_place *place)
{
	struct stmk_engine *engine = place->slot->engine;
	struct stmk_line *line;
	int i;

	stmk_assert_locked(engine);
	line = find_or_start(place);
	reset(line);
	for (i = 0; i < STMK_TURN_REFS && place->turn.refs[i]; i++)
		stmk_watch_add(engine, &line->watches[i], place->turn.refs[i]);
	list_add_tail(&place->link, &line->places);
	place->line = line;
}

/* Takes @place out of its line, if it stands in one. A line goes with its last sleeper. */
void stmk_line_step_out(struct stmk_place *place)
{
	struct stmk_line *line = place->line;

	stmk_assert_locked(place->slot->engine);
	if (list_empty(&place->link))
		return;
	list_del_init(&place->link);
	if (line->called != place)
		place->line = NULL;
	if (!list_empty(&line->places))
		return;
	reset(line);
	stmk_tree_erase(&line->node);
	kfree(line);
}

static void start_calling(struct stmk_engine *engine, struct stmk_line *line, u32 count)
{
	stmk_assert_locked(engine);
	reset(line);
	line->round = count;
	line->to_call = count;
	list_add_tail(&line->link, &engine->waits.calling);
}

/* One of the line's watches has fired. */
void stmk_line_changed(struct stmk_engine *engine, struct stmk_line *line)
{
	start_calling(engine, line, 1);
}

/* @place has stepped out. If it has the turn, that goes to the next in line. */
void stmk_line_pass_turn(struct stmk_place *place)
{
	if (place->line)
		start_calling(place->slot->engine, place->line, 1);
}

/* A task that a signal has stopped is outside its sleep, although its wait goes on. */
static bool is_listening(const struct stmk_sleeper *sleeper)
{
	return sleeper->eventfd || !list_empty(&sleeper->asleep);
}

/* Gives the next slot that a line wants woken, or NULL. The caller makes it step out. */
struct stmk_slot *stmk_line_call(struct stmk_engine *engine)
{
	struct stmk_waiting *waits = &engine->waits;
	struct stmk_place *first;
	struct stmk_line *line;

	stmk_assert_locked(engine);
	if (list_empty(&waits->calling))
		return NULL;
	line = list_first_entry(&waits->calling, struct stmk_line, link);
	first = list_first_entry(&line->places, struct stmk_place, link);
	if (is_listening(&first->slot->sleeper) && !--line->to_call) {
		line->called = first;
		line->expires = ktime_get_ns() + STMK_TURN_NS;
		list_move_tail(&line->link, &waits->called);
	}
	return first->slot;
}

/*
 * Ends the oldest turn if it has expired, and returns whether it had. A sleeper that has not
 * even begun a transaction may be one of hundreds in a frozen cgroup. So each such round
 * calls twice as many as the last, and gets past them all in a few rounds.
 */
bool stmk_line_expire(struct stmk_engine *engine, u64 now)
{
	struct stmk_line *line;
	bool running;
	u32 end;

	stmk_assert_locked(engine);
	if (list_empty(&engine->waits.called))
		return false;
	line = list_first_entry(&engine->waits.called, struct stmk_line, link);
	if (line->expires > now)
		return false;
	running = stmk_log_head(line->called->slot, &end);
	start_calling(engine, line, running ? 1 : min_t(u32, 2 * line->round, STMK_SLOTS_MAX));
	return true;
}
