/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The reference model: version lists and the precedence graph, as in Keidar and
 * Perelman, "On Avoiding Spare Aborts in Transactional Memory", and in Perelman,
 * Fan and Keidar, "On Maintaining Multiple Versions in STM".
 *
 * It keeps every version and every transaction, has no stamps, and answers each
 * question by trying the candidates and looking for a cycle. It shares no code
 * with the engine, and must stay this naive: that is what it is trusted for.
 */
#ifndef MODEL_H
#define MODEL_H

#include <stdbool.h>
#include <stdint.h>

#include <stmk.h>

/*
 * A set of transactions is a word with a bit for each. MODEL_SETUP is the transaction that wrote
 * the first versions.
 */
#define MODEL_TXS	64
#define MODEL_SETUP	(MODEL_TXS - 1)

/*
 * Objects are numbered in three ranges: those that exist at the start and hold 0, those that a
 * transaction may allocate, and names.
 */
#define MODEL_FIRST_NEW		8
#define MODEL_FIRST_NAME	12
#define MODEL_OBJECTS		14

struct model_version {
	bool exists;		/* false before the allocation, and after the free */
	int64_t value;
	int writer;
	uint64_t readers;
	uint64_t adder;		/* the transaction that read it at its commit, to add to it */
	/* The snapshots begun before its commit, all of which precede its writer. */
	uint64_t snapshots;
};

struct model_object {
	int count;
	struct model_version versions[MODEL_TXS];	/* the latest is last */
};

enum model_change {
	MODEL_UNCHANGED,
	MODEL_WRITE,
	MODEL_ALLOC,
	MODEL_FREE,
	MODEL_ADD,
};

struct model_write {
	enum model_change change;
	int64_t value;
};

struct model_tx {
	enum stmk_mode mode;
	int error;		/* of its first failed access */
	uint64_t ended_before;	/* those that had ended when it began */
	uint64_t ordered_after;	/* those that the region's order puts first */
	struct model_write writes[MODEL_OBJECTS];
};

struct model {
	enum stmk_order order;
	uint64_t live;
	uint64_t ended;
	uint64_t snapshots;
	struct model_tx txs[MODEL_TXS];
	struct model_object objects[MODEL_OBJECTS];
};

/* For each object that a transaction changes, the version that its own comes right after. */
struct model_placement {
	int after[MODEL_OBJECTS];
};

void model_init(struct model *m, enum stmk_order order);
/* @previous is the last transaction on the same handle, or -1. */
void model_begin(struct model *m, int tx, enum stmk_mode mode, int previous);
void model_end(struct model *m, int tx);

int model_latest(const struct model *m, int object);
/* The version of @object that @tx has read, or -1. */
int model_version_read(const struct model *m, int tx, int object);
bool model_overtaken(const struct model *m, int tx);
bool model_wrote(const struct model *m, int tx);
/* The number of edges on the shortest path, or 0 if there is none. */
int model_distance(const struct model *m, int from, int to);

/*
 * model_can_read() says whether the graph would stay free of cycles if @tx read @version.
 * model_would_read() returns the latest version for which it would.
 */
bool model_can_read(struct model *m, int tx, int object, int version);
int model_would_read(struct model *m, int tx, int object);
void model_read(struct model *m, int tx, int object, int version);

/* Finds the latest placement that the transaction's mode allows and that makes no cycle. */
bool model_place(struct model *m, int tx, struct model_placement *placement);
void model_commit(struct model *m, int tx, const struct model_placement *placement);

bool model_may_reorder(const struct model *m);
/* Counts the old versions that a live transaction has read, or would read next. */
int model_old_versions(struct model *m);
/* Counts the objects that exist now, without the names. */
int model_objects(const struct model *m);

#endif /* MODEL_H */
