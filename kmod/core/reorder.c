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
#include "engine.h"

/* Refused for a budget, where a larger one might have found a place. */
#define SPARE	E2BIG

struct search {
	struct stmk_commit *commit;
	struct stmk_region *region;
	struct stmk_walk followers;
	u64 edges;	/* that the victims would bring */
	bool grew;
};

/* Nothing is reordered across a snapshot, nor across what a budget has ordered. */
static int check_cut(const struct stmk_region *region, u64 first)
{
	if (first > region->cut)
		return 0;
	return first > region->snapshot ? -SPARE : -EAGAIN;
}

static int check_followers(const struct search *search)
{
	const struct stmk_walk *walk = &search->followers;

	if (walk->cycle)
		return -EAGAIN;
	return check_cut(search->region, walk->first) ?:
	       walk->steps > STMK_BUDGET_STEPS ? -SPARE : 0;
}

static bool victim_suits(struct search *search, const struct stmk_staged *w)
{
	struct stmk_region *region = search->region;
	struct stmk_walk *walk = &search->followers;
	u64 stamp = stmk_version_stamp(&region->store, w->below), edges = 2;
	const struct stmk_reader *reader;

	walk->steps++;
	if (w->below && (!stmk_version_exists(&region->store, w->below) ||
			 stmk_walk_has_writer(&region->graph, walk, stamp)))
		return false;
	stmk_for_each_reader(reader, &region->graph.readers, w->write.ref, stamp) {
		walk->steps++;
		edges++;
		if (reader->node != walk->root &&
		    stmk_node(&region->graph, reader->node)->mark == walk->mark)
			return false;
	}
	search->edges += edges;
	return true;
}

/* What the search itself has added does not count, or the order of the writes would matter. */
static bool followed_already(const struct search *search, u64 stamp)
{
	const struct stmk_graph *graph = &search->region->graph;
	u32 writer = stmk_graph_writer(graph, stamp);

	return writer && stmk_node(graph, writer)->mark == search->followers.mark &&
	       !stmk_node(graph, writer)->extended;
}

/* Moves @w under its victim, whose writer then follows the transaction. */
static int go_under(struct search *search, struct stmk_staged *w)
{
	struct stmk_region *region = search->region;
	const struct stmk_version *version;
	u32 writer;

	/* An add reads the latest version. Nothing follows a free, or precedes a creation. */
	if (w->write.op != STMK_OP_WRITE || !w->below)
		return -EAGAIN;
	version = stmk_version(&region->store, w->below);

	if (version->stamp <= search->commit->live.began &&
	    !followed_already(search, version->stamp))
		return -EAGAIN;
	if (!stmk_walk_has_writer(&region->graph, &search->followers, version->stamp)) {
		/* What is not kept has no blind write under it, but for those before a cut. */
		writer = stmk_graph_writer(&region->graph, version->stamp);
		if (!writer || !version->older ||
		    stmk_trailer(&region->store, w->below)->flags & STMK_VERSION_GAP)
			return check_cut(region, version->stamp) ?:
			       stmk_budget_cut_since(region, search->commit->live.began) ?
			       -SPARE : -EAGAIN;
		stmk_walk_extend(&region->graph, &search->followers, writer);
		search->grew = true;
	}
	if (!version->older)
		return -EAGAIN;
	w->above = w->below;
	w->below = version->older;
	w->old = stmk_version(&region->store, w->below);
	return 0;
}

static int find_victims(struct search *search)
{
	struct stmk_staged *w;
	int err = check_followers(search);

	for (search->grew = true; search->grew && !err;) {
		search->grew = false;
		search->edges = 0;
		stmk_for_each_staged(w, search->commit) {
			while (w->cell && !err && !victim_suits(search, w))
				err = go_under(search, w) ?: check_followers(search);
		}
		err = err ?: check_followers(search);
		cond_resched();
	}
	return err;
}

/* Takes all the memory that install() needs. */
static int reserve(struct search *search)
{
	struct stmk_graph *graph = &search->region->graph;
	struct stmk_log_entry read;
	struct stmk_staged *w;

	if (stmk_vec_reserve(&graph->writers, 1) ||
	    stmk_graph_reserve_edges(graph, search->edges, STMK_CLAIM_REPLACE))
		return -SPARE;
	stmk_for_each_staged(w, search->commit) {
		read.ref = w->write.ref;
		read.stamp = stmk_version_stamp(&search->region->store, w->below);
		if (w->write.op == STMK_OP_ADD &&
		    stmk_graph_add_read(graph, search->followers.root, &read) < 0)
			return -SPARE;
	}
	return 0;
}

static void install(struct search *search)
{
	struct stmk_commit *commit = search->commit;
	struct stmk_region *region = search->region;
	struct stmk_graph *graph = &region->graph;
	u32 self = search->followers.root;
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
		stmk_overtake(region, &write, commit->stamp, self);
	}
	stmk_graph_add_writer(graph, self);
	commit->live.node->first = search->followers.first;
	commit->live.node->horizon = search->followers.first;
	stmk_roots_inherit(region, commit->stamp, search->followers.first);

	/* It is in the graph already, so the journal stays empty. */
	region->looked = commit->stamp;
	region->counts.reordered++;
	trace_stmk_reorder(commit->slot, 0, commit->stamp, search->followers.first);
	stmk_commit_publish(commit);
}

int stmk_reorder_commit(struct stmk_commit *commit)
{
	struct stmk_slot *slot = commit->slot;
	struct search search = { .commit = commit, .region = slot->region };
	struct stmk_look look;
	int err;

	stmk_look_begin(&look, search.region, STMK_LOOK_REORDER);
	if (!slot->tx || slot->error) {
		err = slot->error ?: -EINVAL;
		goto out;
	}
	commit->live.node = slot->tx;
	stmk_walk_start(&search.region->graph, &search.followers, slot->node);
	err = find_victims(&search) ?: reserve(&search);
	if (!err)
		install(&search);
	stmk_graph_release_edges(&search.region->graph);
	commit->cause = err == -SPARE ? STMK_CAUSE_BUDGET : STMK_CAUSE_CYCLE;
	if (err == -SPARE) {
		search.region->counts.spare_aborts++;
		err = -EAGAIN;
	}
out:
	stmk_look_end(&look);
	return err;
}
