// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Committing in the past: AbortsAvoider's commit (Keidar and Perelman, "On
 * Avoiding Spare Aborts in Transactional Memory", section 6.2).
 *
 * Each write goes after a victim version. The victim's writer and readers then
 * precede the transaction, so none of them may be among its followers. Moving a
 * write further down adds followers, which can unseat other victims, so the
 * search goes round until nothing moves. It adds only edges that every placement
 * must have, and so fails only if all of them make a cycle.
 */
#include "engine/transaction/commit.h"
#include "engine/transaction/marks.h"
#include "laggard.h"
#include "look.h"
#include "reorder.h"

enum verdict {
	FITS,		/* so far, nothing is in the way */
	CYCLE,		/* every place makes a cycle, so the paper would abort too */
	OVER_BUDGET,	/* a larger budget might have found a place: a spare abort */
};

/**
 * struct search - the search for a commit's place
 * @commit:    the commit, whose writes move down their lists
 * @engine:    its region
 * @followers: what would follow the transaction, with the writes where they are now
 * @edges:     how many edges the victims would bring
 * @grew:      this round has added followers
 */
struct search {
	struct stmk_commit *commit;
	struct stmk_engine *engine;
	struct stmk_walk followers;
	u64 edges;
	bool grew;
};

/* Nothing is reordered across a snapshot, nor across what a budget has ordered. */
static enum verdict check_cut(const struct stmk_engine *engine, u64 first)
{
	if (first > engine->graph.cut)
		return FITS;
	return first > engine->graph.snapshot_cut ? OVER_BUDGET : CYCLE;
}

static enum verdict check_followers(const struct search *search)
{
	const struct stmk_walk *walk = &search->followers;

	if (walk->cycle)
		return CYCLE;
	return check_cut(search->engine, walk->first) ?:
	       walk->steps > STMK_BUDGET_STEPS ? OVER_BUDGET : FITS;
}

/* Whether @w can follow its victim: neither the victim's writer nor a reader of it follows. */
static bool victim_suits(struct search *search, const struct stmk_staged *w)
{
	struct stmk_engine *engine = search->engine;
	struct stmk_walk *walk = &search->followers;
	u64 stamp = stmk_version_stamp(&engine->store, w->below), edges = 2;
	const struct stmk_reader *reader;

	walk->steps++;
	if (w->below && (!stmk_version_exists(&engine->store, w->below) ||
			 stmk_walk_has_writer(&engine->graph, walk, stamp)))
		return false;
	stmk_for_each_reader(reader, &engine->graph.readers, w->write.ref, stamp) {
		walk->steps++;
		edges++;
		if (reader->node != walk->origin &&
		    stmk_node(&engine->graph, reader->node)->mark == walk->mark)
			return false;
	}
	search->edges += edges;
	return true;
}

/*
 * Whether the writer with @stamp followed the transaction before the search began. Followers
 * that the search added do not count, or the result would depend on the order of the writes.
 */
static bool followed_already(const struct search *search, u64 stamp)
{
	const struct stmk_graph *graph = &search->engine->graph;
	u32 writer = stmk_graph_writer(graph, stamp);

	return writer && stmk_node(graph, writer)->mark == search->followers.mark &&
	       !stmk_node(graph, writer)->extended;
}

/* Moves @w under its victim, whose writer then follows the transaction. */
static enum verdict go_under(struct search *search, struct stmk_staged *w)
{
	struct stmk_engine *engine = search->engine;
	const struct stmk_version *version;
	u32 writer;

	/* An add reads the latest version. Nothing follows a free, or precedes a creation. */
	if (w->write.op != STMK_OP_WRITE || !w->below)
		return CYCLE;
	version = stmk_version(&engine->store, w->below);

	if (version->stamp <= search->commit->live.began &&
	    !followed_already(search, version->stamp))
		return CYCLE;
	if (!stmk_walk_has_writer(&engine->graph, &search->followers, version->stamp)) {
		/*
		 * The node and the version below are kept for every blind write that a commit
		 * could go under. If either is missing, this was no such write, or a cut took it.
		 */
		writer = stmk_graph_writer(&engine->graph, version->stamp);
		if (!writer || !version->older ||
		    stmk_trailer(&engine->store, w->below)->flags & STMK_VERSION_GAP)
			return check_cut(engine, version->stamp) ?:
			       stmk_budget_cut_since(&engine->graph, search->commit->live.began) ?
			       OVER_BUDGET : CYCLE;
		stmk_walk_extend(&engine->graph, &search->followers, writer);
		search->grew = true;
	}
	if (!version->older)
		return CYCLE;
	w->above = w->below;
	w->below = version->older;
	w->old = stmk_version(&engine->store, w->below);
	return FITS;
}

static enum verdict find_victims(struct search *search)
{
	enum verdict verdict = check_followers(search);
	struct stmk_staged *w;

	for (search->grew = true; search->grew && verdict == FITS;) {
		search->grew = false;
		search->edges = 0;
		stmk_for_each_staged(w, search->commit) {
			while (w->cell && verdict == FITS && !victim_suits(search, w))
				verdict = go_under(search, w) ?: check_followers(search);
		}
		verdict = verdict ?: check_followers(search);
		stmk_lock_breathe(&search->engine->lock);
	}
	return verdict;
}

/* Takes all the memory that install() needs. */
static enum verdict reserve(struct search *search)
{
	struct stmk_graph *graph = &search->engine->graph;
	struct stmk_log_entry read;
	struct stmk_staged *w;

	if (stmk_vec_reserve(&search->engine->lock, &graph->writers, 1) ||
	    stmk_graph_reserve_edges(graph, search->edges, STMK_USE_REPLACE))
		return OVER_BUDGET;
	stmk_for_each_staged(w, search->commit) {
		read.ref = w->write.ref;
		read.stamp = stmk_version_stamp(&search->engine->store, w->below);
		if (w->write.op == STMK_OP_ADD &&
		    stmk_graph_add_read(graph, search->followers.origin, &read) < 0)
			return OVER_BUDGET;
	}
	return FITS;
}

/* Commits the transaction at the place that was found, and gives its node the new edges. */
static void install(struct search *search)
{
	struct stmk_commit *commit = search->commit;
	struct stmk_engine *engine = search->engine;
	struct stmk_graph *graph = &engine->graph;
	u32 self = search->followers.origin;
	struct stmk_journal_write write;
	struct stmk_staged *w;

	stmk_commit_link(commit);
	stmk_for_each_staged(w, commit) {
		if (!w->cell)
			continue;
		write = (struct stmk_journal_write){ w->write.ref, w->placed.below };
		stmk_graph_add_edge(graph, stmk_graph_writer(graph, w->placed.below), self,
				    STMK_EDGE_WRITE_WRITE, write.ref);
		stmk_graph_add_edge(graph, self, stmk_graph_writer(graph, w->placed.above),
				    STMK_EDGE_WRITE_WRITE, write.ref);
		stmk_overtake(engine, &write, commit->stamp, self);
	}
	stmk_graph_add_writer(graph, self);
	commit->live.node->first = search->followers.first;
	commit->live.node->horizon = search->followers.first;
	stmk_laggards_inherit(engine, commit->stamp, search->followers.first);

	/* This commit is in the graph already, so the journal stays empty. */
	engine->journal.looked = commit->stamp;
	engine->counts.reordered++;
	trace_stmk_reorder(commit->slot, 0, commit->stamp, search->followers.first);
	stmk_commit_advance_clock(commit);
}

/* Goes on from a stmk_commit_try() that gave STMK_NEEDS_REORDERING. Makes a look. */
int stmk_reorder_commit(struct stmk_commit *commit)
{
	struct stmk_slot *slot = commit->slot;
	struct search search = { .commit = commit, .engine = slot->engine };
	struct stmk_look look;
	enum verdict verdict;
	int err;

	stmk_look_begin(&look, search.engine, STMK_LOOK_REORDER);
	if (!slot->tracked.node || slot->tracked.error) {
		err = slot->tracked.error ?: -EINVAL;
		goto out;
	}
	commit->live.node = slot->tracked.node;
	stmk_walk_start(&search.engine->graph, &search.followers, slot->tracked.cell);
	verdict = find_victims(&search) ?: reserve(&search);
	if (verdict == FITS)
		install(&search);
	stmk_graph_release_edges(&search.engine->graph);
	if (verdict == OVER_BUDGET)
		search.engine->counts.spare_aborts++;
	commit->cause = verdict == OVER_BUDGET ? STMK_CAUSE_BUDGET : STMK_CAUSE_CYCLE;
	err = verdict == FITS ? 0 : -EAGAIN;
out:
	stmk_look_end(&look);
	return err;
}
