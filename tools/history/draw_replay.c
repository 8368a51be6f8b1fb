// SPDX-License-Identifier: MIT
/*
 * The engine drops a transaction from its graph as soon as it can, usually before the replay is
 * over, so we cannot ask it for the whole graph. Instead we record the replay. The recording
 * tells where the engine placed each version, and the graph follows from that.
 */
#include <errno.h>
#include <ftw.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "draw.h"
#include "hypothesis.h"
#include "recording.h"

/* How many of a transaction's reads and writes its node shows. */
#define SHOWN_ACCESSES 8

struct drawing {
	const struct script *script;
	char *dir;
	struct map objects;	/* from a ref to the script's object */
	uint64_t *step_ends;	/* by step: the time at which it ended */
};

/* The text of a transaction's node, while it is being built. */
struct caption {
	char *text;
	uint32_t accesses;
};

static uint64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000ull + time.tv_nsec;
}

static void start_recording(const uint64_t *refs, void *arg)
{
	struct drawing *d = arg;

	for (uint32_t i = 0; i < d->script->nr_objects; i++)
		map_add(&d->objects, refs[i], 0, i);
	setenv("STMK_RECORD", d->dir, 1);
}

/*
 * add_nodes() tells by the time in which step a transaction began. So wait for the clock to
 * tick: even if it is coarse, no two steps may share a time.
 */
static void end_step(struct stmk_region *region __attribute((unused)), uint32_t step, void *arg)
{
	struct drawing *d = arg;

	d->step_ends[step] = now();
	while (now() == d->step_ends[step])
		;
}

static void append(char **text, const char *line)
{
	char *longer = xasprintf("%s\n%s", *text ?: "", line);

	free(*text);
	*text = longer;
}

static struct caption *make_captions(const struct script *script, const struct event *happened)
{
	struct caption *captions = xcalloc(script->nr_txs, sizeof(*captions));

	for (const struct event *event = happened; event < happened + script->nr_events; event++) {
		bool access = event->kind == EVENT_READ || event->kind == EVENT_WRITE;
		char line[SCRIPT_MAX_NAME + 64] = "...";
		uint32_t accesses;
		FILE *out;

		if (!access && event->kind != EVENT_COMMIT && event->kind != EVENT_ABORT)
			continue;
		accesses = access ? ++captions[event->tx].accesses : 0;
		out = accesses <= SHOWN_ACCESSES ? fmemopen(line, sizeof(line), "w") : NULL;
		if (out) {
			script_put_event(out, script, event);
			fclose(out);
		}
		if (accesses <= SHOWN_ACCESSES + 1)
			append(&captions[event->tx].text, line);
	}
	return captions;
}

static bool has_write(const struct history *h, uint32_t tx)
{
	return h->txs[tx].nr_ops && tx_ops_end(h, tx)[-1].write;
}

static void add_nodes(const struct drawing *d, const struct event *happened,
		      const struct history *h, struct picture *p)
{
	const struct script *script = d->script;
	struct caption *captions = make_captions(script, happened);
	uint32_t step = 0;

	for (uint32_t i = 0; i < h->nr_txs; i++) {
		const struct tx *tx = &h->txs[i];
		uint32_t own;

		/*
		 * Find the step in which this transaction began. That step names it in the
		 * script.
		 */
		while (d->step_ends[step] < tx->begin)
			step++;
		own = script->events[step].tx;
		picture_add_node(p, (struct picture_node){
			.text = xasprintf("T%" PRIu64 ", %s%s", script->txs[own].number,
					  mode_names[tx->mode], captions[own].text ?: ""),
			.begin = tx->begin,
			.end = tx->end,
			.commit = tx->visible && has_write(h, i) ? tx->end : 0,
			.dashed = !tx->visible,
		});
	}
	for (uint32_t i = 0; i < script->nr_txs; i++)
		free(captions[i].text);
	free(captions);
}

static const char *object_of(const struct drawing *d, const struct history *h,
			     const struct edge *edge)
{
	if (edge->kind == EDGE_HANDLE)
		return NULL;
	return d->script->objects[map_get(&d->objects, h->objects[edge->object].ref, 0)];
}

static void add_edges(const struct drawing *d, const struct history *h, struct picture *p)
{
	struct graph g;

	hypothesis_graph(&g, h, CRITERION_OPACITY);
	for (uint32_t tx = 0; tx < h->nr_txs; tx++)
		for (uint32_t e = g.first[tx]; e != NIL; e = g.edges[e].next)
			if (g.edges[e].kind != EDGE_REAL_TIME)
				picture_add_edge(p, tx, g.edges[e].to, g.edges[e].kind,
						 object_of(d, h, &g.edges[e]));
	graph_free(&g);
	if (h->order == ORDER_REAL_TIME)
		picture_add_real_time(p);
}

static int draw_recording(const struct drawing *d, const struct event *happened,
			  struct picture *p, struct input_error *error)
{
	struct recording recording;
	struct history h;
	int ret;

	if (recording_open(d->dir, &recording, error))
		return -1;
	ret = recording_next(&recording, &h, error);
	recording_close(&recording);
	if (ret < 0)
		return -1;
	add_nodes(d, happened, &h, p);
	add_edges(d, &h, p);
	history_free(&h);
	return 0;
}

static int remove_one(const char *path, const struct stat *st __attribute((unused)),
		      int type __attribute((unused)), struct FTW *walk __attribute((unused)))
{
	return remove(path);
}

int draw_replay(const struct script *script, const struct replay_options *options,
		struct event *happened, struct picture *p, struct input_error *error)
{
	const char *tmp = getenv("TMPDIR") ?: "/tmp";
	struct drawing d = {
		.script = script,
		.dir = xasprintf("%s/stmkctl-XXXXXX", tmp),
		.step_ends = xcalloc(script->nr_events, sizeof(*d.step_ends)),
	};
	struct replay_options hooked = *options;
	int ret;

	hooked.prepared = start_recording;
	hooked.after_step = end_step;
	hooked.arg = &d;
	if (mkdtemp(d.dir)) {
		unsetenv("STMK_RECORD");
		ret = replay(script, &hooked, happened, error);
		unsetenv("STMK_RECORD");
		if (ret >= 0 && script->nr_txs && draw_recording(&d, happened, p, error))
			ret = -1;
		nftw(d.dir, remove_one, 1, FTW_DEPTH | FTW_PHYS);
	} else {
		ret = input_fail(error, 0, 0, "cannot make a directory in %s: %s", tmp,
				 strerror(errno));
	}
	map_free(&d.objects);
	free(d.step_ends);
	free(d.dir);
	return ret;
}
